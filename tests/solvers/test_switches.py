"""Both sides of each switch on size or precision, with the side that was taken asserted."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.kernels import library
from dos_petsc.lattice.random import Stream
from dos_petsc.methods import measure
from dos_petsc.solvers.determinant.exact import trace_inverse
from dos_petsc.solvers.linear import LinearSolver
from dos_petsc.solvers.reduced import spectrum as reduced
from dos_petsc.solvers.traces.estimator import TraceEstimator
from support.fields import random_spinors, times
from support.solver_cases import (
    dense_ln_det,
    dense_traces,
    operator,
    petsc_options,
    some_links,
    system_on,
    unit_links,
)


@pytest.mark.parametrize(
    ("shape", "method"), [((16, 4), "exact"), ((18, 4), "winding"), ((34, 2), "volume")]
)
def test_the_default_traces_on_both_sides_of_64_sites(shape, method):
    links = some_links(shape, roughness=0.1)
    with operator(shape, links, 0.3, 0.3j) as dirac, closing(TraceEstimator(dirac)) as estimator:
        assert estimator.method == method
        found = np.array([estimator.measure(Stream(1, 0, step)) for step in range(24)])
    exact, error = dense_traces(shape, links, 0.3, 0.3j), found.std(axis=0) / np.sqrt(len(found))
    assert np.all(error < 0.05 * abs(exact))
    assert np.all(abs(found.mean(axis=0) - exact) < 4 * error + 1e-9)


@pytest.mark.parametrize(
    ("limit", "mumps", "method"), [(72, True, "exact"), (70, True, "noise"), (72, False, "noise")]
)
def test_measure_on_both_sides_of_its_limit(limit, mumps, method, monkeypatch):
    monkeypatch.setattr(measure, "EXACT_SITES", limit)
    monkeypatch.setattr(measure, "has_mumps", lambda: mumps)
    shape, mass = (6, 12), 1e-5
    links = some_links(shape)
    with system_on(shape, links, {"mass": mass, "flavors": 1}) as system:
        found = measure._measure(system, measure.Request(mass, samples=12), Stream(1))
    assert found.method == method
    for estimate, exact in (
        (found.ln_det, dense_ln_det(shape, links, mass, 0).real),
        (found.trace_inverse, dense_traces(shape, links, mass, 0)[0].real),
    ):
        assert estimate.error[0] < 0.2 * abs(exact)
        assert abs(estimate.value[0] - exact) < 4 * estimate.error[0] + 1e-8 * abs(exact)


@pytest.mark.parametrize("shape", [(2, 2), (8, 8), (6, 12)])
def test_unit_vectors_in_part_of_a_block_in_one_and_in_more(shape):
    links = some_links(shape)
    with operator(shape, links, 0.2, 0.1j) as dirac:
        assert trace_inverse(dirac) == pytest.approx(dense_traces(shape, links, 0.2, 0.1j)[0])


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize(("shape", "single"), [((2, 2), False), ((8, 8), True)])
@pytest.mark.parametrize("precision", ["mixed", "double"])
@pytest.mark.parametrize("rough", [False, True])
def test_each_precision_with_and_without_single_vectors(
    variant, shape, single, precision, rough, monkeypatch
):
    monkeypatch.setenv("DOS_KERNELS", variant)
    with (
        petsc_options({"t_ksp_fused_precision": precision}),
        operator(shape, some_links(shape), 0.2, 0.1j) as dirac,
        closing(LinearSolver(dirac, "t_", columns=3)) as solver,
    ):
        assert (dirac._layout.single is not None) == single
        b = random_spinors(3, dirac.field.lattice.even.stop)
        residual = times(dirac.dense_schur(), solver.solve(b, 1e-11, rough)) - b
    residual = np.linalg.norm(residual) / np.linalg.norm(b)
    stays_single = rough and single and precision == "mixed"
    assert 1e-9 < residual < 1e-5 if stays_single else residual < 1e-11


def test_a_system_beyond_single_precision_is_finished_in_double():
    # K has the eigenvalue m² = 1e-8, which single precision cannot tell from zero.
    with (
        operator((8, 8), unit_links((8, 8)), 1e-4, 0.125j * np.pi) as dirac,
        closing(LinearSolver(dirac, "t_")) as solver,
    ):
        b = random_spinors(1, 32)
        residual = times(dirac.dense_schur(), solver.solve(b, 1e-6)) - b
    assert np.linalg.norm(residual) < 1.1e-6 * np.linalg.norm(b)


@pytest.mark.parametrize(("extent", "lanes"), [(6, 3), (10, 5), (14, 7), (22, 1)])
def test_lanes_from_each_odd_factor(extent, lanes):
    shape = (extent,)
    links = some_links(shape)
    with operator(shape, links, 0.2, 0.1j) as dirac:
        room = dirac._layout.double.width
        assert dirac._layout.double.lanes == (lanes if lanes <= room else 1)
        ln_det = np.linalg.slogdet(dirac.dense_schur())[1]
    assert ln_det == pytest.approx(dense_ln_det(shape, links, 0.2, 0.1j).real)


@pytest.mark.parametrize("block", [1, 30, 1 << 16])
def test_angles_in_one_block_and_in_several(block, monkeypatch):
    monkeypatch.setattr(reduced, "_BLOCK", block)
    links, angles = some_links((4, 4)), np.linspace(0, 1, 5)
    with operator((4, 4), links, 0.2) as dirac, closing(reduced.ReducedSpectrum(dirac)) as spectrum:
        found = spectrum.ln_det(angles)
    assert found == pytest.approx(
        [dense_ln_det((4, 4), links, 0.2, 0.25j * a).real for a in angles]
    )
