"""Time MILC's HMC on our action, through a program that the user has built.

The program is `ks_imp_dyn` with the one-link and plaquette actions, the HMC algorithm, two
masses and double precision; docs/performance.md has the options. Not collective.
"""

import math
import os
import re
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dos_petsc.errors import InputError, RunError

# Our trajectory of length 1 in MILC's time, whose momenta are normalised otherwise.
LENGTH_ONE = 1 / math.sqrt(2)
BANNERS = {
    "Hybrid Monte Carlo algorithm": "-DPHI_ALGORITHM -DHMC_ALGORITHM",
    "Generic double precision": "PRECISION=2",
    "Single plaquette action": "GAUGE = plaquette_action.h",
    "Single link action": "QUARK = onelink_action.h",
}


@dataclass(frozen=True)
class MilcTiming:
    """What MILC reports of a stretch of trajectories, with no measurements between them."""

    seconds_per_trajectory: float
    acceptance: float
    delta_h: tuple[float, ...]
    seconds_per_iteration: float | None
    """Of CG on one flavour's even sites. None unless MILC was built with -DCGTIME."""
    iterations_per_trajectory: float | None
    """Summed over both flavours."""
    cpu_share: float
    """MILC reports wall time. Below 1, it had to share its core, and the times are too long."""


def time_milc(
    program: str | os.PathLike[str],
    shape: Sequence[int],
    beta: float,
    mass: float,
    steps: int,
    trajectories: int,
    start: str | os.PathLike[str] | None = None,
    thermalization: int = 0,
    seed: int = 1,
    length: float = 1.0,
) -> MilcTiming:
    """Run leapfrog trajectories of our `length` with f = 2 and a residual of 1e-8.

    `start` is a MILC or NERSC file, and None a cold start. The `thermalization` trajectories come
    first and do not count.
    """
    if len(shape) != 4 or min(steps, trajectories) < 1:
        raise InputError("MILC needs four dimensions, and at least one step and one trajectory")
    first = "fresh" if start is None else "reload_serial start"
    stages = [(thermalization, first), (trajectories, "continue")]
    script = milc_input(shape, beta, mass, steps, stages, seed, length)
    wall, cpu = time.perf_counter(), _child_seconds()
    output = run_milc(program, script, start)
    cpu_share = (_child_seconds() - cpu) / (time.perf_counter() - wall)
    for banner, option in BANNERS.items():
        if banner not in output:
            raise InputError(f"{program}: runs another action or algorithm; build it with {option}")
    return _timing(output.rpartition("WARMUPS COMPLETED")[2], trajectories, cpu_share)


def _child_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def milc_input(
    shape: Sequence[int],
    beta: float,
    mass: float,
    steps: int,
    stages: Sequence[tuple[int, str]],
    seed: int = 1,
    length: float = 1.0,
) -> str:
    """MILC's input for stages, each a number of trajectories and MILC's words for its start."""
    lines = ["prompt 0", "nflavors1 4", "nflavors2 4"]
    lines += [f"n{axis} {extent}" for axis, extent in zip("xyzt", shape, strict=True)]
    lines.append(f"iseed {seed}")
    for trajectories, start in stages:
        settings = {
            "warms": 0,
            "trajecs": trajectories,
            "traj_between_meas": trajectories + 1,
            "beta": beta,
            "mass1": mass,
            "mass2": mass,
            "u0": 1.0,
            "microcanonical_time_step": length * LENGTH_ONE / steps,
            "steps_per_trajectory": steps,
            "max_cg_iterations": 5000,
            "max_cg_restarts": 5,
            "error_per_site": 1e-8,
            "error_for_propagator": 1e-8,
            "npbp_reps": 1,
            "prec_pbp": 2,
        }
        lines += [*(f"{key} {value}" for key, value in settings.items()), start, "forget"]
    return "\n".join(lines) + "\n"


def run_milc(
    program: str | os.PathLike[str], script: str, start: str | os.PathLike[str] | None = None
) -> str:
    """MILC's output for an input, run in a scratch folder where the file `start` has that name."""
    found = shutil.which(program)
    if found is None:
        raise InputError(f"{program}: is no program that can be run; give the path of MILC's")
    with tempfile.TemporaryDirectory() as folder:
        if start is not None:  # MILC cannot read a path that is long or has spaces.
            Path(folder, "start").symlink_to(Path(start).resolve())
        # Output goes to a file, so that no process wakes up for each line while MILC is timed.
        log = Path(folder, "log")
        try:
            with log.open("wb") as file:
                status = subprocess.run(
                    [Path(found).absolute()],
                    input=script.encode(),
                    stdout=file,
                    stderr=subprocess.STDOUT,
                    cwd=folder,
                    check=False,
                ).returncode
        except OSError as error:
            raise InputError(f"{program}: cannot be run: {error.strerror}") from None
        output = log.read_text(errors="replace")
    if "SU3 with improved KS action" not in output:
        raise InputError(f"{program}: is not a program of MILC's ks_imp_dyn")
    if "ERROR IN INPUT" in output:
        raise InputError(f"{program}: asks for other input; build it with two masses (no ONEMASS)")
    if "Unitarity error" in output:
        raise RunError(f"{program} lost unitarity: its steps are too long for its exponential")
    if status != 0 or "RUNNING COMPLETED" not in output:
        last_lines = "\n".join(output.splitlines()[-5:])
        raise RunError(f"{program} failed with status {status}:\n{last_lines}")
    return output


def _timing(output: str, trajectories: int, cpu_share: float) -> MilcTiming:
    verdicts = re.findall(r"^(ACCEPT|REJECT): delta S = (\S+)", output, re.MULTILINE)
    total = re.search(r"^Time = (\S+) seconds", output, re.MULTILINE)
    if total is None or len(verdicts) != trajectories:
        raise RunError(f"MILC reported {len(verdicts)} of {trajectories} trajectories")
    if "NOT converged" in output:
        raise RunError("MILC's CG did not converge, so its times mean nothing")
    solves = re.findall(r"^CONGRAD5: time = (\S+) .* iters = (\d+)", output, re.MULTILINE)
    iterations = sum(int(count) for _, count in solves)
    seconds = sum(float(spent) for spent, _ in solves)
    return MilcTiming(
        seconds_per_trajectory=float(total[1]) / trajectories,
        acceptance=sum(verdict == "ACCEPT" for verdict, _ in verdicts) / trajectories,
        delta_h=tuple(float(change) for _, change in verdicts),
        seconds_per_iteration=seconds / iterations if iterations else None,
        iterations_per_trajectory=iterations / trajectories if iterations else None,
        cpu_share=cpu_share,
    )
