"""Every method on a split lattice takes the steps that it takes on one rank.

The runs are short, because a trajectory magnifies the differences in rounding.
"""

import json

import pytest

import dos_petsc
from dos_petsc.io.gauge import write_links
from dos_petsc.io.store import read_samples
from support.comparisons import assert_close
from support.mpi import run_python
from support.solver_cases import some_links

SHAPE = [4, 6]
DYNAMIC = {"field": "dynamic", "beta": 3.0, "start": "hot"}
CHAINS = {"intervals": 2, "lambdas": [0.5], "measurements": 4}
SHARED = CHAINS | {"estimators": ["ffa", "number", "spectral"]}
RUNS = {
    "ensemble": {"gauge": DYNAMIC, "ensemble": {"theta": 0.7, "chains": 2, "measurements": 4}},
    "canonical": {"gauge": DYNAMIC, "canonical": SHARED},
    "canonical by noise": {
        "gauge": DYNAMIC,
        "canonical": CHAINS | {"estimators": ["number"]},
        "petsc": {"trace_method": "winding", "centre_method": "noise", "centre_every": 2},
    },
    "free": {"gauge": {"field": "free"}, "canonical": SHARED},
    "files": {"gauge": {"field": "files", "beta": 3.0, "files": "field.*"}, "canonical": {}},
    "grand canonical": {"gauge": DYNAMIC, "grand_canonical": CHAINS | {"mu": 0.2, "x_max": 4}},
}
PROGRAM = """
    import json, sys, dos_petsc
    for name, run in json.loads(sys.argv[1]).items():
        dos_petsc.run(run, "split " + name, report=False)
"""


def run_file(name, **lattice):
    return RUNS[name] | {
        "lattice": {"shape": SHAPE, **lattice},
        "fermions": {"mass": 0.8},
        "hmc": {"steps": 3, "length": 0.5, "thermalization": 1},
    }


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "grid"), [(2, [1, 2]), (4, [2, 1])])
def test_two_ranks_to_a_lattice(tmp_path, monkeypatch, ranks, grid):
    monkeypatch.chdir(tmp_path)
    for seed in range(3):
        write_links(f"field.{seed}", some_links(SHAPE, seed=seed), SHAPE, "hdf5")
    runs = {name: run_file(name, ranks=2, grid=grid) for name in RUNS}
    run_python(PROGRAM, json.dumps(runs), ranks=ranks, cwd=tmp_path, timeout=900)
    for name in RUNS:
        dos_petsc.run(run_file(name), name, report=False)
        serial, split = (read_samples(folder).stages for folder in (name, "split " + name))
        assert serial.keys() == split.keys()
        assert serial["main"]
        skipped = {"seconds"} | ({"spectral_plaquette"} if name == "free" else set())  # NaN there
        for one, two in zip(serial["main"], split["main"], strict=True):
            assert one.series.keys() == two.series.keys() != set()
            for key in one.series.keys() - skipped:
                pair = [chain.series[key].astype(complex) for chain in (one, two)]
                if key.startswith("spectral_"):  # The modes come in no fixed order.
                    pair = [rows.real.reshape(len(rows), -1).sum(axis=1) for rows in pair]
                assert_close(*pair, rtol=1e-3, atol=1e-3, err_msg=f"{name}: {key}")
