"""Operators on random links beside their dense matrices, for the tests of the solvers."""

from contextlib import closing, contextmanager

import numpy as np

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.runtime.engine import PETSc
from dos_petsc.sampling.system import System
from support.dense_spectral import dense_dirac, random_links
from support.theories import tables


@contextmanager
def operator(shape, links, mass, mu=0.0, comm=None, grid=None):
    """D on links that are given in global order."""
    with closing(Lattice(shape, comm, grid)) as lattice:
        field = GaugeField(lattice, links[lattice.sites])
        with closing(DiracOperator(field, mass, mu)) as dirac:
            yield dirac


@contextmanager
def system_on(shape, links, fermions, gauge=None, theta=0.0, comm=None, grid=None):
    """The operators of a run file's `fermions`, on links that are given in global order."""
    model = load_run(tables(shape, fermions, gauge, ensemble={})).model
    with (
        closing(Lattice(shape, comm, grid)) as lattice,
        closing(System(model, GaugeField(lattice, links[lattice.sites]))) as system,
    ):
        system.set_theta(theta)
        yield system


@contextmanager
def petsc_options(options):
    database = PETSc.Options()
    for name, value in options.items():
        database.setValue(name, str(value))
    try:
        yield
    finally:
        for name in options:
            database.delValue(name)


def some_links(shape, roughness=np.inf, seed=0):
    return random_links(shape, np.random.default_rng(seed), roughness)


def unit_links(shape):
    return np.tile(np.eye(3, dtype=complex), (int(np.prod(shape)), len(shape), 1, 1))


def dense_ln_det(shape, links, mass, mu):
    sign, ln_abs = np.linalg.slogdet(dense_dirac(shape, links, mass, mu))
    return ln_abs + 1j * np.angle(sign)


def dense_traces(shape, links, mass, mu):
    """Tr D⁻¹ and Tr D⁻¹ ∂D/∂μ. D is a sum of 1, e^μ and e^−μ, so the difference is exact."""
    inverse = np.linalg.inv(dense_dirac(shape, links, mass, mu))
    above, below = (dense_dirac(shape, links, mass, mu + step) for step in (1, -1))
    return np.array([inverse.trace(), (inverse.T * (above - below)).sum() / (2 * np.sinh(1))])
