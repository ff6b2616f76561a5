"""Dense staggered operators and determinants, written out from the formula, for spectral tests."""

import numpy as np


def random_links(shape, rng, roughness=np.inf):
    """SU(3) links in global order: Haar distributed, or scattered about the identity."""
    size = (int(np.prod(shape)), len(shape), 3, 3)
    noise = rng.normal(size=size) + 1j * rng.normal(size=size)
    q, r = np.linalg.qr(noise + np.eye(3) / roughness)
    diagonal = np.diagonal(r, axis1=-2, axis2=-1)
    q = q * (diagonal / np.abs(diagonal))[..., None, :]
    return q / np.linalg.det(q)[..., None, None] ** (1 / 3)


def dense_dirac(shape, links, mass, mu=0.0):
    """D with rows 3 * site + colour."""
    volume = len(links)
    matrix = mass * np.eye(3 * volume, dtype=complex).reshape(volume, 3, volume, 3)
    for site in range(volume):
        x = np.array(np.unravel_index(site, shape, order="F"))
        for direction in range(len(shape)):
            y = x.copy()
            y[direction] = (y[direction] + 1) % shape[direction]
            neighbour = np.ravel_multi_index(y, shape, order="F")
            hop = 0.5 * (-1) ** x[:direction].sum() * links[site, direction]
            gain = 1.0
            if direction == len(shape) - 1:
                gain = np.exp(mu)
                hop = hop * (-1 if y[direction] == 0 else 1)
            matrix[site, :, neighbour] += gain * hop
            matrix[neighbour, :, site] -= hop.conj().T / gain
    return matrix.reshape(3 * volume, 3 * volume)


def free_energies(shape, mass):
    """The energy of each of the 3 V_s free modes; xi = exp(-N_T E)."""
    squares = np.zeros(1)
    for extent in shape[:-1]:
        squares = np.add.outer(squares, np.sin(2 * np.pi * np.arange(extent) / extent) ** 2).ravel()
    return np.repeat(np.arcsinh(np.sqrt(mass**2 + squares)), 3)
