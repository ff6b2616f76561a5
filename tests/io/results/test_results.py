import csv
import json

import numpy as np
import pytest

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.results import Results, load_results, write_results
from dos_petsc.io.runfile import load_run

RUN = load_run(
    {
        "lattice": {"shape": [4, 4]},
        "fermions": {"mass": 0.5},
        "gauge": {"field": "free"},
        "canonical": {},
    }
)
COVARIANCE = np.array([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, np.inf]])


@pytest.fixture
def written(tmp_path):
    ln_z = Estimates(np.array([0.5, -1.0, -2.0]), COVARIANCE, np.array([0, 0.1, 0]))
    names = np.array(["=1+1", 'a,"b"\nc', "-x.ildg"])
    analysis = Analysis(
        tables={
            "canonical": {
                "ffa": {"n": np.arange(3), "ln_z": ln_z, "condensate": ln_z.only([0, 0, 0])},
                "number": {"n": np.arange(1), "ln_z": Estimates.independent([7.0])},
            },
            "files": {"spectral": {"file": names, "plaquette": ln_z}},
            "lee_yang": {},
        },
        summaries={"sampling": {"acceptance": 0.9, "exp_minus_dh": Estimates.independent(1, 0.1)}},
        diagnostics={"autocorrelation": {"theta": [np.float64(1), np.nan]}},
        warnings=["careful"],
        best="number",
    )
    write_results(tmp_path, Results(RUN, analysis))
    return tmp_path


def test_json_is_strict_and_the_unresolved_is_null(written):
    document = json.loads((written / "results.json").read_text(), parse_constant=pytest.fail)
    rows = document["canonical"]["ffa"]
    assert rows[1] == {
        "n": 1,
        "ln_z": {"value": -1.0, "error": 0.3, "systematic": 0.1},
        "condensate": None,
    }
    assert rows[2]["ln_z"] is None and isinstance(rows[2]["n"], int)
    assert document["sampling"]["acceptance"] == 0.9
    assert document["diagnostics"]["autocorrelation"]["theta"] == [1.0, None]
    assert (document["format"], document["best"], document["run"]) == (1, "number", RUN.as_dict())
    assert "lee_yang" not in document


def test_loading_gives_arrays_with_their_covariance(written):
    results = load_results(written)
    ln_z = results.estimates("canonical", "ln_z", "ffa")
    np.testing.assert_array_equal(ln_z.value, [0.5, -1, np.nan])
    np.testing.assert_array_equal(ln_z.covariance[:2, :2], COVARIANCE[:2, :2])
    assert results.table("canonical")["ln_z"].value == [7]
    assert not results.estimates("canonical", "condensate", "ffa").resolved.any()
    assert results.estimates("sampling", "exp_minus_dh").error == [0.1]
    assert (results.run, results.warnings) == (RUN, ["careful"])
    with pytest.raises(InputError, match="ffa, number"):
        results.table("canonical", "llr")


def test_covariances_that_are_lost_or_stale_are_unknown_and_not_zero(written):
    np.savez(written / "covariances.npz", **{"canonical/ffa/ln_z": np.ones((3, 3))})
    stale = load_results(written).estimates("canonical", "ln_z", "ffa")
    (written / "covariances.npz").unlink()
    lost = load_results(written).estimates("canonical", "ln_z", "ffa")
    for ln_z in (stale, lost):
        assert np.isnan(ln_z.covariance[0, 1]) and ln_z.error[1] == 0.3


def test_csv_keeps_numbers_as_numbers_and_text_as_text(written):
    def rows(name):
        with (written / name).open(newline="") as file:
            return list(csv.DictReader(file))

    canonical = rows("canonical.csv")
    assert [row["estimator"] for row in canonical] == ["ffa", "ffa", "ffa", "number"]
    assert [row["ln_z"] for row in canonical] == ["0.5", "-1.0", "", "7.0"]
    assert canonical[1]["ln_z_error"] == "0.3"
    assert [row["file"] for row in rows("files.csv")] == ["'=1+1", 'a,"b"\nc', "'-x.ildg"]
    assert rows("sampling.csv")[1]["error"] == "0.1"


def test_new_results_leave_no_table_of_the_old(written):
    (written / "mine.csv").touch()
    write_results(written, Results(RUN, Analysis()))
    assert [path.name for path in written.glob("*.csv")] == ["mine.csv"]


@pytest.mark.parametrize("content", ["", "[]", '{"format": 2}', '{"format": 1}'])
def test_other_files_are_refused_by_name(tmp_path, content):
    (tmp_path / "results.json").write_text(content)
    with pytest.raises(InputError, match=r"results\.json"):
        load_results(tmp_path)
