"""Stored ensembles of Wilson quarks."""

import numpy as np
import pytest

import dos_petsc
from dos_petsc.errors import RunError
from dos_petsc.io.gauge import write_links
from support.dense_spectral import random_links
from support.wilson_references import CASES, pulls, wilson_run


def test_files_on_which_det_d_changes_sign_take_even_powers_only(tmp_path):
    for number in range(3):
        links = random_links((2, 4), np.random.default_rng(number))
        write_links(tmp_path / f"lat.{number}.h5", links, (2, 4), "hdf5")
    gauge = {"field": "files", "files": str(tmp_path / "lat.*")}
    even = dos_petsc.run(wilson_run((2, 4), -1.4, gauge, 2), tmp_path / "even", report=False)
    assert np.isfinite(even.analysis.tables["spectral_quality"]["spectral"]["average_sign"]).all()
    with pytest.raises(RunError, match="cannot carry the sign of an odd power"):
        dos_petsc.run(wilson_run((2, 4), -1.4, gauge, 1), tmp_path / "odd", report=False)


@pytest.mark.slow
def test_an_ensemble_gives_the_reference_values_and_staggered_quarks_are_told_apart(tmp_path):
    case = CASES["2d"]
    shape, mass, gauge = case["theory"]
    ensemble = {"measurements": 450, "save_every": 3}
    dos_petsc.run(wilson_run(shape, mass, gauge, ensemble=ensemble), tmp_path / "hmc", report=False)
    gauge = gauge | {"field": "files", "files": str(tmp_path / "hmc/*/chain0.*")}
    stated = wilson_run(shape, mass, gauge, canonical={"max_n": 9})
    right = dos_petsc.run(stated, tmp_path / "right", report=False)
    table = right.analysis.tables["canonical"]["spectral"]
    print(right.analysis.diagnostics["schwinger_dyson"], table["ln_z"])
    assert table["ln_z"].resolved[1]
    assert pulls(table, case["canonical"]).max() < 4
    assert not any("Schwinger-Dyson" in warning for warning in right.warnings)
    stated["fermions"]["action"] = "staggered"
    wrong = dos_petsc.run(stated, tmp_path / "wrong", report=False)
    assert any("Schwinger-Dyson" in warning for warning in wrong.warnings)
