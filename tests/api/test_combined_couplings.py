"""Two runs at other couplings, combined, against dense determinants at a coupling between them."""

import json

import numpy as np
import pytest

import dos_petsc
from dos_petsc.io.runfile import load_run
from dos_petsc.methods import analysis
from dos_petsc.methods.canonical.estimators.spectral import pool
from dos_petsc.methods.combining import combine
from dos_petsc.stats import reweighting
from support.canonical import sample

# Shape, mass and beta.
CASES = {
    "hot": ([6, 2], 0.2, 4.0),
    "cold": ([4, 4], 0.5, 3.0),
}
# At N = 3 and 6: the values, and their errors.
DENSE = {
    "hot": {
        "ln_z": ([-0.338341, -1.302322], [0.000765, 0.001306]),
        "condensate": ([-1.774641, -1.638568], [0.003303, 0.002601]),
        "plaquette": ([0.41849, 0.418444], [0.000592, 0.000586]),
    },
    "cold": {
        "ln_z": ([-6.306903, -13.119159], [0.009615, 0.016935]),
        "condensate": ([-3.586638, -3.058527], [0.001614, 0.002413]),
        "plaquette": ([0.253576, 0.258696], [0.000998, 0.001435]),
    },
}


def two_runs(case, seed, measurements):
    shape, mass, beta = CASES[case]
    for number, shift in enumerate((-0.4, 0.6)):
        yield {
            "seed": 2 * seed + number,
            "lattice": {"shape": shape},
            "fermions": {"mass": mass, "flavors": 2},
            "gauge": {"beta": beta + shift},
            "hmc": {"thermalization": 30},
            "canonical": {
                "chains": 1,
                "measurements": measurements,
                "max_n": 6,
                "spectral_every": 1,
            },
        }


def pulls(table, case):
    """Shaped (columns, N). NaN where a value is unresolved."""
    return np.array(
        [
            (table[name].value[1:] - value) / np.hypot(table[name].total_error[1:], error)
            for name, (value, error) in DENSE[case].items()
        ]
    )


def between(case, pair):
    runs = {str(number): one for number, one in enumerate(pair)}
    both, _ = combine(runs, [f"canonical.report_beta={CASES[case][2]}"])
    return analysis.analyze(both).tables["canonical"]["spectral"]


def without_normalisations(monkeypatch):
    """The broken twin: each weight is taken as 1 on the first sample, and not normalised."""
    solve = reweighting.Mixture.__init__

    def broken(self, ln_weights, *others):
        solve(self, ln_weights, *others)
        self._evaluate(ln_weights, ln_weights[0])

    monkeypatch.setattr(reweighting.Mixture, "__init__", broken)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    found = [tmp_path_factory.mktemp(name) for name in ("low", "high")]
    for tables, folder in zip(two_runs("hot", 0, 120), found, strict=True):
        dos_petsc.run(tables, folder, report=False)
    return found


def test_a_sign_problem_in_the_middle_leaves_the_larger_n(folders, tmp_path, monkeypatch):
    def table():
        options = {"overrides": ["canonical.max_n=18"], "report": False}
        results = dos_petsc.analyze(folders, output=tmp_path, **options)
        return results.table("canonical", coupling=3.6)["ln_z"], results

    def with_random_signs(*arguments, true=pool.coefficients):
        found = true(*arguments)
        middle = found.value[4:, 2:4]  # The first four are those that are checked for rounding.
        middle *= np.random.default_rng(1).choice([-1, 1], middle.shape)
        return found

    whole, _ = table()
    monkeypatch.setattr(pool, "coefficients", with_random_signs)
    ln_z, results = table()
    assert np.flatnonzero(~ln_z.resolved).tolist() == [2, 3]
    assert ln_z.value[4:] == pytest.approx(whole.value[4:])
    reason = next(one for one in results.unresolved if one.section == "canonical")
    assert reason.cause == "sign" and reason.message.startswith("N = 6 to 9:")


def test_two_folders_give_the_dense_values_between_them(folders, tmp_path):
    options = {"output": tmp_path / "out", "overrides": ["canonical.report_beta=4"]}
    results = dos_petsc.analyze(folders, report=False, **options)
    table = results.table("canonical")
    assert list(table["beta"]) == [4, 4, 4] and np.abs(pulls(table, "hot")).max() < 4
    assert table["plaquette"].total_error.max() < 0.015  # beta ± 0.5 moves it by 0.04
    assert json.loads((tmp_path / "out" / "results.json").read_text())["coexistence"] == {
        "spectral": []
    }


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_pulls_over_fifty_seeds(case, monkeypatch):
    pairs = [[sample(load_run(one)) for one in two_runs(case, seed, 200)] for seed in range(50)]
    found = np.array([pulls(between(case, pair), case) for pair in pairs])
    spread = np.sqrt(np.nanmean(found**2, axis=(0, 2)))
    without_normalisations(monkeypatch)
    broken = np.array([pulls(between(case, pair), case) for pair in pairs])
    print(case, spread, np.isfinite(found).mean(), np.sqrt(np.nanmean(broken**2, axis=(0, 2))))
    assert np.isfinite(found[:, :, 0]).mean() > 0.8 and np.sqrt(np.nanmean(found**2)) <= 1.2
    assert spread.max() < 1.35  # Fifty pulls fix the spread of one column to a tenth.
    assert np.sqrt(np.nanmean(broken[:, 2] ** 2)) > 1.5
