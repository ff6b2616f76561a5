"""However a lattice is cut, the results are the serial ones."""

import json
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from support import split_solvers
from support.comparisons import assert_close
from support.dense_spectral import dense_dirac
from support.mpi import run_python
from support.solver_cases import some_links
from support.split_solvers import MASS, THETA, findings, some_vector

CUBE, ODD_HALVES = (4, 4, 4, 4), (4, 4, 4, 6)
serial = cache(findings)


def grid(directions, pieces=2):
    return [pieces if direction in directions else 1 for direction in range(4)]


def check(ranks, cases):
    done = run_python(Path(split_solvers.__file__), json.dumps(cases), ranks=ranks, timeout=900)
    for (shape, cut), found in zip(cases, json.loads(done.stdout), strict=True):
        assert not isinstance(found, str), found
        for name, expected in serial(shape).items():
            message = f"{name} on {shape} cut by {cut}"
            assert_close(found[name], expected, 1e-8, 1e-7, err_msg=message)


def test_the_serial_results_are_those_of_dense_algebra():
    dense = dense_dirac(CUBE, some_links(CUBE), MASS, 1j * THETA / 4)
    found = serial(CUBE)
    for name in ("kernel", "assembled"):
        assert found[name].view(complex) == pytest.approx(dense @ some_vector(CUBE).ravel())
    spectrum = np.linalg.eigvalsh(dense.conj().T @ dense)
    assert found["ln_det"][0] == pytest.approx(np.log(spectrum).sum() / 2, rel=1e-10)
    assert found["rough"][0]
    assert found["lowest"][0] == pytest.approx(spectrum[0], rel=1e-10)


def test_an_odd_local_extent_in_time():
    check(2, [((4, 6), [1, 2])])


@pytest.mark.slow
def test_two_ranks_in_each_direction():
    cubes = [(CUBE, grid([direction])) for direction in range(4)]
    check(2, [*cubes, (ODD_HALVES, grid([3])), ((6, 4), [2, 1])])


@pytest.mark.slow
def test_three_ranks():
    check(3, [(CUBE, None), (CUBE, grid([0], 3)), ((4, 4), [1, 3])])


@pytest.mark.slow
def test_four_ranks_in_each_pair_of_directions():
    check(4, [(CUBE, grid(pair)) for pair in combinations(range(4), 2)])


@pytest.mark.slow
def test_four_ranks_in_one_direction():
    check(4, [(CUBE, grid([direction], 4)) for direction in range(4)])


@pytest.mark.slow
def test_a_cut_that_leaves_a_rank_one_site_is_refused():
    done = run_python(Path(split_solvers.__file__), "[[[2], null]]", ranks=2)
    assert "Lower lattice.ranks" in json.loads(done.stdout)[0]
