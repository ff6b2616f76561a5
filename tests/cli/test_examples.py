"""`examples` gives run files that work wherever they are saved."""

import argparse

import pytest

from dos_petsc.cli import examples
from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run
from support.mpi import ROOT

NAMES = sorted(path.stem for path in (ROOT / "drivers").glob("*.toml"))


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
    assert load_run(tmp_path / "run.toml") == load_run(ROOT / "drivers" / f"{name}.toml")


@pytest.mark.parametrize(("name", "hint"), [("papr", "did you mean paper"), ("../x", "there are")])
def test_an_unknown_name_is_bad_input(name, hint):
    with pytest.raises(InputError, match=hint):
        examples.execute(argparse.Namespace(name=name))
