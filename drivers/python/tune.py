"""Try KSP, preconditioner and matrix options on a run file, and print the fastest.

    ./dos python drivers/python/tune.py RUN.toml [TRAJECTORIES]

Under mpiexec, give it the run's `lattice.ranks`. Every candidate repeats the same trajectories from
the same thermalised field, at the step count that the run would use. The cost is the time for an
accepted trajectory, so that a solver cannot win by being sloppy.
"""

import sys
import time
from contextlib import closing

from dos_petsc import MPI, InputError, Lattice, RunError
from dos_petsc.benchmark.setting import acceptance
from dos_petsc.io.runfile import Run, load_run
from dos_petsc.runner.chain import Arrays
from dos_petsc.runtime import options
from dos_petsc.sampling.imaginary import ImaginarySampler

CANDIDATES = [
    "-hmc_ksp_type fused",
    "-hmc_ksp_type fused -hmc_ksp_fused_precision double",
    *(f"-hmc_ksp_type fused -hmc_force_rtol {rtol}" for rtol in ("1e-3", "1e-4", "1e-6")),
    "-hmc_ksp_type cg",
    "-hmc_ksp_type cr",
    "-hmc_ksp_type cg -dirac_mat_type aij",
    "-hmc_ksp_type cg -dirac_mat_type baij",
    "-hmc_ksp_type cg -dirac_mat_type baij -hmc_pc_type pbjacobi",
    "-hmc_ksp_type cg -dirac_mat_type aij -hmc_pc_type sor",
]
MOST_THERMALIZATION = 40


def thermalized(lattice: Lattice, run: Run) -> Arrays:
    with closing(ImaginarySampler(lattice, run, key=0)) as sampler:
        for index in range(run.hmc.thermalization):
            sampler.update(index)
        return sampler.state()


def cost(lattice: Lattice, run: Run, state: Arrays, count: int, best: float) -> float:
    """Seconds for an accepted trajectory. A candidate far behind the best is cut short."""
    changes: list[float] = []
    seconds = 0.0
    with closing(ImaginarySampler(lattice, run, key=0)) as sampler:
        sampler.restore(state)
        started = time.perf_counter()
        while len(changes) < count and seconds <= 3 * best:
            changes.append(sampler.update(run.hmc.thermalization + len(changes))["delta_h"])
            seconds = lattice.comm.bcast(time.perf_counter() - started) / len(changes)
    return seconds / max(acceptance(changes), 1e-9)


def main(path: str, count: str = "10") -> None:
    def say(text: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(text, flush=True)

    thermalization = min(load_run(path).hmc.thermalization, MOST_THERMALIZATION)
    run = load_run(path, [f"hmc.thermalization={thermalization}"])
    if not run.model.is_dynamic or run.grand_canonical is not None:
        raise InputError(f"{path}: tuning needs dynamic links, and [canonical] or [ensemble].")
    if not count.isdecimal() or int(count) < 1:
        raise InputError(f"the number of trajectories must be a positive count, not {count}.")
    grid = run.lattice.grid if MPI.COMM_WORLD.size == run.lattice.ranks else None
    costs: dict[str, float] = {}
    with closing(Lattice(run.lattice.shape, MPI.COMM_WORLD, grid)) as lattice:
        state = thermalized(lattice, run)
        for line in CANDIDATES:
            words = [word.lstrip("-") for word in line.split()]
            options.apply_defaults(dict(zip(words[::2], words[1::2], strict=True)))
            try:
                best = min(costs.values(), default=float("inf"))
                costs[line] = cost(lattice, run, state, int(count), best)
                say(f"{1e3 * costs[line]:10.2f} ms  {line}")
            except RunError as error:
                say(f"{'failed':>13}  {line}: {error}")
    say(f"\nThe fastest, to paste after `run {path}`:\n{min(costs, key=costs.__getitem__)}")


if __name__ == "__main__":
    try:
        if len(sys.argv) not in (2, 3):
            raise InputError("usage: tune.py RUN.toml [TRAJECTORIES]")
        main(*sys.argv[1:])
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
