"""The four-fermi models in dense algebra, straight from their definitions, and their run files."""

import itertools
import math

import numpy as np


def tables(model, shape, coupling, mass, flavors=2, **more):
    return {
        "lattice": {"shape": list(shape)},
        "fermions": {"mass": mass, "flavors": flavors},
        "four_fermi": {"model": model, "coupling": coupling},
        **(more or {"canonical": {}}),
    }


def neighbours(shape, step):
    """The index of x + step for each site x, the first direction fastest."""
    x = np.array(np.unravel_index(np.arange(math.prod(shape)), shape, order="F"))
    return np.ravel_multi_index(x + np.array(step)[:, None], shape, mode="wrap", order="F")


def cube_mean(sigma, shape):
    corners = itertools.product((0, -1), repeat=len(shape))
    return np.mean([sigma[..., neighbours(shape, corner)] for corner in corners], axis=0)


def dense_dirac(shape, masses, mu, links=None):
    """D for `masses` (..., sites) and `links` (..., sites, directions); unit links if absent."""
    volume, dim = math.prod(shape), len(shape)
    links = np.ones((volume, dim)) if links is None else links
    batch = np.broadcast_shapes(np.shape(masses)[:-1], links.shape[:-2])
    sites = np.arange(volume)
    x = np.array(np.unravel_index(sites, shape, order="F"))
    matrix = np.zeros((*batch, volume, volume), dtype=complex)
    matrix[..., sites, sites] = masses
    for nu, step in enumerate(np.eye(dim, dtype=int)):
        sign, gain = 0.5 * (-1.0) ** x[:nu].sum(axis=0), 1.0
        if nu == dim - 1:
            sign, gain = sign * np.where(x[nu] == shape[nu] - 1, -1, 1), np.exp(mu)
        ahead = neighbours(shape, step)
        matrix[..., sites, ahead] += sign * gain * links[..., nu]
        matrix[..., ahead, sites] -= sign / gain * links[..., nu].conj()
    return matrix


def some_phases(shape, seed=0, width=1.0):
    angles = np.random.default_rng(seed).normal(0, width, (math.prod(shape), len(shape)))
    return np.exp(1j * angles)


def some_sigma(shape, seed=0, width=0.8):
    return np.random.default_rng(seed).normal(0.2, width, math.prod(shape))
