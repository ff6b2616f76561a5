"""Commands under rank variables that are not theirs, and with output that nobody takes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from dos_petsc.cli import main
from support.cli import run_cli
from support.mpi import environment, run_command

DOS = [sys.executable, "-m", "dos_petsc"]
RUN = """
lattice.shape = [2, 2]
fermions.mass = 0.5
gauge.beta = 3.0
hmc.thermalization = 2
ensemble = {measurements = 4, save_every = 4}
"""
FREE = 'lattice.shape = [2, 2]\nfermions.mass = 0.5\ngauge.field = "free"\n[canonical]'
SECOND_RANK = {"PMI_RANK": "1", "PMI_SIZE": "2"}


@pytest.fixture
def field(tmp_path, monkeypatch):
    """A gauge file, in a working folder that has a run in `out`."""
    monkeypatch.chdir(tmp_path)
    Path("run.toml").write_text(RUN)
    Path("free.toml").write_text(FREE)
    assert main(["run", "run.toml", "--output", "out", "--no-report"]) == 0
    return str(next(Path("out/ensemble").glob("chain*")))


@pytest.mark.parametrize("name", ["PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK"])
def test_a_stray_rank_silences_no_command(field, monkeypatch, capsys, name):
    monkeypatch.setenv(name, "1")
    for words in (
        ["convert", field, "copy.h5", "--format", "hdf5"],
        ["analyze", "out", "--no-report"],
        ["exact", "free.toml"],
        ["examples"],
        ["doctor"],
        ["--version"],
    ):
        capsys.readouterr()
        assert main(words) == 0
        assert capsys.readouterr().out, words
    assert Path("copy.h5").exists()


def test_a_rank_that_leaves_the_work_to_another_says_so():
    result = run_cli("examples", env=SECOND_RANK)
    assert result.stdout == "" and "leaves `examples` to rank 0" in result.stderr


def test_a_script_may_give_each_rank_work_of_its_own():
    script = ["sh", "-c", '"$@"; exit $?', "sh", *DOS, "examples"]
    assert "paper" in run_command(script, env=SECOND_RANK).stdout


def into_closed_pipe(*words):
    """The exit status of `dos-petsc WORDS 2>&1 | true`."""
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        streams = {"stdout": pipe, "stderr": pipe}
        return subprocess.run([*DOS, *words], env=environment(), timeout=300, **streams).returncode


def test_a_run_whose_reader_has_left_draws_its_report(field):
    assert into_closed_pipe("run", "run.toml", "--output=piped", "-log_view") == 0
    assert Path("piped/report.html").exists()


@pytest.mark.slow
def test_no_command_minds_that_its_reader_has_left(field):
    for words in (
        ["run", "run.toml", "--output=piped", "--no-report", "-hmc_ksp_monitor"],
        ["analyze", "out"],
        ["exact", "free.toml", "--output=exact"],
        ["convert", field, "copy.h5", "--format=hdf5"],
        ["measure", field, "--mass=0.5", "-unused"],
        ["examples"],
        ["doctor"],
        ["bench", "--quick"],
        ["--help"],
    ):
        assert into_closed_pipe(*words) == 0, words
    assert all(Path(name).exists() for name in ("out/report.html", "exact/report.html", "copy.h5"))
    assert into_closed_pipe("run", "absent.toml") == 2


@pytest.mark.parametrize(("redirection", "status"), [(">/dev/full", 1), (">&- 2>&-", 0)])
def test_lost_output_is_an_error_and_output_that_was_closed_is_not(redirection, status):
    script = ["sh", "-c", f'exec "$@" {redirection}', "sh", *DOS, "examples"]
    result = run_command(script, status=status)
    assert ("could not write to standard output" in result.stderr) == (status == 1)
