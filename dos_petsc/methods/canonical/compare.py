"""The estimators of one run side by side: which reaches furthest, and whether they agree."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from dos_petsc.estimates import Estimates, Table

AGREEMENT = 4.0  # standard deviations of the difference
ROUNDING = 1e-10


def reach(table: Table, precision: float = np.inf) -> tuple[int, float]:
    """The N up to which every ln Z_N has a total error below `precision`, and the last such error.

    It is -1 if not even N = 0 is resolved. A null row before a resolved one is passed over: its Z_N
    is negative, or far smaller than its neighbours. A negative Z_N, whose row has a condensate and
    no `ln_z`, has no error to compare, and so extends the reach only if no `precision` is asked.
    """
    ln_z, condensate = table["ln_z"], table.get("condensate")
    assert isinstance(ln_z, Estimates)
    precise = ln_z.resolved & np.logical_and.accumulate(~(ln_z.total_error >= precision))
    if not precise[:1].any():
        return -1, np.inf
    reached = precise
    if precision == np.inf and isinstance(condensate, Estimates):
        reached = precise | condensate.resolved
    return int(np.asarray(table["n"])[reached][-1]), float(ln_z.total_error[precise][-1])


def best(canonical: Mapping[str, Table]) -> str | None:
    """The estimator that resolves the largest N, and of those the one with the least error."""
    reaches = {name: reach(table) for name, table in canonical.items()}
    return min(reaches, key=lambda name: (-reaches[name][0], reaches[name][1]), default=None)


def disagreements(canonical: Mapping[str, Table]) -> list[str]:
    """A warning for each pair of estimators that disagree, naming their worst value."""
    warnings = []
    for (first, one), (second, other) in combinations(canonical.items(), 2):
        found = []
        for name, a in one.items():
            b = other.get(name)
            if (
                name == "free_energy"
                or not isinstance(a, Estimates)
                or not isinstance(b, Estimates)
            ):
                continue
            error = np.hypot(a.total_error, b.total_error) + ROUNDING * (1 + np.abs(a.value))
            pulls = np.nan_to_num(np.abs(a.value - b.value) / error)
            row = int(pulls.argmax())
            found.append((pulls[row], name, np.asarray(one["n"])[row], a.value[row], b.value[row]))
        pull, name, n, left, right = max(found)
        if pull > AGREEMENT:
            warnings.append(
                f"The estimators {first} and {second} disagree: {name} at N = {n} is {left:.8g} and"
                f" {right:.8g}, {pull:.1f} times their combined error apart. Trust neither until a"
                " run with more thermalisation, measurements or intervals settles it."
            )
    return warnings
