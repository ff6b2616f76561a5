"""What counts as resolved, which estimator is best, and the analysis of unfinished runs."""

from dataclasses import replace

import numpy as np
import pytest

from dos_petsc.estimates import Estimates
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical import analysis as canonical
from dos_petsc.methods.canonical import compare
from dos_petsc.methods.canonical.moments import fourier_sums
from dos_petsc.methods.canonical.sums.tables import canonical_table
from dos_petsc.stats.propagation import propagate
from support.canonical import make_run, sample


def table_of(moments, error, max_n=12):
    """The table of an estimator that finds these Z_N / Z_0, and zero beyond, with one error."""

    def estimate(function, n):
        values = np.append(moments, np.zeros(len(n)))[: len(n)]
        return propagate(
            lambda z: function({"1": z + 0j}), Estimates.independent(values, error * (n > 0))
        )

    run = make_run([8, 4], 0.5, max_n=max_n)
    return canonical_table(run, fourier_sums(run, estimate, []))


@pytest.mark.parametrize(
    ("moments", "rows"),
    [
        ([1, 0.5, 0.1, 0.0029, 0.05], 3),  # nothing counts after the first moment that is noise
        ([1, 0.5, -0.1, 0.05], 2),
        ([1, 0.5, 0.1, 0.01, 0.005, 0.005], 4),  # a plateau of noise after a steep fall
        ([1, 0.5, 0.1, 0.01, 0.009, 0.009], 6),  # one that is too high for noise
        (0.7 ** np.arange(30), 13),
    ],
)
def test_a_moment_in_the_noise_and_all_later_ones_are_unresolved(moments, rows):
    table = table_of(moments, 0.001)
    assert list(table["n"]) == list(range(13))
    assert list(table["ln_z"].resolved) == [True] * rows + [False] * (13 - rows)
    assert table["free_energy"].value[:rows] == pytest.approx(-np.log(moments[:rows]) / 32)


def test_the_best_estimator_reaches_furthest_or_else_has_the_least_error():
    moments = [1, 0.5, 0.1, 0.01]
    rough, fine, finer = (table_of(moments, error) for error in (0.01, 0.001, 0.0001))
    assert compare.reach(rough)[0] == 2
    assert compare.reach(fine, precision=0.05)[0] == 2
    assert compare.best({"a": rough, "b": fine}) == "b"
    assert compare.best({"a": finer, "b": fine}) == "a"


def test_only_estimators_that_disagree_draw_a_warning():
    one, near, far = (table_of([1, 0.5, z], 0.001) for z in (0.1, 0.103, 0.11))
    assert compare.disagreements({"a": one, "b": near}) == []
    [warning] = compare.disagreements({"a": one, "b": far})
    assert "ln_z at N = 2" in warning


@pytest.mark.parametrize("sampler", ["stratified", "metropolis"])
def test_an_unfinished_run_gives_the_density_so_far_and_no_sums(sampler):
    names = ["ffa", "llr", "histogram"]
    samples = sample(
        make_run([4, 4], 0.5, intervals=3, lambdas=1, estimators=names, sampler=sampler)
    )
    stages = {
        "main": [
            *samples.stages["main"][:2],
            ChainSamples(samples.stages["main"][2].parameters, {}),
        ],
        "llr": [ChainSamples(chain.parameters, {}) for chain in samples.stages["llr"]],
    }
    analysis = canonical.analyze(replace(samples, stages=stages, finished=False))
    assert list(analysis.tables["density"]["ffa"]["ln_rho"].resolved) == [True, True, True, False]
    assert not any(table["ln_z"].resolved.any() for table in analysis.tables["canonical"].values())
    assert all(any(text.startswith(name) for text in analysis.warnings) for name in names)
