"""Results as pandas frames and notebook tables, and series as pyerrors' observables."""

import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import dos_petsc as dos
from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.results import write_results
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples

THEORY = {"lattice": {"shape": [4, 4]}, "fermions": {"mass": 0.5}, "gauge": {"beta": 1.0}}
RUN = load_run(THEORY | {"ensemble": {}})
LN_Z = Estimates.independent([-1.5, -2.5, np.nan, -3.5], 0.12, 0.05)
TABLE = {"n": np.array([3, 6, 3, 6]), "beta": np.array([5.0, 5.0, 5.1, 5.1]), "ln_z": LN_Z}
RESULTS = dos.Results(
    RUN,
    Analysis(
        tables={
            "canonical": {"number": TABLE, "spectral": TABLE | {"plaquette": LN_Z}},
            "coexistence": {"spectral": {"beta": np.zeros(0), "mu": Estimates.independent([])}},
        },
        summaries={"sampling": {"acceptance": 0.9, "exp_minus_dh": Estimates.independent(1, 0.1)}},
        warnings=["<b> is no markup"],
        best="spectral",
    ),
)


def test_frames_are_the_csv_files(tmp_path):
    pandas = pytest.importorskip("pandas")
    write_results(tmp_path, RESULTS)
    for results in (RESULTS, dos.load_results(tmp_path)):
        for section in ("canonical", "sampling"):
            stored = pandas.read_csv(tmp_path / f"{section}.csv")
            pandas.testing.assert_frame_equal(results.to_pandas(section), stored)
        assert results.to_pandas("coexistence").empty
    frame = RESULTS.to_pandas("canonical", "number").set_index(["beta", "n"])
    assert list(frame.loc[5.1, 6]) == ["number", -3.5, pytest.approx(0.12), 0.05]
    assert frame.loc[5.1, 3].iloc[1:].isna().all()
    with pytest.raises(dos.InputError, match="canonical, coexistence, sampling"):
        RESULTS.to_pandas("canon")


def test_a_notebook_gets_tables():
    page = ElementTree.fromstring(f"<p>{RESULTS._repr_html_()}</p>".replace(" open", ' open=""'))
    assert page.find("ul/li").text == "Warning: <b> is no markup"
    best = page.find("details[@open]")
    assert best.find("summary").text == "canonical, by spectral"
    assert [row[2].text for row in best.iter("tr")][:4] == [
        "ln_z",
        "-1.50(13)",
        "-2.50(13)",
        "unresolved",
    ]


def samples(parameters, run=RUN):
    rng = np.random.default_rng(0)
    series = [{"x": rng.normal(size=500), "loop": 1j + rng.normal(size=500)} for _ in parameters]
    return dos.Samples(run, {"main": list(map(ChainSamples, parameters, series))})


@pytest.mark.parametrize("library", ["pandas", "pyerrors"])
def test_a_missing_library_is_named(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        RESULTS.to_pandas("canonical") if library == "pandas" else samples([{}]).to_pyerrors("x")


def test_chains_of_one_weight_are_replicas():
    pytest.importorskip("pyerrors")
    found = samples([{"chain": 0}, {"chain": 1}])
    x = found.to_pyerrors("x")
    x.gamma_method()
    assert (len(x.e_names), len(x.names), x.N) == (1, 2, 1000)
    assert x.value == pytest.approx(np.mean([one.series["x"] for one in found.stages["main"]]))
    assert x.dvalue == pytest.approx(1000**-0.5, rel=0.2)
    assert found.to_pyerrors("loop").imag.value == pytest.approx(1)
    assert found.to_pyerrors("loop").real.names == x.names
    longer = load_run(THEORY | {"ensemble": {"measurements": 2000}})
    assert samples([{}], longer).to_pyerrors("x").e_names == x.e_names
    other = load_run(THEORY | {"ensemble": {}, "seed": 2})
    assert samples([{}], other).to_pyerrors("x").e_names != x.e_names


def test_other_weights_are_other_ensembles_unless_they_exchange():
    pytest.importorskip("pyerrors")
    found = samples([{"lam": 0.0}, {"lam": 1.0}])
    with pytest.raises(dos.InputError, match="different weights"):
        found.to_pyerrors("x")
    assert found.to_pyerrors("x", [0]).e_names != found.to_pyerrors("x", [1]).e_names
    ladders = samples([{"coupling": 5.0, "rung": 0}, {"coupling": 5.1, "rung": 1}] * 2)
    assert ladders.to_pyerrors("x", [0, 2]).names == ladders.to_pyerrors("x", [1, 3]).names
    for name, chains in (("y", [0]), ("x", [2]), ("x", [0, 0])):
        with pytest.raises(dos.InputError):
            found.to_pyerrors(name, chains)


def test_rare_measurements_and_stored_files_keep_their_places():
    pytest.importorskip("pyerrors")
    series = {"spectral_x": np.arange(5.0), "spectral_index": np.arange(0, 15, 3)}
    x = dos.Samples(RUN, {"main": [ChainSamples({}, series)]}).to_pyerrors("spectral_x")
    assert list(x.idl[x.names[0]]) == [1, 4, 7, 10, 13]
    stored = load_run(THEORY | {"gauge": {"field": "files", "files": "*"}, "canonical": {}})
    files = [ChainSamples({"file": str(n)}, {"x": np.array([n])} if n else {}) for n in range(7)]
    x = dos.Samples(stored, {"main": files}).to_pyerrors("x")
    assert (x.value, list(x.idl[x.names[0]])) == (3.5, [2, 3, 4, 5, 6, 7])
