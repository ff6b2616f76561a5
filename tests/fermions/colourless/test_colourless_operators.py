"""The operators of the four-fermi models, and all that is solved with them, against dense ones."""

import itertools
from contextlib import closing, contextmanager

import numpy as np
import pytest

from dos_petsc import DiracSolver, InputError, Lattice, ReducedSpectrum, Stream, TraceEstimator
from dos_petsc.fields.scalar.field import ScalarField
from dos_petsc.fields.u1.links import PhaseField
from dos_petsc.fields.u1.momenta import PhaseMomenta
from dos_petsc.kernels import library
from support.comparisons import assert_close
from support.four_fermi import MODELS, dense_operator, some_field, system_of, tables
from support.solver_cases import petsc_options

MASSES = {"thirring": 0.3, "gross-neveu": 0.0}
SHAPES = [(2,), (6,), (6, 2), (8, 8), (2, 6, 4), (2, 4, 2, 4)]
each_model = pytest.mark.parametrize("model", MODELS)


@contextmanager
def case(model, shape, mu, field=None):
    """The operator, and its dense matrix at any μ in the same order of sites."""
    field = some_field(model, shape) if field is None else field
    with system_of(tables(model, shape, 0.5, MASSES[model]), field) as system:
        system.mu, sites = mu, system.lattice.sites

        def dense(mu=mu):
            return dense_operator(model, shape, field, MASSES[model], mu)[np.ix_(sites, sites)]

        yield system.operators[0], dense


def by_mu(dense, mu):
    return (dense(mu + 1) - dense(mu - 1)) / (2 * np.sinh(1))


@each_model
@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("shape", SHAPES)
def test_kernels(model, variant, shape, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    for mu in (0.3j, 0.1 + 0.2j):
        with case(model, shape, mu) as (dirac, dense), closing(DiracSolver(dirac, columns=3)) as s:
            x = dirac.noise(Stream(1), "x", dirac.lattice.sites, 3)
            assert_close(dirac.apply(x), dense() @ x, atol=1e-13)
            assert_close(dirac.apply(x, adjoint=True), dense().conj().T @ x, atol=1e-13)
            assert_close(dirac.hop_derivative(x), by_mu(dense, mu) @ x, atol=1e-13)
            assert_close(dense() @ s.solve(x), x, atol=1e-8)


@each_model
@pytest.mark.parametrize("mat_type", ["aij", "baij"])
@pytest.mark.parametrize("shape", [(2,), (4, 6), (2, 2, 4)])
def test_petsc_matrices_follow_the_field(model, mat_type, shape):
    options = {"dirac_mat_type": mat_type, "dirac_ksp_type": "cg", "dirac_pc_type": "jacobi"}
    with petsc_options(options), case(model, shape, 0.1 + 0.2j) as (dirac, dense):
        start, d = dirac.field.snapshot(), dense()
        dirac.field.revert(0.5 * start)
        assert abs(dirac.matrix("D")[:, :] - d).max() > 0.01
        dirac.field.revert(start)
        assert_close(dirac.matrix("D")[:, :], d, atol=1e-14)
        assert_close(dirac.matrix("A")[:, :], (d + d.conj().T) / 2, atol=1e-14)
        assert_close(dirac.assembled("normal")[:, :], d.conj().T @ d, atol=1e-14)
        x = dirac.noise(Stream(1), "x", dirac.lattice.sites, 2)
        with closing(DiracSolver(dirac)) as solver:
            assert_close(d @ solver.solve(x), x, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "method"),
    [(model, method) for model in MODELS for method in ("exact", "volume")]
    + [("thirring", "winding")],
)
def test_traces(model, method):
    with (
        petsc_options({"trace_method": method}),
        case(model, (4, 4), 0.3j) as (dirac, dense),
        closing(TraceEstimator(dirac)) as estimator,
    ):
        inverse = np.linalg.inv(dense())
        wanted = np.array([inverse.trace(), (inverse @ by_mu(dense, 0.3j)).trace()])
        found = np.array([estimator.measure(Stream(1, 0, step)) for step in range(60)])
    error = found.std(axis=0) / np.sqrt(len(found))
    assert np.all(abs(found.mean(axis=0) - wanted) < 4 * error + 1e-10)
    assert np.all(error < 0.4)


def changing_sign(shape):
    """The first of a series of fields σ whose det D is negative at θ = 3."""
    fields = (some_field("gross-neveu", shape, seed) - 0.2 for seed in itertools.count())
    mu = 3j / shape[-1]
    return next(
        f for f in fields if np.linalg.det(dense_operator("gross-neveu", shape, f, 0, mu)) < 0
    )


@pytest.mark.parametrize(
    ("model", "shape", "field"),
    [(model, shape, None) for model in MODELS for shape in [*SHAPES, (4, 24)]]
    + [("gross-neveu", shape, changing_sign(shape)) for shape in [(8,), (4, 4)]],
)
def test_reduced_matrix(model, shape, field):
    theta = np.array([0.0, 0.9, 2.2, 3.0])
    with case(model, shape, 0.0, field) as (dirac, dense), closing(ReducedSpectrum(dirac)) as found:
        matrices = np.array([dense(1j * one / shape[-1]) for one in theta])
        sign, ln_det = np.linalg.slogdet(matrices)
        assert_close(found.ln_det(theta).real, ln_det, atol=1e-7)
        assert_close(found.sign(theta), sign, atol=1e-9)
        traces = np.trace(np.linalg.inv(matrices), axis1=1, axis2=2)
        assert_close(found.trace_inverse(theta), traces, rtol=1e-6, atol=1e-6)
    assert field is None or sign.real.min() < 0


@pytest.mark.parametrize("step", [1e-3, 0.4, 3.0, 500.0])
def test_links_turn_by_their_momenta(step):
    field = PhaseField(Lattice((4, 6)), some_field("thirring", (4, 6)))
    momenta, before = PhaseMomenta(field, mass=2.0), field.links
    momenta.refresh(Stream(1))
    momenta.drift(step)
    assert_close(field.links, before * np.exp(0.5j * step * momenta.values), atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "values", "words"),
    [
        (PhaseField, np.ones((4, 2)), "shape"),
        (PhaseField, np.full((4, 1), 1.1), "modulus one"),
        (ScalarField, np.ones(3), "shape"),
        (ScalarField, np.full(4, np.nan), "finite"),
    ],
)
def test_bad_fields_are_refused(kind, values, words):
    with pytest.raises(InputError, match=words):
        kind(Lattice((4,)), values)
