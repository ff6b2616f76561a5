"""Starting PETSc and MPI, in child processes, since it happens once in each."""

import pytest

from support.mpi import run_python

START = "from dos_petsc.runtime.engine import MPI, PETSc, SLEPc\n"


def test_it_starts_with_no_variable_set_and_leaves_argv_alone():
    program = """
        import os
        for name in list(os.environ):
            if name.startswith(("PETSC_", "SLEPC_", "OMPI_")) or name.endswith("_NUM_THREADS"):
                del os.environ[name]
        import numpy, threadpoolctl
        from dos_petsc.runtime.engine import PETSc
        import scipy.linalg
        print(numpy.dtype(PETSc.ScalarType), PETSc.Options().getAll())
        print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
        print([name for name in os.environ if name.startswith("OMPI_")])
    """
    result = run_python(program, "-ksp_type", "cg")
    assert result.stdout.splitlines() == ["complex128 {}", "{1}", "[]"]
    assert result.stderr == ""


def test_an_exception_on_one_rank_ends_both():
    program = START + "1 / MPI.COMM_WORLD.rank\nMPI.COMM_WORLD.barrier()\nprint('went on')"
    result = run_python(program, ranks=2, status=None, timeout=120)
    assert result.returncode != 0
    assert "ZeroDivisionError" in result.stderr
    assert "went on" not in result.stdout


def test_the_mpiexec_of_another_mpi_is_refused():
    from dos_petsc.runtime.engine import mpi_version

    foreign = "PMI_SIZE" if mpi_version().startswith("Open MPI") else "OMPI_COMM_WORLD_SIZE"
    result = run_python(START, env={foreign: "2"}, status=1)
    assert "InputError: mpiexec started 2 processes" in result.stderr


def test_options_that_stop_petsc_are_bad_input(tmp_path):
    program = "from dos_petsc.runtime import options\n"
    program += "options.set_arguments(['-options_file', 'absent'])\n" + START
    result = run_python(program, cwd=tmp_path, status=None)
    assert "InputError: PETSc could not start with the options '-options_file" in result.stderr


@pytest.mark.parametrize("first", ["from mpi4py import MPI", "from petsc4py import PETSc"])
def test_a_caller_may_have_started_mpi_or_petsc(first):
    program = f"""
        from dos_petsc.runtime import discovery
        if discovery.has_own_petsc():
            discovery.load_bindings()
        else:
            discovery._use_debian_build()  # as setting PETSC_DIR would
        {first}
        from dos_petsc.runtime.engine import MPI
        print(MPI.COMM_WORLD.allreduce(1))
    """
    result = run_python(program)
    assert (result.stdout, result.stderr) == ("1\n", "")
