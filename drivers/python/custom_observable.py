"""An observable of your own: Wilson loops at fixed quark number, in two-dimensional QCD.

    mpiexec -n 2 ./dos python drivers/python/custom_observable.py results/loops

The 1 x 1 loop is the plaquette, which checks the code below against the package's own.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import dos_petsc as dos


def wilson_loop(width: int, field: dos.GaugeField) -> float:
    """The mean of Re Tr W / 3 over all loops of this width and of one step in time."""
    lattice = field.lattice
    # In global order the first direction runs fastest, so the axes are time, then space.
    links = lattice.gather(field.links).reshape(*lattice.shape[::-1], 2, 3, 3)
    along, up = links[:, :, 0], links[:, :, 1]
    line = along
    for step in range(1, width):
        line = line @ np.roll(along, -step, axis=1)
    right_then_up = line @ np.roll(up, -width, axis=1)
    up_then_right = up @ np.roll(line, -1, axis=0)
    return float(np.vdot(up_then_right, right_then_up).real / (3 * lattice.volume))


def main() -> None:
    parser = argparse.ArgumentParser(description="Wilson loops against N on 6 x 2.")
    parser.add_argument("output", type=Path)
    parser.add_argument("--measurements", type=int, default=2000, help="for each of four chains")
    arguments = parser.parse_args()

    tables = {
        "lattice": {"shape": [6, 2]},
        "fermions": {"mass": 0.2},
        "gauge": {"beta": 4.0},
        "hmc": {"thermalization": 100},
        "canonical": {
            "intervals": 4,
            "lambdas": 1,
            "measurements": arguments.measurements,
            "max_n": 6,
        },
    }
    loops = {f"loop_{width}x1": partial(wilson_loop, width) for width in (1, 2)}
    results = dos.run(tables, arguments.output, observables=loops, report=False)

    if dos.MPI.COMM_WORLD.rank == 0:
        for name in ("plaquette", *loops):
            column = results.estimates("canonical", name, "ffa")
            rows = zip(column.value, column.total_error, strict=True)
            cells = [f"{value:.4f} +- {error:.4f}" for value, error in rows]
            print(f"{name:>9} at N = 0, 3, 6:", *cells, sep="   ")


if __name__ == "__main__":
    main()
