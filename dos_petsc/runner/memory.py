"""How much memory a run needs, and how much this process may have."""

import os
import resource
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dos_petsc.io.runfile import Run
from dos_petsc.model import Model
from dos_petsc.model.spread import has_quick_spectra

INTERPRETER_BYTES = 150 * 10**6
# Bytes a site, rounded up from the peak memory of runs on 12⁴. The first is for one determinant
# with up to two pseudofermions, and the others are for each further one of their kind.
SITE_BYTES = 6000
DETERMINANT_BYTES = 1200
PSEUDOFERMION_BYTES = 300
ROOT_BYTES = 1000  # a solution for each pole of the rational approximation
SPIN_BYTES = 1500  # for each spin component beyond the first; Wilson's figures are from 12³ × 4
ODD_WILSON_BYTES = 4500  # for each spin: without a gap, the approximation has many more poles
STOUT_STEP_BYTES = 700  # the links and the exponents that the force goes back through
# A measurement is about ten numbers, or three or four on a free field.
SAMPLE_BYTES = 100
FREE_SAMPLE_BYTES = 30
CHAIN_BYTES = 4000


@dataclass(frozen=True)
class Need:
    """One part of a run's memory."""

    what: str
    bytes: int
    fix: str
    """What the user can change to need less."""
    on_every_rank: bool = True


@dataclass(frozen=True)
class Node:
    """One machine of a job: the ranks on it, the bytes that they share, and those of each."""

    name: str
    ranks: tuple[int, ...]
    limit: int
    rank_limit: int | None


def this_node(ranks: tuple[int, ...] = (0,)) -> Node:
    """The machine as this process sees it."""
    return Node(socket.gethostname(), ranks, machine_limit(), process_limit())


def nodes(comm: Any) -> list[Node]:
    """Every machine of an mpi4py communicator, with its own limits. Collective."""
    from dos_petsc.runtime.engine import MPI

    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks = tuple(neighbours.allgather(comm.rank))
    neighbours.Free()
    # Ranks of one machine that have different limits each give an entry.
    return list(dict.fromkeys(comm.allgather(this_node(ranks))))


def least_share(machines: list[Node], working: int) -> float:
    """The bytes that each of the first `working` ranks can count on, while the rest are idle."""
    return min(
        min(node.limit / busy, node.rank_limit or node.limit)
        for node in machines
        if (busy := sum(rank < working for rank in node.ranks))
    )


def needs(run: Run) -> list[Need]:
    """The parts of a run's peak memory, largest first. An estimate, good to a factor of two."""
    lattice, model = run.lattice, run.model
    parts = [
        Need("Python and PETSc", INTERPRETER_BYTES, "start fewer ranks on each machine"),
        Need(
            "the lattice",
            _couplings(model) * site_bytes(model) * lattice.volume // lattice.ranks,
            "use a smaller lattice.shape, or split it over more machines with lattice.ranks",
        ),
        Need(
            "the samples",
            _sample_bytes(run),
            f"lower {run.method}.measurements, or the number of chains",
            on_every_rank=False,
        ),
    ]
    if run.canonical is not None and ("spectral" in run.canonical.estimators or model.is_free):
        fix = (
            'leave "spectral" out of canonical.estimators'
            if model.is_dynamic
            else "use a lattice.shape with a smaller spatial volume"
        )
        # Masses are taken one after the other, so they share this memory.
        extent = model.time_extent
        count = 12 + 2 * extent if has_quick_spectra(model) else 40 + 5 * extent
        matrices = 16 * model.levels**2 * count
        parts.append(Need("the dense reduced matrix", matrices, fix))
    return sorted(parts, key=lambda part: -part.bytes)


def site_bytes(model: Model) -> int:
    """The peak memory for each site: links, momenta, operators, solvers and a checkpoint."""
    spins = model.discretisation.spins(model.dim)
    total = SITE_BYTES + SPIN_BYTES * (spins - 1)
    total += DETERMINANT_BYTES * (1 + spins) // 2 * (len(model.determinants) - 1)
    for one in model.determinants:
        total += PSEUDOFERMION_BYTES * max(int(one.power) - 2, 0)
        if spins == 1:
            total += 0 if one.is_whole else ROOT_BYTES
        elif one.power % 2:
            total += ODD_WILSON_BYTES * spins
    return total + (STOUT_STEP_BYTES * model.smearing.steps if model.smearing else 0)


def _sample_bytes(run: Run) -> int:
    sample = FREE_SAMPLE_BYTES if run.model.is_free else SAMPLE_BYTES
    sample += 8 * (len(run.model.condensates) - 1)
    if run.ensemble is not None:
        return run.ensemble.chains * (CHAIN_BYTES + sample * run.ensemble.measurements)
    table = run.canonical or run.grand_canonical
    if table is None or run.model.is_stored:
        return 0
    intervals = table.intervals if isinstance(table.intervals, int) else len(table.intervals) - 1
    lambdas = table.lambdas if isinstance(table.lambdas, int) else len(table.lambdas)
    chains = (run.canonical and run.canonical.chains) or intervals * lambdas
    return _couplings(run.model) * chains * (CHAIN_BYTES + sample * table.measurements)


def _couplings(model: Model) -> int:
    """A ladder keeps the field and the operators of each coupling in memory."""
    return len(model.couplings.values) if model.couplings else 1


def machine_limit(root: Path = Path("/")) -> int:
    """The bytes that all ranks here share: the machine's, or less in a container or batch job."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *_control_group_limits(root)])


def process_limit() -> int | None:
    """The bytes that `ulimit` allows one rank, if it sets a bound."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def _control_group_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control group and of all above it, in versions 1 and 2."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / ("memory" if controllers else "")
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            if (limit := _text(mount / folder / name).strip()).isdigit():
                yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def size_text(size: float) -> str:
    """A number of bytes in MB, GB, TB or PB."""
    for unit, name in ((1e15, "PB"), (1e12, "TB"), (1e9, "GB")):
        if size >= unit:
            return f"{size / unit:.1f} {name}"
    return f"{size / 1e6:.0f} MB"
