"""Dense K and its powers, and what a rooted theory computes on a lattice cut in any way."""

import json
import sys
from contextlib import closing

import numpy as np

from dos_petsc.actions.rational import RationalAction
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import MPI
from dos_petsc.solvers.determinant.ratio import FractionalRatio
from support.dense_spectral import dense_dirac
from support.solver_cases import operator, petsc_options, some_links


def dense_schur(dirac, links, mu=None):
    """K from the formula for D, in the order of a serial lattice's even sites."""
    lattice = dirac.lattice
    rows = (3 * lattice.sites[lattice.even, None] + np.arange(3)).ravel()
    dense = dense_dirac(lattice.shape, links, dirac.mass, dirac.mu if mu is None else mu)[rows]
    return dense @ dense.conj().T


def matrix_power(matrix, power):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.conj().T


def findings(shape, grid=None, options=None):
    """The rough force and ∂S/∂θ, the action, the precise force and ∂S/∂θ, and a centre step."""
    with (
        petsc_options(options or {}),
        operator(shape, some_links(shape, 0.5), 0.2, 0.1j, MPI.COMM_WORLD, grid) as dirac,
        closing(RationalAction(dirac, 0.75)) as action,
        closing(FractionalRatio(dirac, 0.75, "centre_", 1)) as ratio,
    ):
        action.refresh(Stream(1))
        rough, precise = Momenta(dirac.field), Momenta(dirac.field)
        found = [action.kick(rough, 1.0), rough.energy(), action.value()]
        return [*found, action.kick(precise, 1.0), precise.energy(), ratio.ln(0.5, Stream(2))]


if __name__ == "__main__":
    results = [findings(tuple(shape), *rest) for shape, *rest in json.loads(sys.argv[1])]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
