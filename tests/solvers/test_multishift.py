"""Shifted solves against dense algebra, whichever KSP, precision and kernels do them."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.kernels import library
from dos_petsc.solvers.multishift import MultishiftSolver
from support.fields import random_spinors, times
from support.rooted import dense_schur
from support.solver_cases import operator, petsc_options, some_links

SHIFTS = np.array([1e-3, 1e-3, 0.02, 0.5, 9.0, 3e4])
ONE_BY_ONE = {"t_ksp_type": "cg"}
both_methods = pytest.mark.parametrize("options", [{}, ONE_BY_ONE])


@contextmanager
def case(shape=(8, 4), mass=0.1, options=None, mu=0.2j, spectrum=True):
    """A solver, the dense K and a source. The links change after the solver's first solve."""
    links = some_links(shape)
    with (
        petsc_options(options or {}),
        operator(shape, links, mass, mu) as dirac,
        closing(MultishiftSolver(dirac, "t_", spectrum=spectrum)) as solver,
    ):
        b = random_spinors(1, dirac.lattice.even.stop)
        if "t_ksp_max_it" not in (options or {}) and not mu.real:
            dirac.field.links = links[::-1]
            solver.solve(b, SHIFTS, 1e-2, rough=True)
            dirac.field.links = links[dirac.lattice.sites]
        yield solver, dense_schur(dirac, links), b


def residuals(dense, x, b, shifts=SHIFTS):
    left = times(dense, x) + shifts[:, None, None] * x - b
    return np.linalg.norm(left, axis=(1, 2)) / np.linalg.norm(b)


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("shape", [(2,), (6, 2), (4, 4, 2, 4)])
def test_each_shift_meets_its_own_tolerance(variant, shape, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    rtols = np.array([1e-3, 1e-12, 1e-6, 1e-10, 1e-13, 1e-4])
    with case(shape) as (solver, dense, b):
        assert (residuals(dense, solver.solve(b, SHIFTS, rtols), b) <= rtols).all()
        assert (residuals(dense, solver.solve(b, SHIFTS, 1e-4, rough=True), b) <= 1.1e-4).all()


@pytest.mark.parametrize("mass", [0.1, 1e-5])
@pytest.mark.parametrize("shape", [(6, 2), (4, 4, 2, 4)])
def test_one_shift_in_mixed_precision(shape, mass):
    with case(shape, mass, spectrum=False) as (solver, dense, b):
        shift = np.array([0.03])
        assert residuals(dense, solver.solve(b, shift, 1e-12), b, shift) <= 1e-12
        assert (solver.spectrum_seen() is None) == (mass > 1e-4)
        assert residuals(dense, solver.solve(b, shift, 1e-4, rough=True), b, shift) < 1.1e-4
        assert (residuals(dense, solver.solve(b, SHIFTS, 1e-9), b) <= 1e-9).all()


def test_shifts_share_their_iterations_and_drop_out_when_done():
    with case((4, 4, 2, 4)) as (solver, dense, b):
        solver.solve(b, SHIFTS[:1], 1e-6)
        alone = solver.iterations
        left = residuals(dense, solver.solve(b, SHIFTS, 1e-6), b)
        assert solver.iterations == alone
        assert (left[:-1] > 1e-8).all()


def test_a_solve_may_end_anywhere_between_two_updates_of_the_vectors():
    with case() as (solver, dense, b):
        ends = set()
        for rtol in np.geomspace(0.5, 1e-8, 60):
            assert (residuals(dense, solver.solve(b, SHIFTS, rtol), b) <= rtol).all()
            assert solver.iterations == len(solver._method.coefficients()[0])  # no correction
            ends.add(solver.iterations % 8)
        assert len(ends) == 8


def test_a_true_residual_that_lags_is_corrected():
    with case((4, 4, 2, 4), 0.02) as (solver, dense, b):
        for rtol in np.geomspace(1e-12, 1e-14, 13):
            # The dense product has a rounding error of its own.
            assert (residuals(dense, solver.solve(b, SHIFTS, rtol), b) <= rtol + 2e-13).all()
            if solver.iterations > len(solver._method.coefficients()[0]):
                return
    pytest.fail("no solve needed a correction")


@pytest.mark.parametrize(("precision", "single"), [("mixed", True), ("double", False)])
def test_the_precision_of_rough_solves(precision, single):
    with case((4, 4, 2, 4), options={"t_ksp_multishift_precision": precision}) as (
        solver,
        dense,
        b,
    ):
        worst = residuals(dense, solver.solve(b, SHIFTS, 1e-11, rough=True), b).max()
        assert 1e-8 < worst < 1e-4 if single else worst <= 1e-11


@pytest.mark.parametrize(
    "options",
    [
        ONE_BY_ONE,
        {"t_ksp_type": "multishift"},
        {"t_ksp_type": "gmres"},
        {"t_pc_type": "jacobi"},
        {"t_ksp_type": "preonly", "t_pc_type": "lu"},
        {"dirac_mat_type": "baij"},
    ],
)
def test_any_ksp_gives_the_same_solutions(options):
    with case(options=options) as (solver, dense, b):
        assert (residuals(dense, solver.solve(b, SHIFTS), b) <= 1e-10).all()
        assert solver.spectrum_seen() == pytest.approx(np.linalg.eigvalsh(dense)[[0, -1]], rel=1e-6)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("scale", [1e-290, 1e290])
def test_sources_of_any_scale(scale, rough):
    with case((4, 4, 2, 4)) as (solver, dense, b):
        x = solver.solve(scale * b, SHIFTS, 1e-4, rough) / scale
        assert (residuals(dense, x, b) <= 1.1e-4).all()


@both_methods
@pytest.mark.parametrize("rough", [False, True])
def test_a_zero_source_and_one_that_is_not_finite(options, rough):
    with case(options=options) as (solver, _, b):
        assert not solver.solve(0 * b, SHIFTS, rough=rough).any()
        assert solver.spectrum_seen() is None
        b[0, 3, 1] = np.nan
        with pytest.raises(ConvergenceError, match="NANORINF"):
            solver.solve(b, SHIFTS, rough=rough)


@both_methods
@pytest.mark.parametrize("rough", [False, True])
def test_too_few_iterations(options, rough):
    with (
        case(options={"t_ksp_max_it": 5, **options}) as (solver, _, b),
        pytest.raises(ConvergenceError, match=r"in 5 iterations.*-t_ksp_max_it"),
    ):
        solver.solve(b, SHIFTS, rough=rough)


def test_a_tolerance_beyond_rounding():
    with case() as (solver, _, b), pytest.raises(ConvergenceError, match="BREAKDOWN"):
        solver.solve(b, SHIFTS, 1e-18)


def test_options_reach_the_ksp(capfd):
    options = {"t_ksp_rtol": 1e-4, "t_ksp_monitor": "", "t_ksp_converged_reason": ""}
    with case(options=options) as (solver, dense, b):
        assert 1e-6 < residuals(dense, solver.solve(b, SHIFTS), b).max() <= 1e-4
        printed = capfd.readouterr().out
        assert f"{solver.iterations} KSP Residual norm" in printed
        assert f"t_ solve converged due to CONVERGED_RTOL iterations {solver.iterations}" in printed


def test_refusals():
    with case() as (solver, _, b):
        for shifts in ([], [2, 1], [-1, 1], [1, np.inf], [np.nan]):
            with pytest.raises(InputError, match="ascending"):
                solver.solve(b, shifts)
        with pytest.raises(InputError, match="one column"):
            solver.solve(np.concatenate([b, b]), SHIFTS)
    with case(mu=0.1) as (solver, _, b), pytest.raises(InputError, match="imaginary"):
        solver.solve(b, SHIFTS)
    options = {"t_ksp_type": "multishift", "t_pc_type": "jacobi"}
    with pytest.raises(InputError, match="neither a preconditioner"), case(options=options):
        pass
