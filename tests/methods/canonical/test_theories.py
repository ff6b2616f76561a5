"""All five estimators on several masses, unequal charges and roots, with dynamic links.

The reference values are of one-dimensional QCD at N_T = 4, from dense matrices.
"""

import numpy as np
import pytest

from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.analysis import analyze
from support.canonical import sample, squeezed
from support.theories import quark, tables

ESTIMATORS = ["ffa", "number", "spectral", "llr", "histogram"]
ISOSPIN = [-2.6557709, -1.25761558, -1.70946635, -1.33776164, -0.793366203]
CASES = {
    "two masses": {
        "fermions": [quark("light", 0.2, 2), quark("strange", 0.6, 1)],
        "canonical": {
            "n": [0, 3, 6, 9],
            "ln_z": [0, -1.4449933, -5.23670548, -12.6698688],
            "condensate": [-6.32724181, -4.6640647, -2.44989656, 0],
            "condensate_light": [-3.92965564, -2.37197053, -0.437264191, 0],
            "condensate_strange": [-2.39758618, -2.29209417, -2.01263237, 0],
        },
        "grand_canonical": {
            "mu": [0.15],
            "quark_number": [2.00508814],
            "condensate": [-5.12586912],
            "condensate_light": [-2.81518279],
            "condensate_strange": [-2.31068634],
        },
    },
    "isospin": {
        "fermions": [quark("up", 0.3, 1), quark("down", 0.3, 1, charge=-1)],
        "canonical": {
            "n": [0, 1, 2, 3, 4],
            "ln_z": [0, -2.87443771, -2.36963578, -2.96344823, -4.75830727],
            "condensate": [-5.31154181, -2.51523116, -3.41893269, -2.67552328, -1.58673241],
            "condensate_up": ISOSPIN,
            "condensate_down": ISOSPIN,
        },
        "grand_canonical": {
            "mu": [0.2],
            "quark_number": [1.60582771],
            "condensate": [-3.68434178],
            "condensate_up": [-1.84217089],
            "condensate_down": [-1.84217089],
        },
    },
    "rooted": {
        "fermions": {"mass": 0.3, "flavors": 0.5},
        "canonical": {
            "n": [0, 3],
            "ln_z": [0, -4.75412318],
            "condensate": [-1.3871502, 1.40050457],
        },
        "grand_canonical": {
            "mu": [0.1],
            "quark_number": [0.0754354611],
            "condensate": [-1.30302797],
        },
    },
}


def sampled(name, **options):
    case = CASES[name]
    options |= {"max_n": case["canonical"]["n"][-1], "mu": case["grand_canonical"]["mu"]}
    text = tables([4], case["fermions"], {"field": "dynamic"}, canonical=options)
    return sample(load_run(text | {"seed": 1, "hmc": {"thermalization": 30}}))


def pulls(analysis, name, estimator):
    """Of every resolved value, in units of its total error."""
    found = []
    for section in ("canonical", "grand_canonical"):
        table = analysis.tables[section][estimator]
        (label, rows), *columns = CASES[name][section].items()
        assert list(table[label]) == rows
        for column, exact in columns:
            ours = table[column]
            found += [*((ours.value - exact) / (ours.total_error + 1e-7))[ours.resolved]]
    assert analysis.tables["canonical"][estimator]["condensate"].resolved[0]
    return np.abs(found)


def doubled(samples, key):
    """What chains would measure with the wrong power of det D."""
    for chain in (chain for stage in samples.stages.values() for chain in stage):
        if key in chain.series:
            chain.series[key] *= 2
    return samples


@pytest.mark.parametrize("name", CASES)
def test_a_short_run_agrees_and_a_wrong_power_does_not(name):
    samples = sampled(name, estimators=ESTIMATORS, intervals=1, lambdas=1, measurements=200)
    analysis, broken = analyze(samples), analyze(doubled(samples, "condensate"))
    for estimator in ESTIMATORS:
        assert pulls(analysis, name, estimator).max() < 4, estimator
        assert (pulls(broken, name, estimator).max() > 4) == (estimator != "spectral")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_a_long_run_agrees_and_a_broken_sampler_does_not(name):
    # Rational HMC is slower, and only `spectral` resolves the root's Z_3 of 0.009 in such a run.
    whole = name != "rooted"
    size = {"intervals": 4, "lambdas": 2} if whole else {"intervals": 2, "lambdas": 1}
    samples = sampled(name, estimators=ESTIMATORS, measurements=1200 if whole else 900, **size)
    analysis, broken = analyze(samples), analyze(squeezed(samples, 0.7))
    for estimator in ESTIMATORS:
        found = pulls(analysis, name, estimator)
        print(name, estimator, len(found), np.sqrt(np.mean(found**2)), found.max())
        assert found.max() < 4, estimator
    print({key: table["quark_number"] for key, table in analysis.tables["grand_canonical"].items()})
    for estimator in ("ffa", "llr", "histogram"):
        assert pulls(broken, name, estimator).max() > 4, estimator
    if whole:
        assert analysis.tables["canonical"]["number"]["ln_z"].resolved[1]
        assert pulls(analyze(doubled(samples, "number")), name, "number").max() > 4
    assert analysis.tables["grand_canonical"][analysis.best]["quark_number"].resolved.all()
    assert not any("disagree" in text for text in analysis.warnings)
