"""`doctor` reports what is in use, and goes on past what is broken."""

import sys

import pytest

from dos_petsc.cli import doctor
from dos_petsc.runtime import discovery
from support.cli import run_cli


def findings(output):
    return dict(line.split(maxsplit=1) for line in output.splitlines() if line[0] != " ")


def test_a_healthy_installation():
    from dos_petsc.kernels import library
    from dos_petsc.runtime.engine import PETSc

    found = findings(run_cli("doctor").stdout)
    assert found["PETSc"].startswith("{}.{}.{}, complex".format(*PETSc.Sys.getVersion()))
    assert found["kernels"].startswith(library.load().name)
    assert found["mpiexec"].startswith("/")


def test_a_broken_petsc_gets_its_mend_and_the_rest_is_still_reported(tmp_path):
    for name in ("petsc4py", "slepc4py", "mpi4py"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('libpetsc.so is gone')")
    output = run_cli("doctor", cwd=tmp_path, status=1).stdout
    assert "libpetsc.so is gone" in findings(output)["PROBLEM"]
    assert "apt-get install python3-petsc4py-complex" in output
    assert "kernels" in findings(output)


@pytest.fixture
def conda(tmp_path, monkeypatch):
    """An environment that lends its bindings to this Python, and is not on the PATH."""
    prefix = tmp_path / "conda"
    (prefix / "conda-meta").mkdir(parents=True)
    for name in ("petsc4py", "mpi4py"):
        package = prefix / "lib/python3.13/site-packages" / name
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "venv/bin/python"))
    monkeypatch.setenv("PATH", str(tmp_path / "system"))
    return prefix


def test_the_mpiexec_of_a_conda_environment_is_found(conda):
    assert discovery.conda_prefix() == conda
    assert "conda-forge's package is mpich" in doctor._mpiexec(open_mpi=False)
    ours, other = conda / "bin/mpiexec", conda.parent / "system/mpiexec"
    for path, reply in ((ours, "HYDRA"), (other, "Open MPI")):
        path.parent.mkdir()
        path.write_text(f"#!/bin/sh\necho {reply}\n")
        path.chmod(0o755)
    assert doctor._mpiexec(open_mpi=False).startswith(f"{ours}, and not {other}")
