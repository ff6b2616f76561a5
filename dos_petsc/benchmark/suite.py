"""Which cases the benchmark runs. Each gets fresh processes, with its own ranks and options."""

import json
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dos_petsc.errors import InputError, RunError

SECTIONS = {
    "operator": "Hopping term and CG iteration, in double precision",
    "trajectory": "Trajectory of length 1, with the share of each part",
    "light": "An accepted trajectory at light masses, against that without mass preconditioning",
    "improved": "2 + 1 stout flavours with the Symanzik action: shares of a trajectory, and memory",
    "wilson": "Wilson quarks: the hopping term, an accepted trajectory of two flavours, and memory",
    "four_fermi": "Trajectory of each four-fermi model, and with SU(3) links at the same steps",
    "chains": "Four chains, spread over the ranks",
    "spectral": "One spectrum at m = 0.05, against the stabilised way and numpy.linalg.eigvals",
    "memory": "Memory",
    "analysis": "Analysis of ten times the samples",
    "milc": "Against MILC: an accepted trajectory, and a double-precision CG iteration",
}
PLANE, SMALL, MEDIUM, LARGE = (16, 16), (4,) * 4, (8,) * 4, (16,) * 4
_QUICK_VOLUME = 256


@dataclass(frozen=True)
class Case:
    function: str
    shape: tuple[int, ...]
    arguments: dict[str, Any] = field(default_factory=dict)
    ranks: int = 1
    matrix: str = "kernel"


def cases(section: str, quick: bool, milc: str | None) -> list[Case]:
    """`quick` keeps to the small lattices, and to fewer trajectories."""
    every = _cases(section, 20 if quick else 200, milc)
    return [case for case in every if not quick or math.prod(case.shape) <= _QUICK_VOLUME]


def _cases(section: str, count: int, milc: str | None) -> Iterator[Case]:
    if section == "operator":
        for shape in (PLANE, SMALL, MEDIUM, LARGE):
            yield Case("operator_speed.operator", shape)
            yield Case("operator_speed.operator", shape, matrix="baij")
            if shape in (MEDIUM, LARGE):
                yield Case("operator_speed.operator", shape, ranks=2)
    elif section == "trajectory":
        name = "trajectory_speed.trajectory"
        for shape in (PLANE, SMALL):
            yield Case(name, shape, {"count": count})
            yield Case(name, shape, {"count": count // 10}, matrix="baij")
        yield Case(name, MEDIUM, {"count": 20})
        for ranks in (1, 2):
            yield Case(name, LARGE, {"count": 1, "steps": 6}, ranks)
    elif section == "light":
        for shape, beta, mass in (
            (SMALL, 4.9, 0.05),
            ((8, 8, 8, 4), 5.0, 0.025),
            ((6, 6, 6, 4), 4.9, 0.01),
        ):
            arguments: dict[str, Any] = {"beta": beta, "mass": mass, "count": count // 5}
            yield Case("light_speed.accepted_trajectory", shape, arguments)
    elif section == "improved":
        yield Case("improved_speed.trajectory", SMALL, {"count": count // 4})
        yield Case("improved_speed.trajectory", MEDIUM, {"count": 6})
        yield Case("run_speed.memory", (12,) * 4, {"measurements": 4, "improved": True})
    elif section == "wilson":
        yield from (Case("wilson_speed.hopping_term", shape) for shape in (SMALL, MEDIUM, LARGE))
        yield Case("wilson_speed.trajectory", SMALL, {"count": count})
        yield Case("wilson_speed.trajectory", MEDIUM, {"count": 24})
        wilson = {"action": "wilson", "mass": -0.3, "flavors": 2}
        yield Case("run_speed.memory", (12,) * 4, {"measurements": 2, "fermions": wilson})
    elif section == "four_fermi":
        for model, coupling in (("thirring", 0.3), ("gross-neveu", 0.25)):
            arguments = {"count": count, "model": model, "coupling": coupling}
            yield Case("four_fermi_speed.trajectory", PLANE, arguments)
    elif section == "chains":
        for ranks in (1, 2):
            yield Case("run_speed.chains", SMALL, {"measurements": 2 * count}, ranks)
    elif section == "spectral":
        yield from (Case("run_speed.spectral", shape) for shape in (PLANE, SMALL, (6, 6, 6, 4)))
    elif section == "memory":
        for shape, trajectories in ((SMALL, 10 * count), (MEDIUM, 150), (LARGE, 6)):
            yield Case("run_speed.memory", shape, {"measurements": trajectories})
    elif section == "analysis":
        yield Case("run_speed.analysis", (4, 4), {"repeats": count // 20})
    elif milc is not None:
        name = "trajectory_speed.versus_milc"
        for shape, mass, trajectories in (
            (SMALL, 0.2, count),
            (MEDIUM, 0.2, 24),
            ((8, 8, 8, 4), 0.025, 12),
        ):
            yield Case(name, shape, {"program": milc, "mass": mass, "count": trajectories})
        yield Case("trajectory_speed.iteration_versus_milc", LARGE, {"program": milc})


def _launcher(ranks: int) -> list[str]:
    if ranks == 1:
        return []
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    mpiexec = shutil.which("mpiexec", path=folders)
    if mpiexec is None:
        raise RunError("there is no mpiexec on the PATH")
    return [mpiexec, "-n", str(ranks)]


def measure(case: Case, petsc_words: Sequence[str]) -> dict[str, Any]:
    """The case's row: what it is, and its figures."""
    arguments = json.dumps({"shape": case.shape} | case.arguments)
    command = [*_launcher(case.ranks), sys.executable, "-m", "dos_petsc.benchmark.case"]
    command += [case.function, arguments, "-dirac_mat_type", case.matrix, *petsc_words]
    # Open MPI refuses root, as in most containers, unless it is told twice.
    as_root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | as_root)
    if done.returncode:
        raise (InputError if done.returncode == 2 else RunError)(done.stderr.strip())
    figures = next(line for line in reversed(done.stdout.splitlines()) if line.startswith("{"))
    names = {"lattice": "x".join(map(str, case.shape)), "matrix": case.matrix, "ranks": case.ranks}
    mass = {"mass": case.arguments["mass"]} if "mass" in case.arguments else {}
    return names | mass | dict(json.loads(figures))
