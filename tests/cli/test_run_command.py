import json

import pytest

from dos_petsc.cli import main
from support.cli import run_cli
from support.full_disk import room_for
from support.mpi import run_python
from support.toy_runs import numbers

RUN_FILE = """
[lattice]
shape = [4, 4]
[fermions]
mass = 0.5
[gauge]
beta = 3.0
[hmc]
thermalization = 4
[ensemble]
chains = 3
measurements = 5
"""


@pytest.fixture
def run_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my run.toml").write_text(RUN_FILE)
    return tmp_path / "my run.toml"


def physics(directory):
    document = json.loads((directory / "results.json").read_text())
    del document["provenance"], document["warnings"], document["sampling"]["seconds_per_trajectory"]
    return document


def test_two_ranks_give_the_numbers_of_one_and_say_everything_once(run_file, tmp_path, capsys):
    assert main(["run", str(run_file), "--no-report"]) == 0
    alone = capsys.readouterr()
    options = ["--no-report", "-hmc_ksp_tpye", "cg", "-hmc_ksp_max_it", "999"]
    two = run_cli("run", run_file, "--output", "two", *options, ranks=2)
    assert numbers(tmp_path / "two") == numbers(tmp_path / "results/my run")
    assert physics(tmp_path / "two") == physics(tmp_path / "results/my run")
    assert two.stdout.splitlines()[:6] == alone.out.splitlines()[:6]
    assert two.stdout.count("plaquette") == two.stderr.count("27 of 27 steps") == 1
    assert two.stderr.count("was not used") == two.stderr.count("-hmc_ksp_tpye") == 1


def test_petsc_options_take_effect_and_win_over_the_run_file(run_file, tmp_path):
    run_file.write_text(RUN_FILE + '[petsc]\nhmc_ksp_type = "absent"\nhmc_ksp_view = true\n')
    options = ["-hmc_ksp_type", "cg", "-hmc_ksp_converged_reason", "-log_view"]
    shorter = ["--set", "ensemble.chains=1", "--set", "hmc.steps=2", "--no-report"]
    done = run_cli(*options, "run", run_file, "--output", "out", *shorter)
    for sign in ("hmc_ solve converged", "type: cg", "KSPSolve"):
        assert sign in done.stdout
    assert "not used" not in done.stderr
    provenance = json.loads((tmp_path / "out/results.json").read_text())["provenance"]
    assert (provenance["solver_options"]["hmc_ksp_type"], provenance["ranks"]) == ("cg", 1)


def test_analyze_and_exact_need_no_petsc(run_file, tmp_path):
    assert main(["run", str(run_file), "--output", "out", "--no-report"]) == 0
    before = physics(tmp_path / "out")
    (tmp_path / "out/results.json").unlink()
    done = run_python(
        """
        import sys
        sys.modules.update(petsc4py=None, slepc4py=None, mpi4py=None)
        from dos_petsc.cli import main
        free = ["exact", "my run.toml", "--set", "gauge.field=free", "--no-report", "--output"]
        assert main(["analyze", "out", "--no-report"]) == 0
        assert main([*free, "exact"]) == 0
        assert main([*free, "out"]) == 2
        assert main(["exact", "my run.toml"]) == 2
        """
    )
    assert physics(tmp_path / "out") == before and "holds a sampled run" in done.stderr
    assert json.loads((tmp_path / "exact/results.json").read_text())["ensemble"]["condensate"]


def test_stop_analyze_resume_extend_and_refuse(run_file, tmp_path, capsys):
    def run(folder, *more):
        return main(["run", str(run_file), "--no-report", "--output", folder, *more])

    assert run("broken", "--wall-time", "0") == 0 and "Unfinished" in capsys.readouterr().err
    assert main(["analyze", "broken", "--no-report"]) == 0
    assert "unfinished" in capsys.readouterr().err and not physics_is_finished(tmp_path / "broken")
    assert run("broken", "--set", "gauge.beta=3.1") == 2 and "gauge.beta" in capsys.readouterr().err
    assert run("broken") == 0 and physics_is_finished(tmp_path / "broken")
    for folder in ("broken", "whole"):
        assert run(folder, "--set", "ensemble.measurements=9") == 0
    assert numbers(tmp_path / "broken") == numbers(tmp_path / "whole")
    assert physics(tmp_path / "broken") == physics(tmp_path / "whole")
    assert run("broken") == 2 and "ensemble.measurements" in capsys.readouterr().err


def physics_is_finished(directory):
    return json.loads((directory / "results.json").read_text())["finished"]


def test_a_run_goes_on_after_a_full_disk(run_file, tmp_path, capsys):
    command = ["run", str(run_file), "--no-report", "--output"]
    assert main([*command, "whole"]) == 0
    with room_for((tmp_path / "whole/samples.h5").stat().st_size - 1000):
        assert main([*command, "full"]) == 1
    assert "Make room" in capsys.readouterr().err
    assert numbers(tmp_path / "full") == numbers(tmp_path / "whole")
    assert main([*command, "full"]) == 0 and physics(tmp_path / "full") == physics(
        tmp_path / "whole"
    )


def test_a_run_that_fails_at_once_leaves_its_folder_free(run_file, capsys):
    command = ["run", str(run_file), "--no-report", "--set"]
    assert main([*command, "petsc.hmc_ksp_max_it=1"]) == 1
    assert "did not converge" in capsys.readouterr().err
    assert main([*command, "fermions.mass=0.6"]) == 0


@pytest.mark.slow
def test_help_lists_the_solvers_options_and_keeps_nothing(run_file, tmp_path):
    done = run_cli("run", run_file, "--set", "ensemble.measurements=1e6", "-help", timeout=100)
    assert "-hmc_ksp_rtol" in done.stdout and list(tmp_path.iterdir()) == [run_file]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "status", "culprit"),
    [
        ("--set fermions.mas=1", 2, "fermions.mas"),  # before MPI starts
        ("--set lattice.ranks=4", 2, "lattice.ranks"),  # on all ranks
        ("--set lattice.ranks=2 -hmc_ksp_max_it 1", 1, "converge"),  # within a group
        ("--set ensemble.chains=1 -hmc_ksp_max_it 1", 1, "converge"),  # on one rank alone
    ],
)
def test_an_error_ends_all_ranks_with_one_message(run_file, words, status, culprit):
    done = run_cli("run", run_file, *words.split(), ranks=2, status=status, timeout=100)
    assert done.stderr.count("dos-petsc: error") == 1 and culprit in done.stderr
    assert "Traceback" not in done.stderr and done.stdout == ""
