"""Random fields, and plain NumPy versions of what the kernels compute."""

import numpy as np

from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.lattice.geometry import Lattice
from support.dense_spectral import dense_dirac, random_links


def random_field(shape, seed=1, roughness=np.inf):
    """A field, and its links in global order."""
    lattice = Lattice(shape)
    links = random_links(shape, np.random.default_rng(seed), roughness)
    return GaugeField(lattice, links[lattice.sites]), links


def dense_in_site_order(field, links, mass, mu):
    """D from the formula, with rows in the order of `lattice.sites`."""
    rows = (3 * field.lattice.sites[:, None] + np.arange(3)).ravel()
    return dense_dirac(field.lattice.shape, links, mass, mu)[np.ix_(rows, rows)]


def random_spinors(columns, sites, seed=2):
    return np.random.default_rng(seed).normal(size=(columns, sites, 6)).view(complex)


def times(matrix, spinors):
    return (spinors.reshape(len(spinors), -1) @ matrix.T).reshape(len(spinors), -1, 3)


def entries(matrix):
    """An assembled PETSc matrix as a NumPy array."""
    rows = np.arange(matrix.getSize()[0], dtype=np.int32)
    return matrix.getValues(rows, rows)


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def ahead(values, shape, direction):
    """Per-site values in global order, taken from the next site along a direction."""
    boxed = values.reshape(*shape[::-1], *values.shape[1:])
    return np.roll(boxed, -1, axis=len(shape) - 1 - direction).reshape(values.shape)


def gauge_transform(links, shape, rotations):
    moved = [
        rotations @ links[:, direction] @ dagger(ahead(rotations, shape, direction))
        for direction in range(len(shape))
    ]
    return np.stack(moved, axis=1)


def plaquette(links, shape):
    loops = [
        links[:, mu]
        @ ahead(links[:, nu], shape, mu)
        @ dagger(links[:, nu] @ ahead(links[:, mu], shape, nu))
        for mu in range(len(shape))
        for nu in range(mu)
    ]
    return np.trace(np.array(loops), axis1=-2, axis2=-1).real.mean() / 3
