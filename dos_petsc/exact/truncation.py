"""The limit of a series that is cut ever later, with a bound on what is left out."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dos_petsc.estimates import Estimates

Key = TypeVar("Key")

RELATIVE_TOLERANCE = 1e-11
ABSOLUTE_TOLERANCE = 1e-14
UNSETTLED = (
    "The series in the fugacity converges slowly, as it does for light quarks under a root or for "
    "mu near a branch point, and was cut. `systematic` bounds the rest; values without such a "
    "bound are left out."
)


def limits(approximations: Iterable[Mapping[Key, ArrayLike]]) -> tuple[dict[Key, Estimates], bool]:
    """Each column from the first approximation that agrees with the one before, or from the last.

    Each approximation has twice the terms of the one before. `systematic` is the last change,
    which bounds all later ones together if each is at most half the one before. A value whose
    changes do not fall that fast is NaN. A single approximation is taken to be exact.

    The flag tells whether every value has met the tolerance.
    """
    values: dict[Key, np.ndarray] = {}
    changes: dict[Key, np.ndarray] = {}
    earlier: dict[Key, np.ndarray] = {}
    settled: dict[Key, np.ndarray] = {}
    for columns in approximations:
        previous, earlier = values, changes
        values = {key: np.atleast_1d(np.asarray(new, float)) for key, new in columns.items()}
        if not previous:
            continue
        changes = {key: np.abs(new - previous[key]) for key, new in values.items()}
        for key, new in values.items():
            small = changes[key] <= RELATIVE_TOLERANCE * np.abs(new) + ABSOLUTE_TOLERANCE
            settled[key] = small | (np.isnan(new) & np.isnan(previous[key]))
        if all(rows.all() for rows in settled.values()):
            break
    found = {}
    for key, value in values.items():
        keep = np.isfinite(value)
        if earlier:
            keep &= settled[key] | (changes[key] <= earlier[key] / 2)
        found[key] = Estimates.independent(value, 0.0, changes.get(key, 0.0)).only(keep)
    return found, all(rows.all() for rows in settled.values())
