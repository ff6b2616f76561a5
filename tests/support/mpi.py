"""Runs programs in child processes, alone or under mpiexec, and never waits for ever."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

from dos_petsc.runtime.discovery import launcher_folders

ROOT = Path(__file__).resolve().parents[2]

# Open MPI 4 and 5 name these differently. Other MPIs ignore them.
_SHARED_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_mtl": "^ofi,psm,psm2",  # Looking for these networks takes 0.2 s of every start.
}


def environment(extra=None):
    """What a child needs: this Python first on the path, the package, `support`, a lenient MPI."""
    base = {**_SHARED_MACHINE, **os.environ}
    base["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), base["PATH"]])
    paths = [str(ROOT), str(ROOT / "tests"), base.get("PYTHONPATH")]
    base["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return {**base, **(extra or {})}


def launcher(ranks):
    """The words that go before a command to run it on so many ranks: none for one."""
    if ranks == 1:
        return []
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join(launcher_folders()))
    if mpiexec is None:
        pytest.skip("there is no mpiexec")
    return [mpiexec, "-n", str(ranks)]


def run_command(command, *, ranks=1, status=0, cwd=None, env=None, timeout=300):
    """Run a command and return its CompletedProcess, with `stdout` and `stderr` as text.

    Fails the test unless it exits in time with `status`; `status=None` accepts any.
    `env` adds to the environment.
    """
    words = [*launcher(ranks), *map(str, command)]
    # Two mpiexecs at once would race to make and remove Open MPI's one session folder.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as session,
        subprocess.Popen(
            words,
            cwd=cwd,
            env=environment({"OMPI_MCA_orte_tmpdir_base": session, **(env or {})}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process,
    ):
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            pytest.fail(f"{words} did not end in {timeout} s")
        finally:
            _stop(process)
    if status is not None and process.returncode != status:
        pytest.fail(f"{words} exited with {process.returncode}, not {status}\n{stdout}\n{stderr}")
    return subprocess.CompletedProcess(words, process.returncode, stdout, stderr)


def run_python(program, *arguments, ranks=1, status=0, cwd=None, env=None, timeout=300):
    """As `run_command`, for a Python script given as a Path, or for source text."""
    script = [program] if isinstance(program, Path) else ["-c", textwrap.dedent(program)]
    command = [sys.executable, *script, *arguments]
    return run_command(command, ranks=ranks, status=status, cwd=cwd, env=env, timeout=timeout)


def _stop(process):
    # SIGTERM first, so that mpiexec takes its ranks with it.
    for stop in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is not None:
            return
        os.killpg(process.pid, stop)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
