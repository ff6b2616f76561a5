"""The check that every way of installing must pass, .ci/check_install.py, and its broken twin."""

import importlib

import pytest

from support.mpi import ROOT, run_python


@pytest.mark.slow
def test_it_tells_the_right_theory_from_a_wrong_one(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / ".ci")
    check = importlib.import_module("check_install")

    def compare_at(mass):
        folder = tmp_path / str(mass)
        folder.mkdir()
        monkeypatch.chdir(folder)
        command = ["run", check.THEORIES / "thirring.toml", "--set", f"fermions.mass={mass}"]
        program = "import sys, dos_petsc.cli; sys.exit(dos_petsc.cli.main())"
        run_python(program, *command, "--output", "thirring", "--no-report")
        check.compare("thirring")

    compare_at(0.6)
    with pytest.raises(SystemExit, match="is wrong"):
        compare_at(0.65)
