"""Usage: check_paper.py SAMPLED EXACT. Fails unless a run of the paper's case meets its targets.

The arguments are the output folders of `run` and of `exact`.
"""

import json
import math
import sys
from pathlib import Path


def column(folder: str, estimator: str, quantity: str, max_n: int) -> list[float]:
    rows = json.loads(Path(folder, "results.json").read_text())["canonical"][estimator]
    by_n = {row["n"]: row[quantity] for row in rows}
    if unresolved := [n for n in range(max_n + 1) if by_n.get(n) is None]:
        sys.exit(f"{folder}: {quantity} is not resolved at N = {unresolved}")
    return [by_n[n]["value"] for n in range(max_n + 1)]


def main(sampled: str, exact: str) -> None:
    def pairs(quantity: str, max_n: int) -> list[tuple[float, float]]:
        ours = column(sampled, "ffa", quantity, max_n)
        return list(zip(ours, column(exact, "exact", quantity, max_n), strict=True))

    z = max(abs(math.expm1(ours - true)) for ours, true in pairs("ln_z", 10))
    condensate = max(abs(ours / true - 1) for ours, true in pairs("condensate", 8))
    print(f"Largest deviations: Z_N to N = 10, {z:.1e}; condensate to N = 8, {condensate:.1e}")
    if not (z <= 5e-4 and condensate <= 3e-6):
        sys.exit("The manual claims 5e-4 and 3e-6.")
    if not Path(sampled, "report.html").is_file():
        sys.exit(f"{sampled} has no report.html")


if __name__ == "__main__":
    main(*sys.argv[1:])
