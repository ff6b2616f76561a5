"""Upper bounds on the Z_N beyond the last that is resolved.

They all rest on one assumption, that each further quark costs more free energy than the last. What
that says of ln |Z_N| depends on the theory. A *row* is one allowed N.

- With whole powers and equal charges, ln Z_N is concave in N.
- With unequal charges only its upper envelope is. At isospin charges (1, −1) even N are made of
  mesons, while odd N need a baryon and can be far rarer, or not occur at all.
- A root of det D has a branch point at some real μ_c. In the end |Z_N| falls as e^{−N N_T μ_c} and
  no faster, and Z_N changes sign on the way.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dos_petsc.model import Model

Reals = NDArray[np.float64]

MARGIN = 2.0
"""The standard deviations by which resolved terms are moved, so as to raise the bounds."""
_MOST_WINDOWS = 64


def window(model: Model) -> int:
    """Of so many rows in succession, at least one has its ln |Z_N| on the envelope.

    The lightest state with a charge has at most one quark for each centre sector, so adding it
    skips no more rows than this. Roots need one more, as a Z_N is small where the sign changes.
    It is 1 exactly where ln Z_N itself is concave.
    """
    symmetry = model.symmetry
    largest = max(abs(one.charge) for one in model.determinants)
    return max(symmetry.centre * largest // symmetry.step, 1) + model.is_rooted


def certain_radius(model: Model) -> float:
    """The |μ| below which the fugacity expansion converges, whatever the links.

    Where the Hermitian part of D(qμ) is positive, det D has no zero, and its root no branch point.
    """
    roots = [one for one in model.determinants if one.charge and not one.is_whole]
    return min(map(model.safe_mu, roots), default=math.inf)


def concave_bounds(ln_z: Reals, errors: Reals, floor: Reals, ceiling: Reals) -> Reals:
    """Bounds on the rows after the resolved `ln_z`, which go on at its last slope.

    `floor` and `ceiling` have an entry for every row, NaN where the estimator knows none.
    """
    slope = min(0.0, ln_z[-1] - ln_z[-2] + MARGIN * errors[-1]) if len(ln_z) > 1 else 0.0
    bounds = [ln_z[-1]]
    for row in range(len(ln_z), len(ceiling)):
        bounds.append(np.fmax(np.fmin(bounds[-1] + slope, ceiling[row]), floor[row]))
        slope = bounds[-1] - bounds[-2]
    return np.array(bounds[1:])


def envelope_bounds(
    ln_z: Reals, errors: Reals, floor: Reals, ceiling: Reals, width: int, steepest: float
) -> Reals:
    """The same where only the envelope is concave, and falls by at most `steepest` in a row.

    Let L_k be a lower limit on ln |Z| in row k, and U_p upper limits in a later window of `width`
    rows. The envelope lies above L_k and touches one row of the window, so in any row n after it

        ln |Z_n| ≤ max_p [U_p + (n − p) max(−steepest, (U_p − L_k) / (p − k))].

    The least of these over k and over the windows is taken. Also |Z_N| ≤ Z_0, since ρ(θ) > 0.
    """
    known = len(ln_z)
    limits = np.fmin(ceiling, 0.0)
    upper = np.append(ln_z + np.log1p(MARGIN * errors), limits[known:])
    anchors = np.flatnonzero(np.isfinite(ln_z) & (MARGIN * errors < 1))
    seen = max(known, np.flatnonzero(np.isfinite(floor)).max(initial=0) + 1)
    for start in range(max(known - width, 1), min(seen + _MOST_WINDOWS, len(upper) - width + 1)):
        if (end := start + width - 1) >= known and floor[end] > upper[end]:
            upper[end:] = limits[end:]  # the data contradict the extrapolation so far
        k = anchors[anchors < start][-2 * width :, None]
        p, n = np.arange(start, start + width), np.arange(start + width, len(upper))
        slopes = (upper[p] - ln_z[k] - np.log1p(-MARGIN * errors[k])) / (p - k)
        lines = upper[p, None] + np.maximum(slopes, -steepest)[..., None] * (n - p[:, None])
        upper[n] = np.minimum(upper[n], lines.max(axis=1).min(axis=0, initial=0.0))
    return np.asarray(upper[known:])
