"""`doctor` reports what is in use, and goes on past what is broken."""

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
