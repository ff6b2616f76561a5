"""The slope from dense matrices, against its definition and against the plain estimate."""

import numpy as np
import pytest

from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.dense_slope import dense_slope, has_dense_slope
from dos_petsc.stats import statistics
from support.grand import run_file, sampler, space_on
from support.solver_cases import some_links
from support.theories import quark

SPECIES = {"quarks": [quark("up", 0.8, 2, 2), quark("down", 0.5, 4, -1)]}


def by_definition(space, phi, k):
    """div u − u·∇S for the field u ∝ Mφ with u·∇X = 1, by finite differences."""
    parts = [split.dense() for split in space.splits]
    matrices = np.repeat([np.linalg.solve(a - k * b, b) for a, b in parts], space.powers, axis=0)
    images = np.repeat(parts, space.powers, axis=0)

    def field(z):
        v = np.einsum("cij,cj->ci", matrices, z)
        return v / (2 * np.einsum("ci,cij,cj", v.conj(), images[:, 1], z).real)

    units = np.eye(phi.size).reshape(-1, *phi.shape)
    steps = 1e-5 * np.concatenate([units, 1j * units])
    divergence = sum(np.vdot(s, field(phi + s) - field(phi - s)).real for s in steps) / 2e-10
    return divergence - 2 * np.einsum("ci,cij,cj", field(phi).conj(), images[:, 0], phi).real


@pytest.mark.parametrize(
    ("fermions", "split", "k", "used"),
    [
        ((0.5, 2), "even-odd", 0.7, 0.7),
        ((1.0, 3), "direct", 0.2, 0.2),
        (SPECIES, "even-odd", 0.3, 0.3),
        ((0.5, 2), "even-odd", 1e3, 0.0),  # A − kB is not positive
    ],
)
def test_it_is_an_integration_by_parts(fermions, split, k, used):
    with space_on((2, 4), some_links((2, 4)), fermions, 0.2, split) as space:
        point = space.evaluate(space.noise(Stream(1), "phi"))
        phi = space.spinors(point.phi)[:, np.argsort(space.sites)].reshape(space.columns, -1)
        wanted = by_definition(space, phi, used)
        assert dense_slope(space, point, k) == pytest.approx(wanted, abs=1e-6)


def test_it_has_the_mean_of_the_plain_estimate_and_less_noise():
    rows = []
    with sampler(run_file([4, 4], 0.5, 0.2, beta=3.0), (2.5, 2.7, 1.0)) as chain:
        for index in range(340):
            chain.update(index)
            rows.append([*chain.slope(), *chain.space.slope(chain.point)])
    dense, plain = np.array(rows[40:]).T
    same, twin = (statistics.mean(factor * dense - plain) for factor in (1.0, 1.3))
    assert abs(same.value) < 4 * same.error
    assert abs(twin.value) > 4 * twin.error
    assert dense.std() < 0.5 * plain.std()


def test_the_first_algorithm_and_large_or_free_lattices_keep_the_plain_estimate():
    def has(shape, field="dynamic", **hmc):
        beta = 3.0 if field == "dynamic" else None
        return has_dense_slope(load_run(run_file(shape, 0.5, 0.2, field, beta=beta, hmc=hmc)))

    assert has([8, 8])
    assert not any([has([4, 4], algorithm=1), has([12, 8]), has([4, 4], "free")])
