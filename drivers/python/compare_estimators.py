"""Give each estimator the same CPU time, and list the largest N that it resolves to 10%.

    ./dos python drivers/python/compare_estimators.py --seconds 6

Each run is extended until its time is used, so the table depends on the machine.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import dos_petsc as dos

ESTIMATORS = ("histogram", "llr", "ffa", "number", "spectral")
PRECISION = 0.1
CASES: dict[str, dict[str, Any]] = {
    "paper": {
        "lattice": {"shape": [16, 16]},
        "fermions": {"mass": 0.1},
        "gauge": {"field": "free"},
        "canonical": {"intervals": 50, "lambdas": 2, "measurements": 1000, "max_n": 96},
    },
    "6x2": {
        "lattice": {"shape": [6, 2]},
        "fermions": {"mass": 0.2},
        "gauge": {"beta": 4.0},
        "hmc": {"thermalization": 50},
        "canonical": {"intervals": 4, "lambdas": 2, "measurements": 50, "max_n": 36},
    },
    "4x4": {
        "lattice": {"shape": [4, 4]},
        "fermions": {"mass": 0.5},
        "gauge": {"beta": 3.0},
        "hmc": {"thermalization": 50},
        "canonical": {"intervals": 4, "lambdas": 2, "measurements": 50, "max_n": 24},
    },
}


def cpu_time() -> float:
    """Of all ranks together."""
    return float(dos.MPI.COMM_WORLD.allreduce(time.process_time()))


def spend(case: str, estimator: str, seconds: float, folder: Path) -> tuple[dos.Results, float]:
    """Run for about this much CPU time, analysis included. Also give the time really taken."""
    count, added = 0, CASES[case]["canonical"]["measurements"]
    start = now = cpu_time()
    while True:
        count += added
        overrides = [f"canonical.estimators={estimator}", f"canonical.measurements={count}"]
        results = dos.run(CASES[case], folder, overrides=overrides, report=False)
        before, now = now, cpu_time()
        left = seconds - (now - start)
        is_exact = not np.any(results.estimates("canonical", "ln_z", estimator).error != 0)
        if left < 0.1 * seconds or is_exact:
            return results, now - start
        added = max(1, int(added * left / (now - before)))


def describe(results: dos.Results, estimator: str) -> str:
    """The largest N up to which every Z_N is known well enough, and the error there."""
    errors = results.estimates("canonical", "ln_z", estimator).total_error
    last = max(int(np.logical_and.accumulate(errors < PRECISION).sum()) - 1, 0)
    n = np.asarray(results.table("canonical", estimator)["n"])[last]
    return f"{n:5d} {errors[last]:12.1e}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the estimators at equal CPU time.")
    parser.add_argument("--seconds", type=float, default=20.0, help="for each estimator and case")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    arguments = parser.parse_args()

    world = dos.MPI.COMM_WORLD
    lines = ["case   estimator      N  error of ln Z_N  CPU seconds"]
    # In the current folder, which all ranks can see.
    with TemporaryDirectory(prefix="compare-", dir=".") as scratch:
        root = Path(world.bcast(scratch))
        for case in arguments.cases:
            for estimator in arguments.estimators:
                results, used = spend(case, estimator, arguments.seconds, root / case / estimator)
                lines.append(f"{case:6} {estimator:10} {describe(results, estimator)} {used:16.1f}")
        world.barrier()
    if world.rank == 0:
        print("\n".join(lines))


if __name__ == "__main__":
    main()
