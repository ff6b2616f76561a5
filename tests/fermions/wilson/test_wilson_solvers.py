"""Solves, traces and determinants of Wilson quarks, against dense algebra."""

from contextlib import closing

import numpy as np
import pytest

import dos_petsc
from dos_petsc.actions.terms import determinant_term
from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.fermions.wilson.operator import WilsonOperator
from dos_petsc.kernels import library
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.determinant import sign as signs
from dos_petsc.solvers.determinant.noise import estimate_ln_det
from dos_petsc.solvers.linear import LinearSolver
from dos_petsc.solvers.multishift import MultishiftSolver
from support.fields import dagger, random_field
from support.solver_cases import petsc_options
from support.wilson import schur_of, some_spinors, times, wilson_case

SMOOTH = 1e-30
"""The roughness of unit links."""
OPTIONS = [
    {},
    {"w_ksp_fused_precision": "double"},
    {"dirac_mat_type": "baij"},
    {"w_ksp_type": "gmres", "w_pc_type": "ilu"},
]


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("mass", [1e6, 0.3, -1.9], ids=["heavy", "gapped", "beyond critical"])
@pytest.mark.parametrize("shape", [(6,), (8, 4), (4, 2, 2, 4)])
def test_every_system_meets_its_tolerance(shape, mass, variant, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    field = random_field(shape, roughness=0.5)[0]
    dirac = WilsonOperator(field, max(mass, 0.2 - len(shape)), 0.1 + 0.3j)
    for system in ("K", "K_normal", "normal"):
        b, apply = some_spinors(dirac, 2, system), dirac.linear_map(system)
        b[1] = 0
        with closing(LinearSolver(dirac, "w_", system, columns=2)) as solver:
            assert relative(apply(x := solver.solve(b), False), b) <= 1.01e-10
            assert relative(solver.solve(b, 1e-4, rough=True), x) <= 3e-3


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_public_solver_on_a_point_source(options):
    """A point source breaks plain BiCGstab down at once."""
    dirac, dense = wilson_case((8, 6), -0.2, 0.15 + 0.2j, roughness=0.4)
    public = dos_petsc.DiracOperator(dirac.field, -0.2, dirac.mu, action="wilson")
    assert isinstance(public, dos_petsc.DiracOperator)
    point, noise = np.zeros((1, 48, 6), complex), some_spinors(dirac, 1)
    point[0, 3, 1] = 1
    with petsc_options(options), closing(dos_petsc.DiracSolver(public, "w_")) as solver:
        solver.solve(noise)
        usual = solver.iterations
        assert relative(times(dense, solver.solve(point)), point) <= 1.01e-10
        assert solver.iterations < 1.5 * usual
    public.close()


def test_an_unknown_action_is_refused():
    with pytest.raises(InputError, match="staggered, wilson"):
        dos_petsc.DiracOperator(random_field((2, 2))[0], 0.1, action="clover")


@pytest.mark.parametrize("options", [{}, {"w_ksp_type": "cg"}], ids=str)
@pytest.mark.parametrize("shape", [(8, 4), (2, 2, 4)])
def test_shifted_solves(shape, options):
    dirac, dense = wilson_case(shape, -0.1, 0.2j, roughness=0.5)
    k, b, shifts = schur_of(dense), some_spinors(dirac, 1, "K"), np.array([1e-3, 0.2, 30.0])
    with petsc_options(options), closing(dirac), closing(MultishiftSolver(dirac, "w_")) as solver:
        for rtol, rough in ((1e-10, False), (1e-4, True)):
            x = solver.solve(b, shifts, rtol, rough)
            for image in times(dagger(k) @ k, x) + shifts[:, None, None] * x:
                assert relative(image, b[0]) <= 1.1 * rtol


@pytest.mark.parametrize("mass", [0.01, 2.0])
@pytest.mark.parametrize("roughness", [SMOOTH, np.inf])
def test_the_bounds_hold_the_spectrum(mass, roughness):
    dirac, dense = wilson_case((4, 4), mass, 0.25j * np.pi, roughness=roughness)
    squares, (lower, upper) = np.linalg.svd(schur_of(dense))[1] ** 2, dirac.schur_bounds
    assert lower * (1 - 1e-9) <= squares[-1] <= squares[0] <= upper


def test_a_solve_at_the_critical_mass_says_so():
    """Massless free quarks have a zero mode at θ = π."""
    dirac = wilson_case((4, 4), 0.0, 0.25j * np.pi, roughness=SMOOTH)[0]
    b = some_spinors(dirac, 1, "K")
    with petsc_options({"w_ksp_max_it": 300}):
        for solver, arguments in (
            (dos_petsc.DiracSolver(dirac, "w_"), [some_spinors(dirac, 1)]),
            (LinearSolver(dirac, "w_", "K_normal"), [b]),
            (MultishiftSolver(dirac, "w_"), [b, [0.0]]),
        ):
            with closing(solver), pytest.raises(ConvergenceError, match="critical mass"):
                solver.solve(*arguments)


@pytest.mark.parametrize("power", [1, 2])
def test_the_action_beside_a_zero_mode(power):
    """The condition number of M is 4e9, so that rounding allows no residual of 1e-9."""
    dirac, dense = wilson_case((4, 4), -3e-5, 0.25j * np.pi, roughness=SMOOTH)
    _, singular, right = np.linalg.svd(schur_of(dense))
    with closing(determinant_term(dirac, power)) as action:
        action._phi = some_spinors(dirac, 1, "K")
        expected = abs(right @ action._phi.ravel()) ** 2 @ singular**-power
        assert action.value() == pytest.approx(expected, rel=1e-5)


def signed_cases():
    """Rough links beyond the critical mass, where the determinant takes both signs."""
    for seed in range(8):
        dirac, dense = wilson_case((6, 4), -0.85, 0.2j, seed)
        yield dirac, dense, np.linalg.slogdet(dense)


@pytest.mark.parametrize("how", ["dense", "eigenvalues", "factorised"])
def test_the_sign_of_the_determinant(how, monkeypatch):
    if how != "dense":
        monkeypatch.setattr(signs, "DENSE_ROWS", 0)
    if how == "eigenvalues":
        monkeypatch.setattr(signs, "_FACTORISED_ROWS", 0)
    seen = set()
    with petsc_options({"sign_method": "exact"} if how == "factorised" else {}):
        for dirac, _, (phase, _) in signed_cases():
            with closing(dirac):
                seen.add(sign := signs.determinant_sign(dirac))
            assert sign == pytest.approx(phase)
    assert seen == {-1, 1}


def test_degenerate_negative_eigenvalues_are_all_counted(monkeypatch):
    """Free quarks at θ = π have the eigenvalue m once for each spin and colour."""
    with closing(wilson_case((4, 4), -0.1, 0.25j * np.pi, roughness=SMOOTH)[0]) as dirac:
        assert signs._count_negative(dirac) == 6
        for name in ("_MOST_NEGATIVE", "DENSE_ROWS", "_FACTORISED_ROWS"):
            monkeypatch.setattr(signs, name, 3)
        with pytest.raises(ConvergenceError, match=r"sign of det D is unknown.*critical mass"):
            signs.determinant_sign(dirac)


def test_exact_determinants_keep_their_sign():
    by_sign = {}
    for dirac, dense, (phase, modulus) in signed_cases():
        with closing(dirac):
            by_sign[round(phase.real)] = dirac
            assert np.exp(dos_petsc.ln_det(dirac) - modulus) == pytest.approx(phase)
            assert dos_petsc.trace_inverse(dirac) == pytest.approx(np.linalg.inv(dense).trace())
    with pytest.raises(InputError, match="differ in sign"):
        dos_petsc.estimate_ln_det_ratio(by_sign[1], by_sign[-1], Stream(1))


@pytest.mark.parametrize("mass", [0.2, -0.4])
def test_the_determinant_from_noise(mass):
    dirac, dense = wilson_case((2, 2, 2, 4), mass, 0.2j, roughness=0.6)
    found, exact = estimate_ln_det(dirac, Stream(1), 16), np.linalg.slogdet(dense)[1]
    assert abs(found.value[0] - exact) < 4 * found.error[0] < 0.02 * exact


@pytest.mark.parametrize(
    ("method", "mu", "shape"),
    [
        ("exact", 0.1 + 0.3j, (4, 4)),
        ("exact", 0.3j, (2, 2, 2)),
        ("volume", 0.1 + 0.3j, (4, 4)),
        ("volume", 0.2j, (2, 6)),
        ("volume", 0.4j, (4, 2)),
        ("winding", 0.3j, (4, 4)),
    ],
)
def test_traces(method, mu, shape):
    mass = 0.05 if method == "winding" else -0.1
    dirac, dense = wilson_case(shape, mass, mu, roughness=0.3)
    ahead, behind = (wilson_case(shape, mass, mu + s, roughness=0.3)[1] for s in (1, -1))
    inverse = np.linalg.inv(dense)
    exact = np.array([inverse.trace(), np.trace(inverse @ (ahead - behind)) / (2 * np.sinh(1))])
    with petsc_options({"trace_method": method}), closing(dos_petsc.TraceEstimator(dirac)) as one:
        found = np.array(
            [one.measure(Stream(1, 0, n)) for n in range(2 if method == "exact" else 40)]
        )
    error = found.std(axis=0) / np.sqrt(len(found)) + 1e-10
    assert np.all(abs(found.mean(axis=0) - exact) < 4 * error)
    assert np.all(10 * error < abs(exact))
