"""The reduced matrix of Wilson quarks against dense determinants."""

from contextlib import closing, contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.errors import ConvergenceError, RunError
from dos_petsc.fermions.whole import WholeTransfer
from dos_petsc.fermions.wilson import reduced
from dos_petsc.fermions.wilson.operator import WilsonOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum
from support.dense_spectral import random_links
from support.wilson import dense_wilson


@contextmanager
def spectrum_of(shape, mass, links):
    with closing(Lattice(shape)) as lattice:
        field = GaugeField(lattice, links[lattice.sites])
        dirac = WilsonOperator(field, mass, 0.3j)
        with closing(dirac), closing(ReducedSpectrum(dirac)) as spectrum:
            yield spectrum, isinstance(dirac.reduced_matrix().transfer(), WholeTransfer)


def links_on(shape, seed=1, roughness=np.inf):
    if roughness == 0:
        return np.tile(np.eye(3, dtype=complex), (np.prod(shape), len(shape), 1, 1))
    return random_links(shape, np.random.default_rng(seed), roughness)


def assert_matches_dense(spectrum, shape, links, mass, theta):
    here, above, below = (
        dense_wilson(shape, links, mass, 1j * (theta + step) / shape[-1])
        for step in (0, 1e-4, -1e-4)
    )
    inverse, (sign, ln_det) = np.linalg.inv(here), np.linalg.slogdet(here)
    slope = np.sum(inverse.T * (above - below)).real / 2e-4
    assert spectrum.sign(theta) == pytest.approx(sign)
    assert spectrum.ln_det(theta) == pytest.approx(ln_det + 1j * np.pi * (sign.real < 0), abs=1e-7)
    assert spectrum.trace_inverse(theta) == pytest.approx(inverse.trace().real, rel=1e-6, abs=1e-7)
    assert spectrum.slope(theta) == pytest.approx(slope, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("shape", [(2,), (6,), (6, 2), (2, 4), (4, 2, 2), (2, 2, 2, 2), (2, 24)])
def test_both_forms_match_the_dense_matrix(shape, whole, monkeypatch):
    if whole:
        monkeypatch.setattr(reduced, "decaying_modes", lambda *_: None)
    links, mass = links_on(shape), 0.4 - 0.3 * len(shape)
    with spectrum_of(shape, mass, links) as (spectrum, is_whole):
        assert is_whole == whole
        assert_matches_dense(spectrum, shape, links, mass, 0.7)
        assert spectrum.modes().ln_xi.real.max() < 0


@settings(max_examples=8)
@given(st.integers(0, 999), st.floats(-1.9, 1), st.sampled_from([0.3, np.inf]), st.floats(-7, 7))
def test_any_mass_gives_the_determinant_with_its_sign(seed, mass, roughness, theta):
    links = links_on((4, 4), seed, roughness)
    with spectrum_of((4, 4), mass, links) as (spectrum, _):
        assert_matches_dense(spectrum, (4, 4), links, mass, theta)


@pytest.mark.parametrize(("shape", "mass"), [((4, 4), 0.0), ((4, 8), -0.5), ((2, 2, 4), -1.5)])
def test_free_quarks_at_and_beyond_the_critical_mass(shape, mass):
    links = links_on(shape, roughness=0)
    with spectrum_of(shape, mass, links) as (spectrum, is_whole):
        assert is_whole and spectrum.is_positive()
        assert_matches_dense(spectrum, shape, links, mass, 2.0)
        ln_xi, _, ln_scale, _ = spectrum.modes()
        halved = ln_scale + 2 * np.log(np.abs(1 + np.exp(ln_xi + 2j))).sum()
        assert halved == pytest.approx(spectrum.ln_det(2.0))


def test_a_determinant_that_changes_sign_has_no_modes_but_those_of_its_square():
    shape, mass, theta = (4, 2), -1.2, np.linspace(-3, 3, 13)
    found = 0
    for seed in range(2):
        links = links_on(shape, seed)
        signs = [np.linalg.slogdet(dense_wilson(shape, links, mass, 0.5j * x))[0] for x in theta]
        with spectrum_of(shape, mass, links) as (spectrum, _):
            assert spectrum.sign(theta) == pytest.approx(signs)
            if min(np.real(signs)) < 0:
                found += 1
                assert not spectrum.is_positive()
                assert len(spectrum.squared_modes().ln_xi) == 24
                with pytest.raises(RunError, match="negative at some theta"):
                    spectrum.modes()
    assert found


def test_a_zero_mode_of_the_spatial_wilson_term_is_named():
    with (
        pytest.raises(ConvergenceError, match="mass = -1"),
        spectrum_of((4, 4), -1.0, links_on((4, 4), roughness=0)),
    ):
        pass
