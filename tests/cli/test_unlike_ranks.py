"""Ranks that differ as nodes may: in memory, in their copy of the run file, in their processor."""

import json

import pytest

from support.mpi import run_python

PROGRAM = """
    import os
    from dos_petsc.runtime.engine import MPI
    world = MPI.COMM_WORLD
    if world.rank == 1:
        os.environ["DOS_KERNELS"] = "portable"

    import json
    import dos_petsc
    from dos_petsc.runner import memory

    def outcome(folder, mass=0.5):
        tables = {
            "lattice": {"shape": [2, 2]},
            "fermions": {"mass": mass},
            "gauge": {"beta": 3},
            "hmc": {"thermalization": 0},
            "ensemble": {"measurements": 4},
        }
        try:
            dos_petsc.run(tables, folder, report=False)
        except (dos_petsc.InputError, dos_petsc.RunError) as error:
            return str(error)
        return "ran"

    def plaquette(comm):
        field = dos_petsc.GaugeField(dos_petsc.Lattice((8, 16), comm))
        field.randomize(dos_petsc.Stream(1))
        return field.plaquette()

    found = {"plaquettes": [plaquette(world), plaquette(None)]}
    found["run file"] = outcome("a", mass=0.5 + world.rank)
    if world.rank == 1:
        memory.machine_limit = lambda: 10**6
    found["memory"] = outcome("b")
    if world.rank == 0:
        print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return json.loads(run_python(PROGRAM, ranks=2, cwd=tmp_path_factory.mktemp("ranks")).stdout)


def test_a_run_is_refused_for_the_memory_limit_of_any_rank(found):
    assert "job has 1 MB" in found["memory"]


def test_ranks_with_different_runs_are_refused(found):
    assert "they differ in fermions" in found["run file"]


def test_a_lattice_split_over_unlike_processors_has_the_plaquette_of_a_whole_one(found):
    split, whole = found["plaquettes"]
    assert split == pytest.approx(whole, rel=1e-12)
