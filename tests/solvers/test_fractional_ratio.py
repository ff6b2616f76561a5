"""The centre move's ratio at fractional powers, against dense algebra and detailed balance."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.errors import ConvergenceError
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.determinant.ratio import (
    DenseRatio,
    FractionalRatio,
    PseudofermionRatio,
    exceeds,
    ratio_for,
)
from dos_petsc.stats import statistics
from dos_petsc.stats.propagation import propagate
from support.estimates import join
from support.rooted import dense_schur, matrix_power
from support.solver_cases import dense_ln_det, operator, some_links, unit_links


@pytest.mark.parametrize(
    ("shape", "mass", "power"),
    [((4, 6), 0.3, 0.5), ((4, 2), 0.01, 0.25), ((2, 2, 4), 0.1, 1.5), ((4,), 50.0, 0.5)],
)
def test_one_step_against_dense_algebra(shape, mass, power):
    links, start, shift = some_links(shape, 0.2), 0.1j, 0.7
    with (
        operator(shape, links, mass, start) as dirac,
        closing(FractionalRatio(dirac, power, "centre_", 1)) as ratio,
    ):
        found = ratio.ln(shift, Stream(1))
        assert dirac.mu == start
        phi = ratio._heat_bath(Stream(1), "ratio/0")
        time = np.repeat(dirac.lattice.coordinates[dirac.lattice.even, -1], 3)
        wall, step = time < 2, 1j * shift / shape[-1]
        before, after = (
            np.linalg.inv(dense_schur(dirac, links, mu))[np.ix_(wall, wall)]
            for mu in (start, start + step)
        )
    twist, root = np.exp(-step * time[wall]), matrix_power(before, -0.5)
    matrix = root @ (twist.conj()[:, None] * after * twist) @ root
    ln_dets = [dense_ln_det(shape, links, mass, mu).real for mu in (start, start + step)]
    assert np.linalg.slogdet(matrix)[1] == pytest.approx(ln_dets[0] - ln_dets[1], abs=1e-9)
    eta = matrix_power(before, 0.5) @ phi.reshape(len(phi), -1)[:, wall].T
    expected = np.vdot(eta, eta - matrix_power(matrix, power / len(phi)) @ eta).real
    assert found == pytest.approx(expected, abs=1e-6)


def balance_pull(shape, mass, power, steps, draws=100):
    """Detailed balance: the chances to go from one angle to another and back give the ratio."""
    links, angles, chances = some_links(shape, roughness=0.1), np.array([1.5, 2.5]), []
    for way, (start, end) in enumerate((angles, angles[::-1])):
        with (
            operator(shape, links, mass, 1j * start / shape[-1]) as dirac,
            closing(FractionalRatio(dirac, power, "centre_", steps)) as ratio,
        ):
            ln_w = [ratio.ln(end - start, Stream(1, way, step)) for step in range(draws)]
            exact = -DenseRatio(dirac, power).ln(end - start, Stream(1))
        chances.append(statistics.mean(np.exp(np.minimum(ln_w, 0)), independent=True))
    found = propagate(lambda p: np.log(p[0] / p[1]), join(chances))
    assert found.error[0] < abs(exact) / 6
    return abs(found.value[0] - exact) / found.error[0]


@pytest.mark.parametrize("case", [((4, 6), 0.3, 0.5, 6), ((2, 2, 4), 0.9, 1.5, 1)])
def test_detailed_balance(case):
    assert balance_pull(*case) < 4


def test_a_fraction_of_the_plain_change_of_action_is_caught(monkeypatch):
    """q (M − 1) agrees with M^q − 1 to first order only."""
    monkeypatch.setattr(
        "dos_petsc.solvers.lanczos.mean_power", lambda rows, q: 1 + q * (1 / rows[0][0] - 1)
    )
    assert balance_pull((8, 4), 0.05, 0.25, 1) > 4


def test_detailed_balance_in_one_long_step():
    assert balance_pull((8, 4), 0.05, 0.25, 1) < 4


@pytest.mark.parametrize(("kind", "power"), [(PseudofermionRatio, 1), (FractionalRatio, 0.5)])
def test_each_determinant_has_noise_of_its_own(kind, power, monkeypatch):
    """The mean of w₁ w₂ is the product of the ratios only if the two are independent."""
    found, ln = [], kind.ln
    monkeypatch.setattr(kind, "ln", lambda *given: found.append(ln(*given)) or found[-1])
    with (
        operator((4, 4), some_links((4, 4), 0.2), 0.2, 0.1j) as dirac,
        closing(kind(dirac, power, "centre_", 1)) as ratio,
    ):
        exceeds(-100.0, [(ratio, 0.9), (ratio, 0.9)], Stream(1))
    first, second = found
    assert abs(first - second) > 1e-3


def test_a_coarse_first_look_changes_no_decision():
    with (
        operator((8, 4), some_links((8, 4), 0.2), 0.05, 0.1j) as dirac,
        closing(FractionalRatio(dirac, 1.5, "centre_", 4)) as ratio,
    ):
        factors = [(DenseRatio(dirac, 0.5), -0.4), (ratio, 0.9)]
        for stream in map(Stream, range(4)):
            coarse, fine = (ratio.ln(0.9, stream.branch(1), error) for error in (0.3, 1e-6))
            assert 1e-4 < fine - coarse < 0.3
            total = fine + factors[0][0].ln(-0.4, stream)
            for gap in (-1.0, -1e-5, 1e-5, 1.0):
                assert exceeds(total - gap, factors, stream) == (gap > 0)


def test_a_quadrature_that_does_not_converge(monkeypatch):
    monkeypatch.setattr("dos_petsc.solvers.lanczos._MOST_NODES", 2)
    with (
        operator((4, 4), some_links((4, 4)), 0.1, 0.1j) as dirac,
        closing(FractionalRatio(dirac, 0.5, "centre_", 1)) as ratio,
    ):
        with pytest.raises(ConvergenceError, match="-centre_steps"):
            ratio.ln(1.0, Stream(1))
        assert dirac.mu == 0.1j


@pytest.mark.parametrize(
    ("shape", "power", "kind"),
    [
        ((32, 2), 0.5, DenseRatio),
        ((34, 2), 0.5, FractionalRatio),
        ((32, 2), 2.0, PseudofermionRatio),
    ],
)
def test_the_choice_by_volume_and_power(shape, power, kind):
    with (
        operator(shape, unit_links(shape), 0.5) as dirac,
        closing(ratio_for(dirac, power, "centre_")) as ratio,
    ):
        assert type(ratio) is kind
