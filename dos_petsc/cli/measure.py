"""Measure the observables of gauge files."""

import argparse
import json
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from dos_petsc.cli import messages
from dos_petsc.errors import InputError
from dos_petsc.io.results.notation import with_error
from dos_petsc.model import DISCRETISATIONS, Stout

if TYPE_CHECKING:
    from dos_petsc.io.gauge import GaugeFile
    from dos_petsc.methods.measure import Measurement, Request
    from dos_petsc.runner.memory import Node

T = TypeVar("T")
_LOOPS = ("plaquette", "rectangle", "smeared_plaquette")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments of `measure`."""
    parser.add_argument("files", metavar="FILE", nargs="+", help="gauge files of any format")
    parser.add_argument("--mass", required=True, help="the quark mass in lattice units")
    parser.add_argument("--theta", default="0", help="N_T times the imaginary mu (default 0)")
    parser.add_argument(
        "--action",
        type=str.lower,
        choices=list(DISCRETISATIONS),
        default="staggered",
        help="the fermion action (default staggered)",
    )
    parser.add_argument("--stout-steps", metavar="N", help="smear the links in D (default 0)")
    parser.add_argument("--stout-rho", metavar="R", help="the weight of each step (default 0.15)")
    parser.add_argument("--shape", help="such as 4x4x4x8, for files that state none")
    parser.add_argument("--json", action="store_true", help="print a list, one object a file")
    parser.add_argument(
        "--method",
        choices=["auto", "exact", "noise"],
        default="auto",
        help="for ln det D and the trace (default: exact on small lattices)",
    )
    parser.add_argument("--samples", default="48", help="noise samples for each (default 48)")
    parser.add_argument("--seed", default="0", help="of the noise (default 0)")
    parser.add_argument(
        "--ranks", default="1", help="MPI ranks that share a lattice; the others take other files"
    )
    parser.add_argument(
        "--ignore-checksums",
        action="store_true",
        help="read files whose checksum or stated plaquette is wrong",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Check every file's header, and only then measure. Collective."""
    from dos_petsc.methods.measure import measure_files
    from dos_petsc.runner import memory
    from dos_petsc.runtime import options
    from dos_petsc.runtime.engine import MPI
    from dos_petsc.runtime.together import on_root

    world = MPI.COMM_WORLD
    request = _request(arguments)
    ranks = _whole(arguments, "ranks", 1)
    nodes = memory.nodes(world)
    files = on_root(world, lambda: _open(arguments, request, ranks, nodes))
    results = measure_files(files, request, world, ranks)
    unused = options.unused(world)
    if world.rank == 0:
        for option in unused:
            print(f"warning: nothing used the option {option}", file=sys.stderr)
        records = [_record(*row) for row in zip(arguments.files, files, results, strict=True)]
        if arguments.json:
            print(json.dumps(records, indent=2, allow_nan=False))
        else:
            print("\n\n".join(map(_text, records)))
    return 0


def _request(arguments: argparse.Namespace) -> "Request":
    from dos_petsc.io.runfile.quarks import MIN_MASS
    from dos_petsc.io.runfile.values import real
    from dos_petsc.methods.measure import Request

    mass, theta = _read(arguments, "mass", real), _read(arguments, "theta", real)
    # The least Wilson mass depends on the dimension, and so is checked with each file.
    least = -4.0 if DISCRETISATIONS[arguments.action].has_kappa else MIN_MASS
    if not least <= mass <= 1e6:
        raise InputError(f"--mass {arguments.mass}: must be from {least:g} to 1e6")
    samples, seed = _whole(arguments, "samples", 8), _whole(arguments, "seed", 0)
    return Request(
        mass, theta, arguments.method, samples, seed, arguments.action, _stout(arguments)
    )


def _stout(arguments: argparse.Namespace) -> Stout | None:
    """The range of rho depends on the dimension, and so is checked with each file."""
    from dos_petsc.io.runfile.schema import MOST_STOUT_STEPS, Fermions
    from dos_petsc.io.runfile.values import real

    rho = Fermions().stout_rho
    if arguments.stout_rho is not None:
        rho = _read(arguments, "stout_rho", real)
        if rho < 0:
            raise InputError(f"--stout-rho {arguments.stout_rho}: must not be negative")
        if arguments.stout_steps is None:
            raise InputError(f"--stout-rho {arguments.stout_rho} needs --stout-steps N as well")
    steps = (
        0
        if arguments.stout_steps is None
        else _whole(arguments, "stout_steps", 0, MOST_STOUT_STEPS)
    )
    return Stout(steps, rho) if steps else None


def _read(arguments: argparse.Namespace, name: str, reader: Callable[[Any], T]) -> T:
    try:
        return reader(getattr(arguments, name))
    except InputError as error:
        raise InputError(f"{_option(name)} {getattr(arguments, name)}: {error}") from None


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _whole(arguments: argparse.Namespace, name: str, least: int, most: int = 2**63 - 1) -> int:
    from dos_petsc.io.runfile.values import whole

    number = _read(arguments, name, whole)
    if not least <= number <= most:
        raise InputError(f"{_option(name)} {number}: must be from {least} to {most}")
    return number


def _open(
    arguments: argparse.Namespace, request: "Request", ranks: int, nodes: list["Node"]
) -> list["GaugeFile"]:
    from dos_petsc.io.gauge import open_gauge
    from dos_petsc.io.runfile import parse_shape
    from dos_petsc.io.runfile.quarks import check_mass
    from dos_petsc.runner import memory
    from dos_petsc.runner.preflight import model_warnings

    shape = None if arguments.shape is None else _read(arguments, "shape", parse_shape)
    files = [open_gauge(path, shape, arguments.ignore_checksums) for path in arguments.files]
    limit = memory.least_share(nodes, working=len(files) * ranks)
    for file in files:
        if any(extent % 2 for extent in file.shape):
            raise InputError(
                f"{file.path}: {request.action} fermions need even extents: {file.shape}"
            )
        model = request.model(file.shape)
        written = f"--mass {arguments.mass}, for {file.path}"
        check_mass(written, request.mass, model.discretisation, model.dim)
        volume, largest = model.volume, Stout.largest_rho(model.dim)
        if model.smearing is not None and model.smearing.rho >= largest:
            raise InputError(
                f"--stout-rho {arguments.stout_rho}: {file.path} has {model.dim} dimensions, in "
                f"which smearing is unstable from 2/{round(2 / largest)} on, and makes a field "
                "rougher instead of smoother; 0.1 to 0.15 is usual"
            )
        need, fix = memory.site_bytes(model) * volume / ranks, "split it over machines with --ranks"
        if arguments.method == "exact":
            # The factors are about dense over two time slices, and in a few copies.
            need += 16 * 4 * (model.components * volume) ** 2 / max(file.shape) / ranks
            fix = "use --method noise"
        if need > limit:
            raise InputError(
                f"{file.path}: needs about {memory.size_text(need)} of memory a rank, but there "
                f"are {memory.size_text(limit)}; {fix}"
            )
        for warning in [*file.warnings, *model_warnings(model)]:
            messages.warn(warning)
    return files


def _record(name: str, file: "GaugeFile", found: "Measurement") -> dict[str, Any]:
    return {
        "file": name,
        "format": file.format,
        "shape": list(file.shape),
        **found.loops,
        "polyakov_loop": [found.polyakov_loop.real, found.polyakov_loop.imag],
        "method": found.method,
        "ln_det": float(found.ln_det.value[0]),
        "ln_det_error": float(found.ln_det.error[0]),
        **({} if found.sign is None else {"det_sign": found.sign}),
        "trace_inverse": {
            "value": float(found.trace_inverse.value[0]),
            "error": float(found.trace_inverse.error[0]),
            "systematic": 0.0,
        },
        "smallest_eigenvalue": found.smallest_eigenvalue,
        "largest_eigenvalue": found.largest_eigenvalue,
    }


def _text(record: dict[str, Any]) -> str:
    trace, signed = record["trace_inverse"], "det_sign" in record
    lines = {
        **{name.replace("_", " "): f"{record[name]:.8f}" for name in _LOOPS if name in record},
        "Polyakov loop": "{:.8f} {:+.8f}i".format(*record["polyakov_loop"]),
        "ln |det D|" if signed else "ln det D": with_error(
            record["ln_det"], record["ln_det_error"]
        ),
        **({"sign of det D": f"{record['det_sign']:+d}"} if signed else {}),
        "Tr D^-1": with_error(trace["value"], trace["error"]),
        "D^+ D from": f"{record['smallest_eigenvalue']:.8g} to {record['largest_eigenvalue']:.8g}",
    }
    shape = "x".join(map(str, record["shape"]))
    head = f"{record['file']} ({record['format']}, {shape}, {record['method']})"
    width = max(map(len, lines)) + 2
    return "\n".join([head, *(f"  {name:<{width}}{text}" for name, text in lines.items())])
