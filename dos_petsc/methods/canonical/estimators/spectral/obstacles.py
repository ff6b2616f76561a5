"""What keeps `spectral` from a Z_N, and what would help."""

import numpy as np

from dos_petsc.estimates import Reason
from dos_petsc.methods.canonical.estimators.spectral import coverage
from dos_petsc.methods.canonical.estimators.spectral.pool import Pool
from dos_petsc.methods.canonical.estimators.spectral.spectra import Reals
from dos_petsc.stats import resolution

ROUNDING = Reason("rounding", "rounding errors swamp the terms of Z_N. No run helps: lower max_n.")
CANCELLING = 0.5
"""An average sign below this counts as a sign problem."""


def obstacle(pool: Pool, sizes: Reals, sign: float, error: float, precise: bool) -> Reason:
    """For a sum whose terms have these sizes. `error` is that of its average sign, or NaN."""
    if not precise:
        return ROUNDING
    effective = max(float(resolution.effective_samples(sizes[:, None])[0]), 1.0)
    more = "Take {:g} times the gauge.files or more"
    if not pool.model.is_stored:
        more = "Raise canonical.measurements {:g} times or more"
    if np.isnan(error):
        # The samples that are needed grow as the root of those that there are.
        shortfall = resolution.needed_samples(sizes[:, None])[0] / effective
        remedy = more.format(float(f"{max(shortfall**2, 2):.0e}"))
        if not pool.model.is_stored and (advice := coverage.advice(pool, sizes)):
            remedy += advice.replace(";", ", or", 1)
        return Reason("overlap", f"about {effective:.0f} configurations carry Z_N. {remedy}.")
    error = max(error, 1 / np.sqrt(2 * effective))
    remedy = more.format(resolution.longer_by(abs(sign) + error, error))
    if abs(sign) < CANCELLING:
        text = f"the terms of Z_N cancel, to an average sign of {sign:.2f} ± {error:.2f}."
        return Reason("sign", f"{text} {remedy}.")
    return Reason("noise", f"Z_N is too uncertain, for so few independent samples. {remedy}.")
