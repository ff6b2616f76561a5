"""A derived value keeps every kind of error, and no imaginary part is dropped."""

import itertools
from contextlib import closing

import numpy as np
import pytest

import dos_petsc as dos
from dos_petsc.errors import InputError
from dos_petsc.estimates import Estimates
from dos_petsc.stats.propagation import propagate
from dos_petsc.stats.statistics import autocorrelation, mean


@pytest.mark.parametrize("size", [0.1, 1e-9, 1e-18])
def test_the_identity_keeps_both_errors_however_small(size):
    inputs = Estimates.independent([3.0, -40.0, 0.0], size, [2 * size, 0, size])
    found = propagate(lambda values: values, inputs)
    assert found.error == pytest.approx(inputs.error, rel=1e-4, abs=0)
    assert found.systematic == pytest.approx(inputs.systematic, rel=1e-4, abs=0)


def test_the_systematic_error_is_that_of_the_worst_signs():
    inputs = Estimates.independent([1.0, 2.0, 4.0], 0.0, [0.1, 0.1, 0.3])
    matrix = np.array([[1, -1, 0], [1, 1, 0], [1, -2, 1]])
    biases = np.array(list(itertools.product([1, -1], repeat=3))) * inputs.systematic
    found = propagate(lambda values: matrix @ values, inputs)
    assert found.systematic == pytest.approx(np.abs(biases @ matrix.T).max(axis=0))


def test_a_systematic_error_survives_where_the_slope_vanishes():
    assert propagate(np.square, Estimates.independent(0, 0, 0.5)).systematic == pytest.approx(0.25)


def test_an_unresolved_row_spoils_only_what_depends_on_it():
    inputs = Estimates.independent([1.0, 2.0, 3.0], 0.1, 0.2).only([True, True, False])
    assert propagate(np.diff, inputs).systematic == pytest.approx([0.4, np.nan], nan_ok=True)


def test_loaded_results_keep_their_errors_and_cover_the_closed_form(tmp_path):
    run = {
        "lattice": {"shape": [4, 4]},
        "fermions": {"mass": 0.1},
        "gauge": {"field": "free"},
        "canonical": {"intervals": 2, "max_n": 4},
    }
    dos.run(run, tmp_path, report=False)
    exact = dos.solve_exactly(run).estimates("canonical", "ln_z").value
    ln_z = dos.load_results(tmp_path).estimates("canonical", "ln_z", "ffa")
    assert ln_z.resolved.all() and ln_z.systematic.max() > 10 * ln_z.error.max()
    assert propagate(np.array, ln_z).total_error == pytest.approx(ln_z.total_error, rel=1e-3)
    steps = propagate(np.diff, ln_z)
    assert np.all(np.abs(steps.value - np.diff(exact)) < 3 * steps.total_error)

    (tmp_path / "covariances.npz").unlink()
    bounded = propagate(np.diff, dos.load_results(tmp_path).estimates("canonical", "ln_z", "ffa"))
    assert bounded.error == pytest.approx(ln_z.error[1:] + ln_z.error[:-1], rel=1e-3, abs=1e-15)


def flat_density():
    x = np.random.default_rng(1).random(500)
    return dos.fit_density([0, 1], [dos.RestrictedChain(0, 0.0, x)])


def free_spectrum(theta):
    field = dos.GaugeField(dos.Lattice((2, 2)))
    with (
        closing(dos.DiracOperator(field, 0.1)) as dirac,
        closing(dos.ReducedSpectrum(dirac)) as spectrum,
    ):
        return spectrum.ln_det(theta)


@pytest.mark.filterwarnings("ignore:Casting complex")
@pytest.mark.parametrize(
    "call",
    [
        mean,
        autocorrelation,
        Estimates.independent,
        lambda z: mean(list(z)),
        lambda z: dos.fit_density([-1, 1], [dos.RestrictedChain(0, 0.0, z)]),
        lambda z: flat_density().estimate(lambda moments: moments["1"], [1.0]),
        lambda z: flat_density().estimate(lambda moments: moments["1"].real, z),
        lambda z: flat_density().ln_rho(z),
        free_spectrum,
        lambda z: dos.DiracOperator(dos.GaugeField(dos.Lattice((2, 2))), z[1]),
        lambda z: mean(np.array(list(z), dtype=object)),
        lambda z: propagate(lambda values: values * z, mean(z.real)),
    ],
)
def test_an_imaginary_part_is_refused(call):
    with pytest.raises(InputError, match="must be real"):
        call(np.exp(1j * np.arange(20)))


def test_real_numbers_of_complex_type_are_taken():
    z = np.arange(5) * np.exp(1j * np.arange(5))
    assert mean(z * z.conj()).value == pytest.approx(6)
