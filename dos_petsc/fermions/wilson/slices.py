"""The Wilson operator within each time slice, in temporal gauge. Nothing here is collective."""

import math
from typing import NamedTuple

import numpy as np

from dos_petsc.fermions.contract import Matrix

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Slices(NamedTuple):
    """B and C of `reduced`, shaped (N_T, L, L). A row is a spin, a spatial site and a colour."""

    b: Matrix
    c: Matrix
    loops: Matrix
    """The Polyakov loop P at each spatial site: the one temporal link that is not 1."""

    def loop_times(self, matrix: Matrix) -> Matrix:
        """P M."""
        rows = matrix.reshape(-1, len(self.loops), 3, matrix.shape[1])
        return np.asarray(self.loops @ rows).reshape(matrix.shape)

    def times_loop(self, matrix: Matrix) -> Matrix:
        """M P."""
        return self._replace(loops=self.loops.swapaxes(1, 2)).loop_times(matrix.T).T


def time_slices(links: Matrix, shape: tuple[int, ...], mass: float) -> Slices:
    """From the links of all sites, in global order."""
    *space, extent = shape
    dim, sites = len(shape), math.prod(space)
    links = links.reshape(extent, sites, dim, 3, 3)
    lines = np.empty((extent + 1, sites, 3, 3), dtype=complex)
    lines[0] = np.eye(3)
    for time in range(extent):
        lines[time + 1] = lines[time] @ links[time, :, -1]

    sigmas = _PAULI if dim > 2 else np.ones((1, 1, 1))
    spins, size = len(sigmas[0]), 3 * sites
    b = np.tile((mass + dim) * np.eye(size, dtype=complex), (extent, 1, 1))
    c = np.zeros((extent, spins, size, spins, size), dtype=complex)
    here = np.arange(sites)
    for direction in range(dim - 1):
        ahead = np.roll(here.reshape(space[::-1]), -1, axis=-1 - direction).ravel()
        gauged = lines[:-1] @ links[:, :, direction] @ lines[:-1, ahead].conj().swapaxes(2, 3)
        forward = np.zeros((extent, sites, 3, sites, 3), dtype=complex)
        forward[:, here, :, ahead] = gauged.swapaxes(0, 1) / 2
        hop = forward.reshape(extent, size, size)
        back = hop.conj().swapaxes(1, 2)
        b -= hop + back
        for row, column in np.argwhere(sigmas[direction]):
            c[:, row, :, column] -= 1j * sigmas[direction, row, column] * (hop - back)
    return Slices(np.kron(np.eye(spins), b), c.reshape(extent, spins * size, -1), lines[-1])
