"""The Wilson operator written out from its formula, in a chiral basis, which the package lacks."""

import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def chiral_gammas(dim):
    if dim <= 2:
        return PAULI[:dim]
    return [*(np.kron(PAULI[1], sigma) for sigma in PAULI), np.kron(PAULI[0], np.eye(2))][:dim]


def wilson_matrix(shape, links, mass, mu=0.0):
    """D, with rows ordered by site, spin and colour."""
    gammas, volume = chiral_gammas(len(shape)), len(links)
    unit = np.eye(len(gammas[0]))
    size = 3 * len(unit)
    matrix = (mass + len(shape)) * np.eye(size * volume, dtype=complex)
    blocks = matrix.reshape(volume, size, volume, size)
    for site in range(volume):
        for direction, gamma in enumerate(gammas):
            y = np.array(np.unravel_index(site, shape, order="F"))
            y[direction] = (y[direction] + 1) % shape[direction]
            ahead, link, gain = np.ravel_multi_index(y, shape, order="F"), links[site, direction], 1
            if direction == len(shape) - 1:
                gain = np.exp(mu) * (-1 if y[direction] == 0 else 1)
            blocks[site, :, ahead] -= np.kron(unit - gamma, link) * gain / 2
            blocks[ahead, :, site] -= np.kron(unit + gamma, link.conj().T) / gain / 2
    return matrix
