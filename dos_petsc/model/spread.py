"""How far apart the reduced matrix's eigenvalues lie, which decides what a spectrum costs."""

import math

from dos_petsc.model.model import Model

LARGEST_PLAIN_SPREAD = 11.0
"""The e-folds that one period in time may span. Beyond them its product needs stabilising."""


def free_spread(mass: float, dim: int, time_extent: int) -> float:
    """ln |largest / smallest ξ| of free staggered quarks. On rough links it is somewhat less."""
    return time_extent * (math.asinh(math.sqrt(mass**2 + dim - 1)) - math.asinh(mass))


def has_quick_spectra(model: Model) -> bool:
    """Whether subspace iteration should serve, in place of the dense factors. The links decide."""
    if not model.discretisation.has_recurrence or not model.is_positive or model.is_free:
        return False
    spread = free_spread(min(model.masses), model.dim, model.time_extent)
    return model.dim > 1 and spread < LARGEST_PLAIN_SPREAD
