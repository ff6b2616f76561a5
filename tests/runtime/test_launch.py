"""What launchers and sites put into the environment, and what we put there."""

import os
import shutil
import sys

import pytest

from dos_petsc.runtime import launch
from support.mpi import run_python

START = "from dos_petsc.runtime.engine import MPI\n"
SRUN = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}
# Prints the variables that were added for the start of MPI, and does not start it.
ADDED = """
    import os
    from dos_petsc.runtime import discovery
    discovery.load_bindings()
    from mpi4py import MPI
    before = dict(os.environ)
    def show(*_):
        print(*(f"{k}={v}" for k, v in os.environ.items() - before.items()), flush=True)
        os._exit(0)
    MPI.Init_thread = show
    import dos_petsc.runtime.engine
"""


@pytest.mark.parametrize(
    ("variables", "rank", "size"),
    [
        ({"PMIX_RANK": "1"}, 0, 1),
        ({"PMI_RANK": "1"}, 0, 1),
        ({"OMPI_COMM_WORLD_RANK": "1"}, 0, 1),
        ({"PMI_RANK": "3", "PMI_SIZE": "1"}, 0, 1),
        ({"PMI_RANK": "1", "PMI_SIZE": "2"}, 1, 2),
        ({"MV2_COMM_WORLD_RANK": "1", "MV2_COMM_WORLD_SIZE": "2"}, 1, 2),
        ({"JSM_NAMESPACE_RANK": "1", "JSM_NAMESPACE_SIZE": "2"}, 1, 2),
        ({"FLUX_TASK_RANK": "1", "FLUX_JOB_SIZE": "2"}, 1, 2),
        (SRUN, 2, 4),
        (SRUN | {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"}, 0, 1),
        (SRUN | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, 0, 1),
        ({"SLURM_NTASKS": "32", "SLURM_PROCID": "0"}, 0, 1),  # the batch script itself
    ],
)
def test_rank_and_size_come_from_one_launcher(monkeypatch, variables, rank, size):
    monkeypatch.setattr(os, "environ", variables)
    assert (launch.launched_rank(), launch.launched_size()) == (rank, size)


def test_tasks_that_srun_did_not_connect_are_refused():
    result = run_python(START, env=SRUN, status=1)
    assert "srun started 4 processes, but each finds itself alone" in result.stderr


def site(tmp_path, text):
    (tmp_path / ".openmpi").mkdir()
    (tmp_path / ".openmpi/mca-params.conf").write_text(text)
    return {"HOME": str(tmp_path)}


def test_no_setting_of_a_site_is_overridden(tmp_path):
    home = site(tmp_path, "pml = ucx\ness_singleton_isolated = 0\norte_top_session_dir=/a\n")
    assert "OMPI_" not in run_python(ADDED, env=home).stdout


def test_a_lone_session_folder_is_where_the_site_wants_it(tmp_path):
    added = run_python(ADDED, env={"OMPI_MCA_orte_tmpdir_base": str(tmp_path)}).stdout
    assert f"OMPI_MCA_orte_top_session_dir={tmp_path}/ompi." in added


@pytest.mark.slow
def test_two_ranks_start_where_only_ucx_connects_them(tmp_path):
    from support.mpi import run_command

    if not shutil.which("ompi_info") or "pml: ucx" not in run_command(["ompi_info"]).stdout:
        pytest.skip("there is no Open MPI with UCX")
    home = site(tmp_path, "btl = self\npml = ucx\npml_ucx_tls = any\npml_ucx_devices = any\n")
    program = START + "assert MPI.COMM_WORLD.allreduce(1) == 2"
    run_python(program, ranks=2, env=home | {"UCX_TLS": "self,sm"})


def test_the_users_petsc_dir_is_kept_and_another_blas_variable_frees_no_threads():
    program = f"""
        import os
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.pop(name, None)
        from dos_petsc.runtime import discovery
        if not discovery.has_own_petsc():
            os.environ["PETSC_DIR"] = {sys.prefix!r}
        before = os.environ.get("PETSC_DIR")
        import numpy, threadpoolctl, dos_petsc.runtime.engine
        pools = [pool for pool in threadpoolctl.threadpool_info() if pool["internal_api"] != "mkl"]
        print(os.environ.get("PETSC_DIR") == before, {{pool["num_threads"] for pool in pools}})
    """
    assert run_python(program, env={"MKL_NUM_THREADS": "2"}).stdout == "True {1}\n"
