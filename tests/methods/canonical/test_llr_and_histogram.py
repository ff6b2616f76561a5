"""The parts that `llr` and `histogram` do not share with `ffa`."""

from types import SimpleNamespace

import numpy as np
import pytest

from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.histogram import analysis as histogram
from dos_petsc.methods.canonical.estimators.llr.search import Search
from support.canonical import make_run


def test_a_row_of_llr_holds_the_lambda_at_which_it_was_sampled():
    """The next λ depends on this row's θ, and would bias the fit."""
    chain = SimpleNamespace(lam=1.0, position=lambda: 0.4)
    chain.step = lambda index: {"sampled_at": chain.lam}
    search = Search(chain, 0.0, 0.5, head_start=2)
    rows = [search.step(index) for index in range(3)]
    assert [row["lam"] for row in rows] == [row["sampled_at"] for row in rows]
    newton = 12 * (0.4 - 0.25) / 0.5**2
    assert [row["lam"] for row in rows] == pytest.approx(1 - newton * np.cumsum([0, 1 / 3, 1 / 4]))


def test_the_histogram_gives_the_density_at_every_edge_and_at_both_ends():
    run = make_run([4], 0.2, "dynamic", intervals=[0, 0.2, 0.6, np.pi / 3], max_n=3)
    rng = np.random.default_rng(1)
    theta = rng.uniform(0, np.pi / 3, 60_000)
    theta = theta[rng.uniform(size=len(theta)) < np.exp(0.5 * (np.cos(3 * theta) - 1))]
    chain = ChainSamples({}, {"theta": theta, "condensate": np.ones_like(theta)})
    table = histogram.analyze(run, [chain]).tables["density"]["histogram"]
    found, exact = table["ln_rho"], 0.5 * (np.cos(3 * table["x"]) - 1)
    assert (found.total_error < 0.06).all()
    assert (np.abs(found.value - exact) <= 4 * found.total_error).all()
