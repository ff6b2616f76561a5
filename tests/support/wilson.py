"""The Wilson operator from its formula, as a dense matrix."""

import numpy as np

from dos_petsc.fermions.wilson.gamma import gammas
from dos_petsc.fermions.wilson.operator import WilsonOperator
from support.fields import ahead, random_field


def dense_wilson(shape, links, mass, mu, gamma=None):
    """D in the global order of the sites, then spin, then colour."""
    dim, volume = len(shape), len(links)
    gamma = gammas(dim) if gamma is None else gamma
    unit, n = np.eye(gamma.shape[-1]), 3 * gamma.shape[-1]
    matrix = (mass + dim) * np.eye(n * volume, dtype=complex).reshape(volume, n, volume, n)
    for nu in range(dim):
        for x, y in enumerate(ahead(np.arange(volume), shape, nu)):
            up, down = np.exp([mu, -mu]) if nu == dim - 1 else (1, 1)
            half = 0.5 if nu == dim - 1 and y < x else -0.5
            matrix[x, :, y] += half * up * np.kron(unit - gamma[nu], links[x, nu])
            matrix[y, :, x] += half * down * np.kron(unit + gamma[nu], links[x, nu].conj().T)
    return matrix.reshape(n * volume, -1)


def wilson_case(shape, mass, mu, seed=1, roughness=np.inf):
    """An operator on random links, and its dense matrix in the order of `lattice.sites`."""
    field, links = random_field(shape, seed, roughness)
    dirac = WilsonOperator(field, mass, mu)
    n = dirac.components
    rows = (n * field.lattice.sites[:, None] + np.arange(n)).ravel()
    return dirac, dense_wilson(shape, links, mass, mu)[np.ix_(rows, rows)]


def schur_of(dense):
    half = len(dense) // 2
    return dense[0, 0] ** 2 * np.eye(half) - dense[:half, half:] @ dense[half:, :half]


def some_spinors(dirac, columns, name="D", seed=2):
    size = (columns, dirac.sites_of(name), 2 * dirac.components)
    return np.random.default_rng(seed).normal(size=size).view(complex)


def times(matrix, spinors):
    product = spinors.reshape(len(spinors), -1) @ matrix.T
    return product.reshape(len(spinors), -1, spinors.shape[-1])
