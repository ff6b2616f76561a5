"""`run --dry-run` foretells the chains of the real run, and writes nothing."""

import pytest

import dos_petsc as dos
from dos_petsc.api.costing import estimate_cost
from dos_petsc.cli.cost import cost_text
from dos_petsc.io.runfile import load_run
from dos_petsc.runner import timing
from support.cli import run_cli
from support.mpi import ROOT

FEW = {"measurements": 30, "intervals": 2, "lambdas": 1}
METHODS = {
    "ensemble": {"ensemble": {"measurements": 20, "chains": 2, "save_every": 1}},
    "canonical": {"canonical": {**FEW, "estimators": "number,spectral,llr"}},
    "couplings": {"canonical": FEW, "gauge": {"beta": [1.0, 1.5]}},
    "free": {"canonical": FEW, "gauge": {"field": "free"}},
    "grand_canonical": {"grand_canonical": {**FEW, "mu": 0.1}},
}


@pytest.mark.parametrize(
    "method",
    [
        name if name == "ensemble" else pytest.param(name, marks=pytest.mark.slow)
        for name in METHODS
    ],
)
def test_the_stages_are_those_of_the_real_run(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(timing, "SECONDS_FOR_A_CHAIN", 0.0)
    tables = {
        "lattice": {"shape": [2, 4]},
        "fermions": {"mass": 0.5},
        "gauge": {"beta": 1.0},
        "hmc": {"thermalization": 10},
    } | METHODS[method]
    cost = estimate_cost(load_run(tables))
    assert not list(tmp_path.iterdir())
    dos.run(tables, "out", report=False)
    real = dos.read_samples("out").stages
    assert {one.name: (one.chains * one.couplings, one.steps) for one in cost.stages} == {
        name: (len(chains), chains[0].steps) for name, chains in real.items()
    }
    size = sum(series.nbytes for chain in real["main"] for series in chain.series.values())
    main = next(one for one in cost.stages if one.name == "main")
    if method != "grand_canonical":  # Its own warm-up is long here, and few steps find its end.
        assert main.chains * main.bytes == pytest.approx(size, rel=0.3)
    assert cost.seconds(1) / 2 <= cost.seconds(2) < cost.seconds(1) == cost.cpu_seconds
    assert "MB a rank" in cost_text(cost, 1)


@pytest.mark.slow
def test_the_command_on_a_split_lattice(tmp_path):
    line = ["run", ROOT / "drivers/ensemble.toml", "--dry-run", "--set", "lattice.ranks=2"]
    printed = run_cli(*line, ranks=2, cwd=tmp_path).stdout
    assert printed.count("on 2 ranks") == 1
    assert not list(tmp_path.iterdir())
