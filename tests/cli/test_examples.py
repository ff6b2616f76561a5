"""`examples` gives run files that work wherever they are saved."""

import argparse

import pytest

from dos_petsc.cli import examples
from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run
from support.mpi import ROOT

DRIVERS = ROOT / "drivers"
FILES = {path.stem: path for path in DRIVERS.rglob("*.toml")}
NAMES = sorted(FILES)
RELEASED = """
    beta_scan.py compare_estimators.py custom_observable.py ensemble.toml grand_free.toml
    grand_free_direct.toml grand_free_lost.toml grand_qcd1d.toml grand_qcd2d.toml grand_qcd4d.toml
    job.slurm own_data.py paper.toml qcd1d.toml qcd2d.toml qcd2d_cold.toml qcd4d.toml
    solver_toolkit.py study.py study_2d.toml study_4d_confined.toml study_4d_deconfined.toml tune.py
"""


def printed(name, capsys):
    assert examples.execute(argparse.Namespace(name=name)) == 0
    return capsys.readouterr().out


def test_every_run_file_is_listed_with_a_summary(capsys):
    rows = [line.split(maxsplit=1) for line in printed(None, capsys).splitlines()]
    assert "paper" in NAMES
    assert sorted(name for name, _summary in rows) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_printed_example_needs_no_other_file(name, tmp_path, capsys):
    (tmp_path / "run.toml").write_text(printed(name, capsys))
    assert load_run(tmp_path / "run.toml") == load_run(FILES[name])


def test_released_paths_lead_to_the_grouped_files():
    for name in RELEASED.split():
        (grouped,) = DRIVERS.glob(f"*/{name}")
        assert (DRIVERS / name).read_bytes() == grouped.read_bytes()


def test_no_two_folders_share_the_name_of_an_example():
    names = [path.name for path in DRIVERS.glob("*/*.toml")]
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(("name", "hint"), [("papr", "did you mean paper"), ("../x", "there are")])
def test_an_unknown_name_is_bad_input(name, hint):
    with pytest.raises(InputError, match=hint):
        examples.execute(argparse.Namespace(name=name))
