"""The random ratio of Wilson determinants, by which the centre move is accepted."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.determinant.ratio import DenseRatio, ratio_for
from dos_petsc.solvers.determinant.slice_ratio import SliceRatio
from support.fields import dagger
from support.wilson import wilson_case

MASS, MU, SHIFT = -0.2, 0.1j, 0.9


def before_and_after(shape, roughness):
    dirac, before = wilson_case(shape, MASS, MU, roughness=roughness)
    return (
        dirac,
        before,
        wilson_case(shape, MASS, MU + 1j * SHIFT / shape[-1], roughness=roughness)[1],
    )


@pytest.mark.parametrize("power", [1, 2, 5])
@pytest.mark.parametrize("shape", [(6,), (4, 2), (2, 2, 2, 4)])
def test_one_step_against_dense_algebra(shape, power):
    dirac, before, after = before_and_after(shape, 0.5)
    on_slice = np.repeat(dirac.lattice.coordinates[:, -1] == 0, dirac.components)
    g, g_after = (np.linalg.inv(d)[np.ix_(on_slice, on_slice)] for d in (before, after))
    values, vectors = np.linalg.eigh(dagger(r := g_after @ np.linalg.inv(g)) @ r)
    exact = np.linalg.slogdet(after)[1] - np.linalg.slogdet(before)[1]
    assert -np.log(values).sum() / 2 == pytest.approx(exact)

    shares = [1.0] * (power // 2) + [0.5] * (power % 2)
    eta = dirac.noise(Stream(1), "ratio/0", dirac.lattice.sites, len(shares))
    weights = abs(eta.reshape(len(shares), -1)[:, on_slice] @ vectors.conj()) ** 2
    expected = -sum(row @ (values**share - 1) for row, share in zip(weights, shares, strict=True))
    with closing(SliceRatio(dirac, power, "centre_", 1)) as ratio:
        assert ratio.ln(SHIFT, Stream(1)) == pytest.approx(expected, abs=2e-6)
    assert dirac.mu == MU


def pull_of_the_mean(power):
    dirac, before, after = before_and_after((2, 4), 0.3)
    exact = power * (np.linalg.slogdet(after)[1] - np.linalg.slogdet(before)[1])
    assert DenseRatio(dirac, power).ln(SHIFT, Stream(1)) == pytest.approx(exact)
    with closing(SliceRatio(dirac, power, "centre_", 4)) as ratio:
        w = np.exp([ratio.ln(SHIFT, Stream(1, 0, n)) - exact for n in range(100)])
    return (w.mean() - 1) / (w.std() / np.sqrt(len(w)))


def test_the_mean_is_the_ratio():
    assert abs(pull_of_the_mean(2)) < 4


def test_noise_of_the_wrong_width_is_caught(monkeypatch):
    draw = Stream.spinors
    monkeypatch.setattr(Stream, "spinors", lambda *arguments: 0.5**0.5 * draw(*arguments))
    assert 4 < abs(pull_of_the_mean(2)) < np.inf


@pytest.mark.parametrize(("shape", "kind"), [((8, 4), DenseRatio), ((10, 4), SliceRatio)])
def test_the_choice_by_volume(shape, kind):
    with closing(ratio_for(wilson_case(shape, MASS, MU)[0], 2, "centre_")) as ratio:
        assert isinstance(ratio, kind)
