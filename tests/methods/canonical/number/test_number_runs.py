"""The `number` estimator on real chains, against closed forms and dense determinants."""

import numpy as np
import pytest

import dos_petsc
from support.synthetic_slopes import FreeQuarks

# Of 6 × 2 at β = 4 and m = 0.2, for N = 0, 3 and 6: values and errors.
TWO_DIMENSIONS = {
    "ln_z": ([0, -0.338341, -1.302322], [0, 0.000765, 0.001306]),
    "condensate": ([-1.842507, -1.774641, -1.638568], [0.004124, 0.003303, 0.002601]),
    "plaquette": ([0.417784, 0.41849, 0.418444], [0.00061, 0.000592, 0.000586]),
}


def run(folder, shape, mass, gauge, canonical, seed=1, thermalization=200):
    tables = {
        "seed": seed,
        "lattice": {"shape": shape},
        "fermions": {"mass": mass},
        "gauge": gauge,
        "hmc": {"thermalization": thermalization},
        "canonical": {"estimators": ["number"]} | canonical,
    }
    return dos_petsc.run(tables, folder, report=False)


def test_free_fields(tmp_path):
    settings = {"intervals": 8, "lambdas": 1, "max_n": 8}
    table = run(tmp_path, [16, 16], 0.1, {"field": "free"}, settings).table("canonical", "number")
    assert table["ln_z"].value == pytest.approx(FreeQuarks((16, 16), 0.1).ln_z()[:9], abs=1e-7)
    expected = [-1.210126366647, -1.115628350571, -0.9324569788474]
    assert table["condensate"].value[::4] == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_two_dimensions_with_a_third_of_the_error_of_ffa(tmp_path):
    settings = {"intervals": 8, "lambdas": 4, "measurements": 500, "estimators": ["ffa", "number"]}
    results = run(tmp_path, [6, 2], 0.2, {"field": "dynamic", "beta": 4}, settings, 1, 100)
    table = results.table("canonical", "number")
    for name, (values, errors) in TWO_DIMENSIONS.items():
        combined = np.hypot(errors, table[name].total_error[:3])
        assert (abs(table[name].value[:3] - values) <= 4 * combined).all(), name
    assert table["ln_z"].total_error[2] < results.table("canonical", "ffa")["ln_z"].error[2] / 3
