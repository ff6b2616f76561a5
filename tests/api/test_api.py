import ast
from pathlib import Path

import pytest

import dos_petsc
from support.comparisons import assert_close
from support.mpi import ROOT, run_python

TABLES = {
    "lattice": {"shape": [4, 2]},
    "fermions": {"mass": 0.5},
    "gauge": {"beta": 3.0},
    "hmc": {"thermalization": 4},
    "ensemble": {"measurements": 8},
}


def test_every_public_name_exists_is_typed_and_is_documented():
    tree = ast.parse(Path(dos_petsc.__file__).read_text())
    block = next(node for node in tree.body if isinstance(node, ast.If))
    typed = {alias.name for node in block.body for alias in node.names}
    assert typed == set(dos_petsc.__all__) - {"__version__"}
    page = (ROOT / "docs/python.md").read_text()
    for name in typed:
        assert getattr(dos_petsc, name).__doc__ and f"`{name}" in page
    assert not hasattr(dos_petsc, "StageRunner")


def test_a_dictionary_runs_and_its_results_load_again(tmp_path):
    doubled = {"twice": lambda field: 2 * field.plaquette()}
    ran = dos_petsc.run(TABLES, tmp_path, overrides=["seed=7"], observables=doubled, report=False)
    for results in (
        ran,
        dos_petsc.load_results(tmp_path),
        dos_petsc.analyze(tmp_path, report=False),
    ):
        twice, once = (results.estimates("ensemble", name) for name in ("twice", "plaquette"))
        assert results.run.seed == 7 and once.error > 0
        assert_close([twice.value, twice.error], [2 * once.value, 2 * once.error])
    with pytest.raises(dos_petsc.InputError, match="twice"):
        dos_petsc.run(TABLES, tmp_path, overrides=["seed=7"])


def test_the_end_of_the_wall_time_is_an_exception(tmp_path):
    seen = []
    with pytest.raises(dos_petsc.Stopped, match="wall time"):
        dos_petsc.run(TABLES, tmp_path, wall_time=0, progress=lambda *told: seen.append(told))
    assert not dos_petsc.read_samples(tmp_path).finished and seen[-1] == ("main", 1, 12)


@pytest.mark.parametrize(
    ("observables", "words"),
    [
        ({"plaquette": len}, "Choose another"),
        ({"=1+1": len}, "use a name"),
        ({"loop": 3}, "must be a function"),
        ({"loop": lambda field: field.polyakov_loop()}, "finite real number"),
        ({"loop": lambda field: None}, "finite real number"),
        ({"loop": lambda field: field.randomize(dos_petsc.Stream(1))}, "changed the field"),
    ],
)
def test_unfit_observables_are_refused(tmp_path, observables, words):
    with pytest.raises(dos_petsc.InputError, match=words):
        dos_petsc.run(TABLES, tmp_path, observables=observables)


@pytest.mark.parametrize(
    ("method", "part", "words"),
    [
        ({"canonical": {"intervals": 1, "lambdas": [0]}}, "real", "a centre transformation"),
        pytest.param(
            {"grand_canonical": {"mu": 0.1}}, "imag", "conjugating", marks=pytest.mark.slow
        ),
    ],
)
def test_observables_without_the_methods_symmetry_are_refused(tmp_path, method, part, words):
    tables = {name: table for name, table in TABLES.items() if name != "ensemble"} | method
    loop = {"loop": lambda field: getattr(field.polyakov_loop(), part)}
    with pytest.raises(dos_petsc.InputError, match=words):
        dos_petsc.run(tables, tmp_path, observables=loop)


@pytest.mark.slow
def test_a_users_error_on_one_rank_ends_all(tmp_path):
    program = f"""
        import dos_petsc as dos
        faulty = lambda field: 1 / (dos.MPI.COMM_WORLD.rank - 1)
        try:
            dos.run({TABLES}, "out", overrides=["lattice.ranks=2"], observables={{"f": faulty}})
        except ZeroDivisionError:
            pass  # Rank 0 would wait for ever, were the job not aborted first.
        """
    done = run_python(program, ranks=2, status=1, cwd=tmp_path, timeout=100)
    assert done.stderr.count("ZeroDivisionError") == 1


def test_hundreds_of_dropped_solvers_deadlock_no_rank():
    """Only rank 0 collects garbage, so the ranks drop the same solvers at different times."""
    program = """
        import gc
        import dos_petsc as dos

        world = dos.MPI.COMM_WORLD
        lattice = dos.Lattice((2, 4), world)
        field = dos.GaugeField(lattice)
        source = dos.Stream(1).spinors("source", lattice.sites, 1)
        gc.freeze()
        gc.disable()
        for count in range(300):
            dirac = dos.DiracOperator(field, 0.5)
            solver = dos.DiracSolver(dirac, "dropped_")
            solver.cycle = solver
            if count % 30 == 0:
                dirac.assembled("D")
                assert abs(dirac.apply(solver.solve(source)) - source).max() < 1e-8
            if world.rank == 0:
                gc.collect()
        print(lattice.sum(1), end="")
        """
    assert run_python(program, ranks=2, timeout=200).stdout == "22"
