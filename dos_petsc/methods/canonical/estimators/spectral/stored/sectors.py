"""Whether a stored ensemble lies in the centre sectors that its stated θ favours."""

import numpy as np

from dos_petsc.methods.canonical.estimators.spectral.spectra import QuarkWeight


def sector_warnings(weight: QuarkWeight, theta: float) -> list[str]:
    """A warning if most files have a centre image that is a hundred times likelier than they are.

    Under the stated weight at most 2% of the configurations can, whatever the quarks' charges.
    """
    own, *others = weight.ln_in_sectors(np.array([theta]))[..., 0].T
    if np.mean(np.max(others, axis=0) - own > np.log(100)) <= 0.5:
        return []
    return [
        "most files would be a hundred times likelier in another centre sector, so they "
        "were not made with this action at gauge.theta, and the results do not hold"
    ]
