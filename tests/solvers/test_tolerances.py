"""A tolerance holds for the caller's system, at any mass and scale, or the call fails."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.actions.pseudofermion import PseudofermionAction
from dos_petsc.errors import ConvergenceError
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.determinant.exact import ln_det, trace_inverse
from dos_petsc.solvers.determinant.noise import estimate_ln_det
from dos_petsc.solvers.determinant.ratio import PseudofermionRatio
from dos_petsc.solvers.dirac import DiracSolver
from dos_petsc.solvers.linear import LinearSolver
from dos_petsc.solvers.traces.estimator import TraceEstimator
from support.fields import dense_in_site_order, random_spinors, times
from support.solver_cases import operator, petsc_options, some_links, unit_links

MASSES = [1e-7, 1e-5, 0.99e-4, 1.01e-4, 0.1, 1e6]


def lengths(x):
    return np.linalg.norm(x.reshape(len(x), -1), axis=1)


def free_energies(shape, mass, theta):
    """m² + Σ sin² p for each momentum. det D is their product to the power 3/2."""
    momenta = [2 * np.pi * np.arange(extent) / extent for extent in shape]
    momenta[-1] += (np.pi + theta) / shape[-1]
    return mass**2 + sum(np.sin(p) ** 2 for p in np.meshgrid(*momenta))


def free_slope(shape, mass, theta):
    """Im Tr D⁻¹ ∂D/∂μ in two dimensions, from det D ∝ Π (cosh E N_T + cos θ)³."""
    space, time = shape
    energy = np.arcsinh(np.hypot(mass, np.sin(2 * np.pi * np.arange(space) / space)))
    return 3 * time * np.sum(np.sin(theta) / (np.cosh(energy * time) + np.cos(theta)))


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("mu", [0.1j, 0.1 + 0.1j])
@pytest.mark.parametrize("options", [{}, {"t_pc_type": "jacobi"}], ids=["fused", "cg"])
def test_the_residual_is_that_of_d(mass, mu, options):
    shape = (4, 4) if options else (4, 4, 4)
    links = some_links(shape)
    with petsc_options(options), operator(shape, links, mass, mu) as dirac:
        b = random_spinors(2, dirac.field.lattice.volume)
        with closing(DiracSolver(dirac, "t_", columns=2, rtol=1e-10)) as solver:
            x = solver.solve(b)
        residual = times(dense_in_site_order(dirac.field, links, mass, mu), x) - b
    assert np.all(lengths(residual) <= 1.01e-10 * lengths(b))


@pytest.mark.parametrize(("mass", "rtol"), [(1e-20, 1e-10), (0.1, 1e-18)])
def test_a_tolerance_out_of_reach_is_an_error(mass, rtol):
    with (
        operator((4, 4), some_links((4, 4)), mass) as dirac,
        closing(DiracSolver(dirac, rtol=rtol)) as solver,
        pytest.raises(ConvergenceError, match="dirac_ did not converge"),
    ):
        solver.solve(random_spinors(1, 16))


@pytest.mark.parametrize("kind", ["fused", "cg"])
@pytest.mark.parametrize("system", ["D", "K"])
@pytest.mark.parametrize("scales", [[1e-170], [1e170], [1e-300, 1, 0, 1e300, 1e-60]])
def test_the_scale_of_each_column_is_its_own(kind, system, scales):
    scales = np.array(scales)[:, None, None]
    with petsc_options({"t_ksp_type": kind}), operator((8, 4), some_links((8, 4)), 0.1) as dirac:
        make, sites = (DiracSolver, 32) if system == "D" else (LinearSolver, 16)
        b = random_spinors(len(scales), sites)
        with closing(make(dirac, "t_", columns=4)) as solver:
            expected, found = scales * solver.solve(b), solver.solve(scales * b)
    assert np.all(abs(found - expected) <= 1e-6 * scales)


@pytest.mark.parametrize("entry", [1e307, 1e-320, np.inf, np.nan])
def test_a_solution_that_no_double_holds_is_an_error(entry):
    with (
        operator((2,), unit_links((2,)), 1e-3, 0.5j * np.pi) as dirac,
        closing(DiracSolver(dirac)) as solver,
        np.errstate(invalid="ignore"),
        pytest.raises(ConvergenceError, match=r"range of double|not finite"),
    ):
        solver.solve(np.full((1, 2, 3), entry) / 3)


@pytest.mark.parametrize("mass", MASSES)
def test_the_noisy_trace_is_that_of_its_sources(mass):
    shape, stream = (4, 4, 4), Stream(3)
    links = some_links(shape)
    with petsc_options({"trace_method": "volume"}), operator(shape, links, mass, 0.1j) as dirac:
        noise = stream.phases("trace/0", dirac.field.lattice.sites, 4)
        inverse = np.linalg.inv(dense_in_site_order(dirac.field, links, mass, 0.1j))
        with closing(TraceEstimator(dirac)) as estimator:
            found = estimator.inverse(stream)
    # The trace is m |x|², which a residual r moves by 2m Re x† D⁻¹ r, and |r| ≤ 1e-4 |η|.
    x, norm = times(inverse, noise), np.linalg.norm
    bound = 2e-4 * norm(times(inverse.conj().T, x)) * norm(noise) / norm(x) ** 2
    assert bound < 2e-3
    assert found == pytest.approx(np.vdot(noise, x).real / 4, rel=bound, abs=0)


@pytest.mark.parametrize("mass", MASSES)
def test_exact_traces_and_determinants_beside_a_zero_mode(mass):
    shape = (4, 4)
    energies = free_energies(shape, mass, np.pi)
    trace = pytest.approx(3 * mass * np.sum(1 / energies), rel=1e-7, abs=0)
    with operator(shape, unit_links(shape), mass, 0.25j * np.pi) as dirac:
        assert ln_det(dirac) == pytest.approx(1.5 * np.log(energies).sum(), abs=1e-6)
        assert trace_inverse(dirac) == trace
        with closing(TraceEstimator(dirac)) as estimator:
            assert estimator.measure(Stream(0)).inverse == trace


@pytest.mark.parametrize("mass", MASSES)
def test_the_exact_slope(mass):
    with (
        operator((4, 4), unit_links((4, 4)), mass, 0.5j / 4) as dirac,
        closing(TraceEstimator(dirac)) as estimator,
    ):
        found = estimator.measure(Stream(0)).derivative
    assert found == pytest.approx(1j * free_slope((4, 4), mass, 0.5), abs=1e-9)


def test_ln_det_by_noise_refuses_a_mode_that_rounding_hides():
    links = unit_links((4, 4))
    with operator((4, 4), links, 1e-7, 0.5j / 4) as dirac:
        found = estimate_ln_det(dirac, Stream(1))
        exact = 1.5 * np.log(free_energies((4, 4), 1e-7, 0.5)).sum()
        assert abs(found.value[0] - exact) < 4 * found.error[0]
        dirac.mu = 0.25j * np.pi
        with pytest.raises(ConvergenceError, match="too light"):
            estimate_ln_det(dirac, Stream(1))


@pytest.mark.parametrize("mass", [0.5, 1.5, 3.0, 1e6])
def test_winding_paths_weaker_than_the_residual(mass):
    shape = (6, 16)
    with (
        operator(shape, unit_links(shape), mass, 0.5j / 16) as dirac,
        closing(TraceEstimator(dirac)) as estimator,
    ):
        slopes = [estimator.measure(Stream(seed)).derivative.imag for seed in range(16)]
    ratios = np.array(slopes) / free_slope(shape, mass, 0.5)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios)) + 1e-4


def test_winding_paths_through_a_zero_mode_of_the_cut_lattice():
    """With the same noise the estimate is smooth in the mass, as the whole lattice has a gap."""
    slopes = []
    for mass in (1e-7, 1e-5, 1e-3):
        with (
            petsc_options({"trace_method": "winding"}),
            operator((4, 4), unit_links((4, 4)), mass, 0.5j / 4) as dirac,
            closing(TraceEstimator(dirac)) as estimator,
        ):
            slopes.append(estimator.measure(Stream(1)).derivative.imag)
    assert slopes == pytest.approx([slopes[-1]] * 3, rel=1e-3)


@pytest.mark.parametrize("mass", [1e-6, *MASSES])
@pytest.mark.parametrize("theta", [0.5, np.pi])
@pytest.mark.parametrize("make_links", [some_links, unit_links])
def test_the_hmc_action(mass, theta, make_links):
    """φ = (D η) on the even sites, so φ† K⁻¹ φ is the square of a projection of η."""
    shape, stream = (4, 4, 4), Stream(5)
    links = make_links(shape)
    with (
        operator(shape, links, mass, 0.25j * theta) as dirac,
        closing(PseudofermionAction(dirac, 1)) as action,
    ):
        action.refresh(stream)
        noise = stream.spinors("pseudofermions", dirac.field.lattice.sites, 1).ravel()
        even_rows = dense_in_site_order(dirac.field, links, mass, dirac.mu)[: len(noise) // 2]
        basis = np.linalg.qr(even_rows.conj().T)[0]
        assert action.value() == pytest.approx(np.sum(abs(noise @ basis.conj()) ** 2), abs=1e-4)


@pytest.mark.parametrize("mass", MASSES)
def test_the_determinant_ratio_is_that_of_direct_solves(mass):
    shape, found = (4, 4, 4), []
    direct = {"t_ksp_type": "preonly", "t_pc_type": "lu", "t_pc_factor_zeropivot": 1e-30}
    for options in ({}, direct):
        with (
            petsc_options(options),
            operator(shape, some_links(shape), mass, 0.1j) as dirac,
            closing(PseudofermionRatio(dirac, 1, "t_", 8)) as ratio,
        ):
            found.append(ratio.ln(0.2, Stream(2)))
    assert found[0] == pytest.approx(found[1], abs=1e-5)
