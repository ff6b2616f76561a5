"""Wilson quarks on a lattice that two ranks share, against the same on one rank."""

from support.mpi import run_python

PROGRAM = """
from contextlib import closing
import numpy as np
from dos_petsc import MPI, DiracOperator, DiracSolver, GaugeField, Lattice, Stream, ln_det
from dos_petsc.actions.terms import determinant_term
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.solvers.determinant.sign import determinant_sign
from dos_petsc.solvers.determinant.slice_ratio import SliceRatio

def findings(lattice):
    field = GaugeField(lattice)
    field.randomize(Stream(1))
    dirac = DiracOperator(field, -0.2, 0.3j, "wilson")
    b = dirac.noise(Stream(2), "source", lattice.sites, 1)
    with closing(dirac), closing(DiracSolver(dirac)) as solver:
        found = [lattice.gather(solver.solve(b)[0]), ln_det(dirac), determinant_sign(dirac)]
        with closing(SliceRatio(dirac, 2, "centre_", 1)) as ratio:
            found.append(ratio.ln(0.5, Stream(3)))
        with closing(determinant_term(dirac, 3)) as action:
            action.refresh(Stream(4))
            force = Momenta(field)
            found += [action.value(), action.kick(force, 1.0), lattice.gather(force.values)]
    return found

for shape, grid in (((8, 4), (1, 2)), ((2, 4, 2, 4), (1, 2, 1, 1))):
    with closing(Lattice(shape, MPI.COMM_WORLD, grid)) as split:
        for ours, serial in zip(findings(split), findings(Lattice(shape)), strict=True):
            assert np.allclose(ours, serial, rtol=1e-7, atol=1e-6)
print("agree")
"""


def test_two_ranks_give_the_serial_results():
    assert run_python(PROGRAM, ranks=2).stdout.count("agree") == 2
