"""Every way of exchanging halos gives the same bits, and the automatic grid keeps the lanes."""

import pytest

from dos_petsc.lattice.cells import lane_translations
from dos_petsc.lattice.decomposition import Decomposition
from support.mpi import run_python

PROGRAM = """
import ast, sys
from contextlib import closing
import numpy as np
import dos_petsc as dos
from dos_petsc.lattice import layout, mailboxes
from dos_petsc.lattice.halo import Halo

world, calls = dos.MPI.COMM_WORLD, []
sound = Halo.exchange
Halo.exchange = lambda *arguments: (calls.append(1), sound(*arguments))

def solution(shape, grid, way, shares=False, calls_back=False):
    dos.PETSc.Options()["halo_exchange"] = way
    calls.clear()
    with closing(dos.Lattice(shape, world, grid)) as lattice:
        assert bool(getattr(lattice._layout.halo, "mailboxes", None)) == shares
        blocks = lattice._layout.double
        # With no sum between them, one rank may run ahead. The widest faces fit no mailbox.
        for turn, width in enumerate([1, 3, 1, 1, mailboxes.SLOT_BYTES // 16 + 1, 2, 1]):
            packed = blocks.zeros(width)
            blocks.put(packed, turn + lattice.sites[:, None])
            blocks.fill_halo(packed)
            assert (packed[..., : blocks.lanes] == turn + blocks.sites[:, None]).all()
        field = dos.GaugeField(lattice)
        field.randomize(dos.Stream(1))
        b = dos.Stream(1).spinors("b", lattice.sites, 2)
        with closing(dos.DiracSolver(dos.DiracOperator(field, 3.0))) as solver:
            x = solver.solve(b)
        assert len(set(world.allgather(field.plaquette()))) == 1
    assert bool(calls) == calls_back
    return x

for shape, grid in ast.literal_eval(sys.argv[1]):
    expected = solution(shape, grid, "petsc", calls_back=True)
    assert np.array_equal(solution(shape, grid, "shared", shares=True), expected)
    assert np.array_equal(solution(shape, grid, "mpi"), expected)

# What one rank cannot do, none does.
if world.size == 2:
    if world.rank == 1:
        mailboxes.FOLDER = "/no/such/folder"
    assert np.array_equal(solution(shape, grid, "shared"), expected)
    if world.rank == 1:
        layout.mpi_functions = lambda: None
    assert np.array_equal(solution(shape, grid, "shared", calls_back=True), expected)
"""


@pytest.mark.parametrize(
    ("ranks", "cuts"),
    [
        (2, [((32, 6), (1, 2)), ((6, 2), (2, 1))]),
        pytest.param(3, [((4, 4, 2, 4), (1, 1, 1, 3)), ((4, 2), (3, 1))], marks=pytest.mark.slow),
        pytest.param(4, [((4, 6, 4), (1, 2, 2)), ((2, 2, 2), (2, 2, 1))], marks=pytest.mark.slow),
    ],
)
def test_all_ways_agree_and_only_petsc_calls_back(ranks, cuts):
    run_python(PROGRAM, repr(cuts), ranks=ranks, timeout=120)


@pytest.mark.parametrize(
    ("shape", "ranks", "lanes"),
    [
        ((4, 4, 4, 4), 2, 16),
        ((8, 8, 8, 8), 2, 16),
        ((8, 8, 8, 4), 2, 16),
        ((6, 6, 6, 8), 2, 16),
        ((8, 8, 8, 8), 8, 16),
        ((6, 6, 6, 4), 2, 8),
        ((6, 16), 2, 8),
    ],
)
def test_the_automatic_grid_keeps_the_lanes(shape, ranks, lanes):
    assert len(lane_translations(Decomposition(shape, ranks, None), 16)) == lanes
