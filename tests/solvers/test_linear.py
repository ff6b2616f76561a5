"""Solves against dense algebra, whichever KSP, matrix and kernels do them."""

import numpy as np
import pytest

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.kernels import library
from dos_petsc.runtime.engine import PETSc
from dos_petsc.solvers.dirac import DiracSolver
from dos_petsc.solvers.linear import LinearSolver
from support.fields import dense_in_site_order, random_field, random_spinors, times


@pytest.fixture
def options():
    database, names = PETSc.Options(), []

    def insert(line):
        words = line.split()
        names.extend(words[::2])
        for name, value in zip(words[::2], words[1::2], strict=True):
            database.setValue(name, value)

    yield insert
    for name in names:
        database.delValue(name)


def check_inverse(shape, mu):
    field, links = random_field(shape, seed=7)
    dirac = DiracOperator(field, 0.2, mu)
    solver = DiracSolver(dirac, "t_", columns=2)
    b = random_spinors(3, field.lattice.volume)
    b[1] = 0
    b[2] *= 1e-30
    # The first solve is on other links, which the solver must not remember.
    field.links = links[field.lattice.sites[::-1]]
    solver.solve(b)
    field.links = links[field.lattice.sites]
    residual = times(dense_in_site_order(field, links, 0.2, mu), solver.solve(b)) - b
    assert np.all(abs(residual).max(axis=(1, 2)) <= 1e-7 * abs(b).max(axis=(1, 2)))
    solver.close()
    dirac.close()


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("mu", [0.3j, 0.1 + 0.2j])
@pytest.mark.parametrize("shape", [(2,), (6, 2), (4, 4, 2, 4)])
def test_fused_solver(variant, mu, shape, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    check_inverse(shape, mu)


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("shape", [(4,), (6, 6), (2, 6, 4), (4, 4, 2, 4), (8, 2, 2, 6)])
def test_a_rough_solve_is_right_with_no_correction(variant, shape, monkeypatch):
    """CG has its own product with K, whose faults a correction on the true residual would hide."""
    monkeypatch.setenv("DOS_KERNELS", variant)
    field, links = random_field(shape, seed=3)
    dirac, even = DiracOperator(field, 0.5, 0.3j), field.lattice.even.stop
    solver = LinearSolver(dirac, "t_", columns=3)
    columns = dense_in_site_order(field, links, 0.5, 0.3j)[:, : 3 * even]
    b = random_spinors(3, even)
    x = solver.solve(b, 1e-6, rough=True)
    assert abs(times(columns.conj().T @ columns, x) - b).max() < 1e-4
    solver.close()
    dirac.close()


@pytest.mark.parametrize(
    "line",
    [
        "t_ksp_type fused t_ksp_fused_precision double",
        "t_ksp_type cg",
        "t_ksp_type bcgs",
        "t_pc_type jacobi",
        "t_ksp_type preonly t_pc_type lu",
        "dirac_mat_type baij",
        "dirac_mat_type baij t_pc_type ilu t_ksp_type gmres",
        "dirac_mat_type aij",
    ],
)
@pytest.mark.parametrize("mu", [0.3j, 0.1])
def test_options_replace_the_solver(line, mu, options):
    options(line)
    check_inverse((4, 6), mu)


@pytest.mark.parametrize(
    "line",
    [
        "t_ksp_max_it 3",
        "t_ksp_rtol 1e-25",
        "t_ksp_type cg t_ksp_max_it 3",
        "t_ksp_type preonly",
    ],
)
def test_a_solve_that_does_not_converge_is_an_error(line, options):
    options(line)
    solver = LinearSolver(DiracOperator(random_field((8, 8))[0], 0.1), "t_")
    with pytest.raises(ConvergenceError, match="t_ did not converge"):
        solver.solve(random_spinors(1, 32))
    solver.close()


@pytest.mark.parametrize("rough", [False, True])
def test_nan_and_the_iteration_limit_are_errors_in_any_precision(rough, options):
    options("t_ksp_max_it 3")
    solver = LinearSolver(DiracOperator(random_field((8, 8))[0], 0.1), "t_")
    b = random_spinors(1, 32)
    with pytest.raises(ConvergenceError, match="MAX_IT"):
        solver.solve(b, 1e-4, rough)
    b[0, 3] = np.nan
    with pytest.raises(ConvergenceError, match="NANORINF"):
        solver.solve(b, 1e-4, rough)
    solver.close()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("t_ksp_type nonsense", "nonsense"),
        ("t_ksp_type fused t_pc_type jacobi", "preconditioner"),
        ("t_ksp_fused_precision half", "one of double, mixed"),
        ("dirac_mat_type dense", "kernel, aij, baij"),
    ],
)
def test_bad_options_are_named(line, cause, options):
    options(line)
    with pytest.raises(InputError, match=cause):
        LinearSolver(DiracOperator(random_field((4,))[0], 0.1), "t_")
