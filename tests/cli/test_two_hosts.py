"""Runs across two hosts that share only a folder and a TCP connection."""

import json
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.store import read_samples
from support.cli import run_cli
from support.hosts import two_hosts
from support.mpi import environment, run_command
from support.toy_runs import numbers

pytestmark = pytest.mark.slow

RUN = """
[lattice]
shape = [8, 4]
[fermions]
mass = 0.5
[gauge]
beta = 3.0
[hmc]
thermalization = 4
[ensemble]
chains = 2
"""
CHAINS = ["--set", "ensemble.measurements=400"]
SPLIT = ["--set", "ensemble.measurements=8", "--set", "lattice.ranks=2"]


@pytest.fixture
def hosts(tmp_path):
    (tmp_path / "run.toml").write_text(RUN)
    with two_hosts(tmp_path) as both:
        yield both


def run_words(tmp_path, output, *more):
    return ["run", tmp_path / "run.toml", "--output", tmp_path / output, "--no-report", *more]


def steps(folder):
    with suppress(InputError):
        return [chain.steps for chain in read_samples(folder).stages.get("main", [])]
    return []


def test_each_rank_is_on_a_host_of_its_own(hosts):
    program = (
        "from dos_petsc.runtime.engine import MPI; from dos_petsc.runner import memory\n"
        "found = [(node.name, node.ranks) for node in memory.nodes(MPI.COMM_WORLD)]\n"
        "if MPI.COMM_WORLD.rank == 0: print(found)"
    )
    result = run_command([*hosts.mpiexec("alpha:1,beta:2"), sys.executable, "-c", program])
    assert result.stdout == "[('alpha', (0,)), ('beta', (1, 2))]\n"


@pytest.mark.parametrize(
    ("layout", "victim"), [(CHAINS, "beta"), (CHAINS, "alpha"), (SPLIT, "beta")]
)
def test_a_run_resumes_to_the_same_numbers_after_a_host_is_killed(hosts, tmp_path, layout, victim):
    words = hosts.dos(*run_words(tmp_path, "out", *layout, "--checkpoint-every=0.05"))
    with subprocess.Popen(words, env=environment(), stdin=subprocess.DEVNULL) as job:
        try:
            while not any(steps(tmp_path / "out")):
                assert job.poll() is None
                time.sleep(0.02)
            hosts.kill(victim)
            assert job.wait(60) != 0
            deadline = time.monotonic() + 60
            while hosts.processes("alpha") + hosts.processes("beta"):
                assert time.monotonic() < deadline, "ranks outlived the job"
                time.sleep(0.1)
        finally:
            job.kill()
    assert not read_samples(tmp_path / "out").finished
    assert "resuming" in run_command(words).stderr
    run_cli(*run_words(tmp_path, "whole", *layout), ranks=2 if layout is SPLIT else 1)
    assert numbers(tmp_path / "out") == numbers(tmp_path / "whole")


def unlike_processors(hosts, *words):
    """As if beta had no wide vectors."""
    script = '[ "$(hostname)" = alpha ] || export DOS_KERNELS=portable; exec "$@"'
    return [*hosts.mpiexec(), "sh", "-c", script, "sh", sys.executable, "-m", "dos_petsc", *words]


def test_a_lattice_is_split_over_unlike_processors(hosts, tmp_path):
    from dos_petsc.io.gauge import find_files

    saving = ["lattice.shape=8x16", "ensemble.measurements=1", "ensemble.save_every=1"]
    run_cli(*run_words(tmp_path, "out", *(f"--set={word}" for word in saving)))
    words = ["measure", find_files(f"{tmp_path}/out/ensemble/*")[0], "--mass=0.5", "--json"]
    words += ["--method=noise", "--samples=8"]
    [alone] = json.loads(run_cli(*words).stdout)
    [split] = json.loads(run_command(unlike_processors(hosts, *words, "--ranks=2")).stdout)
    assert split["plaquette"] == pytest.approx(alone["plaquette"], rel=1e-12)
    assert split["largest_eigenvalue"] == pytest.approx(alone["largest_eigenvalue"], rel=1e-6)


def test_the_memory_of_the_second_host_counts(hosts, tmp_path):
    script = '[ "$(hostname)" = alpha ] || ulimit -d 1000000; exec "$@"'
    words = run_words(tmp_path, "out", "--set=lattice.shape=512x512", "--wall-time=0")
    command = [*hosts.mpiexec(), "sh", "-c", script, "sh", sys.executable, "-m", "dos_petsc"]
    assert "on beta ulimit allows" in run_command([*command, *words], status=2).stderr


def test_a_folder_that_one_host_cannot_see_is_refused_before_sampling(hosts, tmp_path):
    impatient = (
        "from dos_petsc.runner import agreement; agreement.PATIENCE_SECONDS = 1\n"
        "from dos_petsc.cli import main; raise SystemExit(main())"
    )
    words = run_words(tmp_path, "local/out", *CHAINS)
    result = run_command([*hosts.mpiexec(), sys.executable, "-c", impatient, *words], status=None)
    assert "beta cannot see the output folder" in result.stderr
    assert result.returncode == 2 and "steps" not in result.stderr


def test_petsc_help_needs_no_shared_temporary_folder(hosts, tmp_path):
    result = run_command(hosts.dos("run", tmp_path / "run.toml", "-help"))
    assert "-hmc_ksp_type" in result.stdout


def test_a_command_that_needs_one_process_is_done_once(hosts):
    assert run_command(hosts.dos("examples")).stdout == run_cli("examples").stdout
