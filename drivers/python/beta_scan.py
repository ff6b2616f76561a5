"""A scan over beta: one ensemble for each, with its chains spread over the ranks.

    mpiexec -n 2 ./dos python drivers/python/beta_scan.py results/scan

Give the same command again to resume it.
"""

import argparse
from pathlib import Path

import dos_petsc as dos

QUANTITIES = ("plaquette", "condensate", "polyakov_loop_abs")


def main() -> None:
    parser = argparse.ArgumentParser(description="Scan beta on 8 x 4.")
    parser.add_argument("output", type=Path, help="gets one folder for each beta")
    parser.add_argument("--betas", type=float, nargs="+", default=[2.0, 4.0, 8.0, 16.0])
    parser.add_argument("--measurements", type=int, default=1000, help="for each of two chains")
    parser.add_argument("--thermalization", type=int, default=200)
    arguments = parser.parse_args()

    lines = ["beta" + "".join(f"{name:>24}" for name in QUANTITIES)]
    for beta in arguments.betas:
        tables = {
            "lattice": {"shape": [8, 4]},
            "fermions": {"mass": 0.2},
            "gauge": {"beta": beta},
            "hmc": {"thermalization": arguments.thermalization},
            "ensemble": {"chains": 2, "measurements": arguments.measurements},
        }
        results = dos.run(tables, arguments.output / f"beta{beta}", report=False)
        means = [results.estimates("ensemble", name) for name in QUANTITIES]
        cells = [f"{mean.value[0]:.5f} +- {mean.error[0]:.5f}" for mean in means]
        lines.append(f"{beta:4g}" + "".join(f"{cell:>24}" for cell in cells))
        lines += [f"  warning: {text}" for text in results.warnings]
    if dos.MPI.COMM_WORLD.rank == 0:
        print("\n".join(lines))


if __name__ == "__main__":
    main()
