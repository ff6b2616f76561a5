"""The Hermitian parts of D and of D(mu) D(-mu)†, against dense matrices."""

import math
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.errors import InputError
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue
from support.comparisons import assert_close
from support.fields import random_field
from support.mpi import ROOT, run_python
from support.wilson import dense_wilson, some_spinors, wilson_case

SPLITS = ["direct", "paired"]


def dense_parts(shape, mass, mu, name):
    links = random_field(shape)[1]
    k = dense_wilson(shape, links, mass, mu)
    if name == "paired":
        k = k @ dense_wilson(shape, links, mass, -mu).conj().T
    return np.array([(k + k.conj().T) / 2, (k - k.conj().T) / 2j])


@settings(max_examples=12)
@given(st.sampled_from([(2,), (6,), (4, 2), (2, 2, 2)]), st.sampled_from(SPLITS), st.floats(-1, 1))
def test_parts_are_those_of_the_dense_matrix(shape, name, mu):
    parts = dense_parts(shape, -0.3, mu, name)
    with closing(wilson_case(shape, -0.3, mu)[0]) as dirac:
        assert_close(dirac.split(name).dense(), parts, atol=1e-12)
        assert dirac.split(name).trace_b() == pytest.approx(parts[1].trace().real, abs=1e-10)


@pytest.mark.parametrize("name", SPLITS)
@pytest.mark.parametrize("shape", [(6,), (2, 4)])
def test_slepc_finds_a_positive_up_to_the_safe_mu(shape, name):
    mu = 0.999 * math.log(1.3)
    with closing(wilson_case(shape, 0.3, mu)[0]) as dirac:
        lowest = extreme_eigenvalue(dirac.split(name).matrix("A"), "smallest")
    assert lowest == pytest.approx(np.linalg.eigvalsh(dense_parts(shape, 0.3, mu, name)[0])[0])
    assert lowest > 0


@pytest.mark.parametrize("name", SPLITS)
@pytest.mark.parametrize("shape", [(4,), (2, 2, 2, 2)])
def test_force_is_the_derivative_of_the_forms(shape, name):
    with closing(wilson_case(shape, 0.3, 0.25)[0]) as dirac:
        split, phi = dirac.split(name), some_spinors(dirac, 3)
        force, direction = Momenta(dirac.field), Momenta(dirac.field)
        direction.refresh(Stream(1))
        split.kick(force, phi, split.apply(phi)[1], 0.7, 1.0)

        def action_after(step):
            direction.drift(step)
            a_phi, b_phi = split.apply(phi)[0]
            return np.vdot(phi, a_phi - 0.7 * b_phi).real

        difference = (action_after(1e-5) - action_after(-2e-5)) / 2e-5
        assert -np.vdot(force.values, direction.values) == pytest.approx(difference, rel=1e-6)


def test_an_unknown_split_is_refused():
    with closing(wilson_case((4,), 0.3, 0)[0]) as dirac, pytest.raises(InputError, match="even-o"):
        dirac.split("even-odd")


SPLIT_LATTICE = """
import sys
import numpy as np
sys.path.insert(0, sys.argv[1])
from dos_petsc.fermions.wilson.operator import WilsonOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.runtime.engine import MPI
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum
from support.dense_spectral import random_links
from support.mpi import ROOT, run_python
from support.wilson import dense_wilson

for grid in ((2, 1), (1, 2)):
    lattice = Lattice((4, 4), MPI.COMM_WORLD, grid)
    thin = GaugeField(lattice, random_links((4, 4), np.random.default_rng(1))[lattice.sites])
    dirac = WilsonOperator(StoutField(thin, 2, 0.1), -0.2, 0.1)
    links = lattice.gather(dirac.field.links)
    d, mirrored, at_theta = (dense_wilson((4, 4), links, -0.2, mu) for mu in (0.1, -0.1, 0.2j))
    k = d @ mirrored.conj().T
    split, spectrum = dirac.split("paired"), ReducedSpectrum(dirac)
    assert np.allclose(np.tensordot([1, 1j], split.dense(), 1), k)
    lowest = np.linalg.eigvalsh(k + k.conj().T)[0] / 2
    assert np.isclose(extreme_eigenvalue(split.matrix("A"), "smallest"), lowest)
    assert np.isclose(spectrum.ln_det(0.8), np.linalg.slogdet(at_theta)[1])
    spectrum.close()
    dirac.close()
    lattice.close()
print("agreed")
"""


@pytest.mark.slow
def test_two_ranks_and_stout_links_give_the_dense_split_and_determinant():
    assert run_python(SPLIT_LATTICE, ROOT / "tests", ranks=2).stdout.count("agreed") == 2
