"""The reduced matrix of an operator whose modes need not decay in time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class WholeTransfer(NamedTuple):
    """det D(θ) = phase e^{ln_scale} e^{−iLθ} det(1 + e^{iθ} T_0 T_1 ⋯), for `steps` of size 2L.

    det D is real, and the product has a determinant of modulus one. A `ReducedMatrix` gives this
    in place of a `Transfer`, which holds only the half of the modes that decay.
    """

    steps: list[NDArray[np.complex128]]
    steps_by_mass: list[NDArray[np.complex128]]
    ln_scale: float
    ln_scale_by_mass: float
    spread: float
    """A guess at ln |largest / smallest eigenvalue| of the product."""
    phase: complex
