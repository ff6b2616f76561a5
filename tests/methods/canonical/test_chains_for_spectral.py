"""Where the chains of `canonical.chains` have θ."""

import numpy as np
import pytest

from dos_petsc.io.runfile import load_run
from support.canonical import sample

THEORIES = {
    "qcd": ({"gauge": {"beta": 3.0}}, np.pi / 3),
    "thirring": ({"four_fermi": {"model": "thirring", "coupling": 0.3}}, np.pi),
    "gross-neveu": ({"four_fermi": {"model": "gross-neveu", "coupling": 0.3}}, 0),
}


@pytest.mark.parametrize("theory", THEORIES)
def test_they_span_all_theta_unless_there_is_no_sign_problem(theory):
    tables, largest = THEORIES[theory]
    run = {
        "lattice": {"shape": [2, 4]},
        "fermions": {"mass": 0.5, "flavors": 2},
        "hmc": {"thermalization": 10},
        "canonical": {"chains": 1, "measurements": 100, "max_n": 3},
    }
    [chain] = sample(load_run(run | tables)).stages["main"]
    theta = chain.series["theta"]
    assert 0 <= theta.min() <= 0.2 * largest and 0.8 * largest <= theta.max() <= largest
    assert "condensate" not in chain.series
