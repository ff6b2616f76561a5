"""The grand canonical method with Wilson quarks."""

import numpy as np
import pytest

import dos_petsc
from dos_petsc.errors import InputError
from dos_petsc.exact.grand_canonical import solve
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.grand_canonical import dynamics, pseudofermions
from support.grand import pull
from support.wilson_references import CASES, pulls, wilson_run

FREE = {"field": "free"}


def run(tables, folder):
    tables = tables | {"hmc": {"thermalization": 40}}
    return dos_petsc.run(tables, folder, report=False).analysis


def density_pulls(tables, analysis):
    density = analysis.tables["density"]["ffa"]
    wanted = solve(load_run(tables), density["x"]).tables["density"]["exact"]["ln_rho"].value
    ln_rho = density["ln_rho"]
    return np.abs(ln_rho.value - wanted)[1:] / ln_rho.total_error[1:]


def free_run(split, x_max):
    table = {"intervals": 3, "lambdas": [0.0], "measurements": 320, "x_max": x_max}
    return wilson_run([2, 2], 2.0, FREE, grand_canonical={"mu": 0.3, "split": split, **table})


@pytest.mark.parametrize(
    ("split", "x_max"), [("paired", 2.0), pytest.param("direct", 6.0, marks=pytest.mark.slow)]
)
def test_the_free_density_agrees(split, x_max, tmp_path):
    tables = free_run(split, x_max)
    analysis = run(tables, tmp_path)
    assert density_pulls(tables, analysis).max() < 4
    assert not analysis.diagnostics["scaling"]["failed"]


def test_a_paired_pseudofermion_for_every_flavour_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(pseudofermions, "POWERS_IN_SPLIT", {"paired": 1})
    tables = free_run("paired", 2.0)
    assert density_pulls(tables, run(tables, tmp_path)).max() > 4


def test_the_paired_split_has_no_phase_at_zero_mu(tmp_path):
    table = {"mu": 0, "lambdas": 1, "measurements": 16}
    analysis = run(wilson_run([2, 2], 0.5, FREE, grand_canonical=table), tmp_path)
    assert analysis.tables["grand_canonical"]["ffa"]["phase"].value == pytest.approx(1)


@pytest.mark.parametrize(
    ("mass", "split", "message"),
    [(0.25, "paired", r"exp\|mu\| - 1 < mass, here \|mu\| < 0.223"), (-0.2, "direct", "no mu")],
)
def test_beyond_the_range_of_use_the_run_is_refused(mass, split, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(wilson_run([16], mass, FREE, grand_canonical={"mu": 0.5, "split": split}), tmp_path)


def reference_run(name, measurements):
    table = {"mu": CASES[name]["mu"], "intervals": 6, "lambdas": 1, "measurements": measurements}
    return wilson_run(*CASES[name]["theory"], grand_canonical=table)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_reference_values_agree(name, tmp_path):
    analysis = run(reference_run(name, 1500), tmp_path)
    row = analysis.tables["grand_canonical"]["ffa"]
    found = pulls(row, CASES[name]["grand_canonical"])
    print(name, found, row, analysis.warnings)
    assert len(found) == len(CASES[name]["grand_canonical"])
    assert found.max() < 4


@pytest.mark.slow
def test_links_without_their_determinants_do_not_agree(tmp_path, monkeypatch):
    modulus = dynamics.ModulusAction
    monkeypatch.setattr(dynamics, "ModulusAction", lambda dirac, power: modulus(dirac, power // 2))
    monkeypatch.setattr("dos_petsc.methods.grand_canonical.centre.MOST_ROWS", 0)
    row = run(reference_run("1d", 400), tmp_path).tables["grand_canonical"]["ffa"]
    assert pulls(row, CASES["1d"]["grand_canonical"]).max() > 4


@pytest.mark.slow
def test_the_direct_split_agrees_at_an_odd_power_on_dynamic_links(tmp_path):
    table = {"mu": 0.5, "intervals": 8, "lambdas": 1, "measurements": 600}
    tables = wilson_run([2], 2.0, {"field": "dynamic"}, 1, grand_canonical=table)
    analysis, wanted = run(tables, tmp_path), solve(load_run(tables)).tables["grand_canonical"]
    assert density_pulls(tables, analysis).max() < 4
    for name in ("phase", "quark_number", "condensate"):
        ours = analysis.tables["grand_canonical"]["ffa"][name]
        assert abs(pull(ours, wanted["exact"][name].value)[0]) < 4, name
