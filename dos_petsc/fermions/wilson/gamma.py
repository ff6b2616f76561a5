"""The Euclidean γ matrices, in Dirac's basis. kernels/c/wilson_hop.h has the same ones.

    γ_k = [[0, −iσ_k], [iσ_k, 0]],    γ_t = [[1, 0], [0, −1]],    γ₅ = [[0, 1], [1, 0]].

Up to two dimensions spinors have two components, and 1 takes the place of σ_k.
"""

import numpy as np
from numpy.typing import NDArray

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spins(dim: int) -> int:
    """The components of a spinor for each colour."""
    return 2 if dim <= 2 else 4


def gammas(dim: int) -> NDArray[np.complex128]:
    """One matrix for each direction, time last: (dim, spins, spins)."""
    unit = np.eye(spins(dim) // 2)
    sigmas = _PAULI if dim > 2 else [unit]
    spatial = [np.kron(_PAULI[1], sigma) for sigma in sigmas[: dim - 1]]
    return np.array([*spatial, np.kron(_PAULI[2], unit)], dtype=np.complex128)
