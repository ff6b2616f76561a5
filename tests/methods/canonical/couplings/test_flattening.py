"""Where `flatten` puts the rungs and the ladders."""

import numpy as np
import pytest
from scipy import stats

import dos_petsc as dos
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical import flattening
from dos_petsc.model.couplings import Couplings

SIGMA = 3.0


def tails_reached(couplings):
    """How often the end rungs pass 2.5 σ outwards, over how often plain chains do.

    S is Gaussian, so d⟨S⟩/d factor = −σ², and a restraint multiplies two Gaussians.
    """
    ends = sorted(couplings.values, key=couplings.factor)[:: len(couplings.values) - 1]
    means = [-(SIGMA**2) * couplings.factor(value) for value in ends]
    pilot = [
        ChainSamples({"coupling": value}, {"s": mean + SIGMA * np.array([-1, 1])})
        for value, mean in zip(ends, means, strict=True)
    ]
    found, ratios = flattening.restraints(couplings, pilot), []
    for value, mean, outwards in zip(ends, means, (1, -1), strict=True):
        stiffness, centre = found[value]
        variance = 1 / (SIGMA**-2 + stiffness)
        shift = outwards * stiffness * (centre - mean) * variance
        ratios.append(stats.norm.sf(2.5 * SIGMA, shift, variance**0.5) / stats.norm.sf(2.5))
    return np.array(ratios)


@pytest.mark.parametrize("divides", [False, True])
def test_the_end_rungs_reach_the_outer_tails_of_their_couplings(divides, monkeypatch):
    couplings = Couplings("gauge.beta", (2.0, 0.5, 1.0), True, (("s", 1.0),), divides)
    assert (tails_reached(couplings) > 1).all()
    monkeypatch.setattr(flattening, "OVERHANG", 0)
    assert (tails_reached(couplings) < 0.1).all()


@pytest.mark.parametrize(("flatten", "fixed"), [(True, 1), (False, 0)])
def test_half_of_the_ladders_that_flatten_stay_at_theta_zero(flatten, fixed, tmp_path, monkeypatch):
    monkeypatch.setattr(flattening, "PILOT_MEASUREMENTS", 5)
    run = {
        "lattice": {"shape": [2, 2]},
        "fermions": {"mass": 0.5, "flavors": 2},
        "gauge": {"beta": [2.0, 3.0]},
        "hmc": {"thermalization": 5},
        "canonical": {"chains": 3, "flatten": flatten, "measurements": 5, "max_n": 3},
    }
    dos.run(run, tmp_path, report=False)
    rungs = dos.read_samples(tmp_path).stages["main"]
    at_zero = [not rung.series["theta"].any() for rung in rungs]
    assert at_zero == 2 * (3 - fixed) * [False] + 2 * fixed * [True]
