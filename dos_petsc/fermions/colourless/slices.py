"""The reduced matrix of staggered fermions on unit links, with a mass that depends on the site.

With B_t the part of D within the time slice t, and η the staggered phase of time, Dψ = 0 reads
ψ_{t+1} = −2ηB_t ψ_t + ψ_{t−1} at μ = 0. That step is a real matrix T_t of size 2 V_s, and

    det D(θ) = 2^{−V} e^{−i V_s θ} det(1 + e^{iθ} T_{N_T − 1} ⋯ T_0).

Gibbs, Phys. Lett. B172 (1986) 53. No mass keeps the eigenvalues off the unit circle, so the
product is kept whole.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.staggered.kernel import hop_signs
from dos_petsc.fermions.whole import WholeTransfer
from dos_petsc.lattice.cells import neighbour_shifts, shifted
from dos_petsc.lattice.decomposition import site_coordinates
from dos_petsc.lattice.geometry import Lattice


class ScalarSlices:
    """A `ReducedMatrix`. `masses()` gives m + σ̄ on this rank's sites. Calls are collective."""

    def __init__(self, lattice: Lattice, masses: Callable[[], NDArray[np.float64]]) -> None:
        self._lattice, self._masses = lattice, masses
        size, shape = lattice.spatial_volume, lattice.shape
        sites = np.arange(size)  # those of the first time slice
        signs = hop_signs(site_coordinates(sites, shape), shape[-1])
        neighbours = shifted(sites, neighbour_shifts(lattice.dim), shape)
        hops = np.zeros((size, size))
        np.add.at(hops, (sites[:, None], neighbours[:, :-2]), signs[:, :-2])
        eta = np.diag(signs[:, -2])
        one, zero = np.eye(size, dtype=complex), np.zeros((size, size))
        self._massless = np.block([[-eta @ hops, one], [one, zero]])
        self._by_mass = np.block([[-2 * eta, zero], [zero, 0 * one]])

    def transfer(self) -> WholeTransfer:
        lattice = self._lattice
        masses = lattice.gather(self._masses()).reshape(lattice.shape[-1], -1)
        steps = [self._massless + self._by_mass * np.tile(row, 2) for row in masses[::-1]]
        # The highest energy of free fermions tells roughly how far apart the eigenvalues lie.
        energy = math.asinh(math.sqrt(np.mean(masses**2) + lattice.dim - 1))
        ln_scale, spread = -lattice.volume * math.log(2), 2 * len(steps) * energy
        return WholeTransfer(steps, [self._by_mass] * len(steps), ln_scale, 0.0, spread, 1.0)

    def close(self) -> None:
        """There is nothing to destroy."""
