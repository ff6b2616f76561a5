"""Real processes, really killed."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from dos_petsc.cli import main
from dos_petsc.errors import InputError
from dos_petsc.io.gauge import open_gauge
from dos_petsc.io.results import load_results
from dos_petsc.io.store import read_samples
from support.cli import run_cli
from support.mpi import environment, launcher
from support.toy_runs import numbers

COMMON = """
[lattice]
shape = [4, 2]
[fermions]
mass = 0.5
[gauge]
beta = 3.0
[hmc]
thermalization = 30
"""
METHODS = {
    "ensemble": "[ensemble]\nchains = 2\nmeasurements = 1000\nsave_every = 100",
    "canonical": "[canonical]\nintervals = 3\nlambdas = 2\nmeasurements = 200",
    "grand_canonical": "[grand_canonical]\nmu=0.2\nintervals=3\nlambdas=2\nmeasurements=150",
    "ladders": "[canonical]\nchains = 2\nflatten = true\nmeasurements = 150",
}


def command(tmp_path, method, folder, *more):
    path = tmp_path / "run.toml"
    common = COMMON.replace("3.0", "[2.5, 3.0, 3.5]") if method == "ladders" else COMMON
    path.write_text(common + METHODS[method])
    return ["run", path, "--output", tmp_path / folder, "--no-report", *more]


@contextmanager
def started(words, ranks, tmp_path):
    with subprocess.Popen(
        [*launcher(ranks), sys.executable, "-m", "dos_petsc", *words],
        env=environment(
            {"OMPI_MCA_odls_base_sigkill_timeout": "5", "OMPI_MCA_orte_tmpdir_base": str(tmp_path)}
        ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    """SIGKILL the process and its children, which mpiexec puts in process groups of their own."""
    if process.poll() is None:
        children = []
        with suppress(OSError):
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        for pid in [*map(int, children), process.pid]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    process.wait()


def wait_for_sampling(process):
    assert any("steps" in line for line in process.stderr), "it ended without sampling"


def stored_steps(directory):
    with suppress(InputError):
        return sum(one.steps for stage in read_samples(directory).stages.values() for one in stage)
    return 0


def saved_fields(directory):
    return {one.name: open_gauge(one).read().tobytes() for one in directory.glob("ensemble/chain*")}


def results(directory):
    document = json.loads((directory / "results.json").read_text())
    del document["provenance"], document["sampling"]["seconds_per_trajectory"]
    return document


@pytest.mark.parametrize(
    ("number", "ranks", "status"),
    [
        (signal.SIGINT, 1, 130),
        pytest.param(signal.SIGTERM, 1, 143, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, 2, None, marks=pytest.mark.slow),
        pytest.param(signal.SIGINT, 2, None, marks=pytest.mark.slow),
        pytest.param(signal.SIGUSR1, 2, 0, marks=pytest.mark.slow),
    ],
)
def test_a_signal_saves_and_stops(tmp_path, number, ranks, status):
    """Under mpiexec the signal goes to mpiexec, which chooses its own status when it kills."""
    words = command(tmp_path, "ensemble", "out", "--set", "ensemble.measurements=1e7")
    with started([*words, "--checkpoint-every", "1h"], ranks, tmp_path) as process:
        assert any("left" in line for line in process.stderr)
        assert stored_steps(tmp_path / "out") == 0
        process.send_signal(number)
        said = process.communicate(timeout=100)[1]
    assert "Traceback" not in said and said.count("Everything is saved") == 1
    assert status in (None, process.returncode)
    chains = read_samples(tmp_path / "out").stages["main"]
    assert sum(chain.steps > 0 for chain in chains) == ranks


@pytest.mark.slow
def test_a_second_run_is_refused_and_analyze_is_not(tmp_path):
    words = command(tmp_path, "ensemble", "out", "--set", "ensemble.measurements=1e7")
    with started([*words, "--checkpoint-every", "0.5"], 1, tmp_path) as process:
        wait_for_sampling(process)
        assert "another run" in run_cli(*words, status=2).stderr
        assert "unfinished" in run_cli("analyze", tmp_path / "out", "--no-report").stderr
        assert process.poll() is None


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_seven_sigkills_change_no_number(tmp_path, method):
    """Checkpoints come so often that a good part of the kills strike within a write."""
    run_cli(*command(tmp_path, method, "whole"))
    seconds = load_results(tmp_path / "whole").provenance["times"]["sampling"]
    chance = random.Random(method)
    kills = rounds = 0
    while kills < 7:  # A run may end before its kills are used up. Another then takes the rest.
        rounds += 1
        folder = tmp_path / f"killed{rounds}"
        words = command(tmp_path, method, folder.name)
        while kills < 7 and not (folder / "results.json").exists():
            ranks = chance.choice([1, 2])
            with started([*words, f"--checkpoint-every={seconds / 150}"], ranks, tmp_path) as run:
                if any("steps" in line for line in run.stderr):
                    time.sleep(chance.uniform(0, seconds / 3 / ranks))
            assert run.returncode in (0, -signal.SIGKILL)
            kills += run.returncode != 0
        run_cli(*words, ranks=2)
        assert numbers(folder) == numbers(tmp_path / "whole")
        assert results(folder) == results(tmp_path / "whole")
        assert saved_fields(folder) == saved_fields(tmp_path / "whole")
        assert not (folder / "samples.parts").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("grand_canonical", []),
        ("grand_canonical", ["gauge.field=free", "gauge.beta=0"]),
        ("canonical", ["canonical.estimators=ffa,number,spectral,llr,histogram"]),
        ("canonical", ["gauge.field=free", "gauge.beta=0"]),
        ("canonical", ["gauge.field=free", "gauge.beta=0", "canonical.sampler=metropolis"]),
    ],
)
def test_every_method_extends_to_an_unbroken_longer_run(tmp_path, method, changes):
    words = [word for change in changes for word in ("--set", change)]
    for folder, count in [("extended", 43), ("extended", 107), ("whole", 107)]:
        longer = ["--set", f"{method}.measurements={count}"]
        assert main([*map(str, command(tmp_path, method, folder)), *words, *longer]) == 0
    assert numbers(tmp_path / "extended") == numbers(tmp_path / "whole")
