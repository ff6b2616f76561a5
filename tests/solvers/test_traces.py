"""Tr D⁻¹ and Tr D⁻¹ ∂D/∂μ against dense inverses."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.cut import CutOperator
from dos_petsc.solvers.traces.estimator import TraceEstimator
from support.comparisons import assert_close
from support.solver_cases import dense_traces, operator, petsc_options, some_links


def samples(shape, links, mass, mu, method, count):
    with (
        petsc_options({"trace_method": method}),
        operator(shape, links, mass, mu) as dirac,
        closing(TraceEstimator(dirac)) as estimator,
    ):
        return np.array([estimator.measure(Stream(1, 0, step)) for step in range(count)])


def largest_pull(shape, mu, method):
    links = some_links(shape, roughness=0.1)
    found = samples(shape, links, 0.2, mu, method, 100)
    exact = dense_traces(shape, links, 0.2, mu)
    error = found.std(axis=0) / np.sqrt(len(found))
    assert (error < 0.1 * abs(exact)).all()  # Or else the test would see nothing.
    return (abs(found.mean(axis=0) - exact) / error).max()


@given(
    shape=st.sampled_from([(2,), (4,), (6, 2), (2, 4), (2, 2, 4), (2, 2, 2, 2)]),
    mass=st.floats(0.05, 2),
    real=st.sampled_from([0.0, 0.02]),
    imaginary=st.floats(-2, 2),
)
def test_small_lattices_are_exact(shape, mass, real, imaginary):
    links, mu = some_links(shape), complex(real, imaginary)
    with operator(shape, links, mass, mu) as dirac, closing(TraceEstimator(dirac)) as estimator:
        found = estimator.measure(Stream(0, 0, 0))
    assert_close(found, dense_traces(shape, links, mass, mu), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("shape", "mu", "method"),
    [
        ((6, 2), 0.4j, "volume"),
        ((4, 6), 0.3j, "volume"),
        ((4, 4), 0.1 + 0.3j, "volume"),
        ((4, 6), 0.3j, "winding"),
        ((2, 2, 2, 4), 0.4j, "winding"),
        ((4, 4), 0.1 + 0.3j, "winding"),
    ],
)
def test_noise_is_unbiased(shape, mu, method):
    assert largest_pull(shape, mu, method) < 4


def test_a_winding_estimator_without_its_cut_is_caught(monkeypatch):
    isolate = CutOperator.isolate
    monkeypatch.setattr(
        CutOperator, "isolate", lambda self, _: isolate(self, lambda x: x[:, 0] < 0)
    )
    assert largest_pull((4, 6), 0.3j, "winding") > 4


def test_winding_paths_alone_have_far_less_noise_at_low_temperature():
    shape = (4, 12)
    volume, winding = (
        samples(shape, some_links(shape), 0.5, 0.05j, method, 20)[:, 1].std()
        for method in ("volume", "winding")
    )
    assert winding < volume / 10


@pytest.mark.parametrize("method", ["exact", "volume", "winding"])
def test_a_measurement_follows_the_operator_and_forgets_the_past(method):
    shape, links = (4, 4), some_links((4, 4))
    with (
        petsc_options({"trace_method": method}),
        operator(shape, some_links(shape, seed=1), 0.3, 0.1j) as dirac,
        closing(TraceEstimator(dirac)) as estimator,
    ):
        estimator.measure(Stream(5, 5, 5))
        dirac.field.links, dirac.mu = links[dirac.field.lattice.sites], 0.2j
        second = estimator.measure(Stream(1, 0, 0))
    assert list(second) == samples(shape, links, 0.3, 0.2j, method, 1)[0].tolist()


@pytest.mark.parametrize("method", ["exact", "volume"])
def test_a_solve_that_does_not_converge_is_an_error(method):
    options = {"trace_ksp_type": "cg", "trace_pc_type": "none", "trace_ksp_max_it": 2}
    with petsc_options(options), pytest.raises(ConvergenceError):
        samples((4, 4), some_links((4, 4)), 0.1, 0.1j, method, 1)


@pytest.mark.parametrize(("name", "value"), [("method", "guess"), ("sources", "0")])
def test_a_wrong_option_is_named(name, value):
    with (
        petsc_options({"trace_method": "volume", f"trace_{name}": value}),
        operator((4, 4), some_links((4, 4)), 0.1) as dirac,
        pytest.raises(InputError, match=f"-trace_{name} {value}"),
    ):
        TraceEstimator(dirac)


@pytest.mark.parametrize("method", ["volume", "winding"])
@pytest.mark.parametrize("mass", [0.01, 0.1, 5.0])
def test_the_residual_of_the_solves_is_lost_in_the_noise(method, mass):
    shape = (4, 4, 6)
    links = some_links(shape, roughness=0.5)
    found = samples(shape, links, mass, 0.1j, method, 8)
    with petsc_options({"trace_ksp_rtol": 1e-10}):
        precise = samples(shape, links, mass, 0.1j, method, 8)
    assert np.all(abs(found - precise) < 2e-3 * precise.std(axis=0))
