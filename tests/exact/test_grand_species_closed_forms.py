"""The grand canonical closed forms of several species, against dense algebra."""

import numpy as np
import pytest
from scipy import linalg

from dos_petsc.errors import InputError
from dos_petsc.exact import grand_canonical
from dos_petsc.io.runfile import load_run
from support.closed_forms import DYNAMIC, FREE, one_colour, solve, values
from support.theories import quark, tables


def split_of(shape, mass, mu, split):
    k = one_colour(shape, mass, mu)
    if split == "even-odd":
        k = k @ (2 * mass * np.eye(len(k)) - k)
        hop = np.abs(one_colour(shape, 0.0, 0.0)) > 0.1
        even = np.linalg.matrix_power(hop @ hop, len(k))[0]
        k = k[np.ix_(even, even)]
    return (k + k.conj().T) / 2, (k - k.conj().T) / 2j


@pytest.mark.parametrize("split", ["even-odd", "direct"])
@pytest.mark.parametrize(("shape", "gauge"), [([4], DYNAMIC), ([4, 4], FREE)])
def test_grand_canonical_species_against_dense_algebra(shape, gauge, split):
    tastes, mu = 2 ** (len(shape) // 2), 0.25
    quarks = [quark("a", 0.9, 2 * tastes), quark("b", 1.2, tastes, -2), quark("c", 1.5, tastes, 0)]
    points = 1 if gauge is FREE else 24
    angles = 2 * np.pi * np.arange(points) / points
    weight, phase, variance = np.ones(points), np.ones(points, complex), np.zeros(points)
    mean = np.zeros(points)
    for i, angle in enumerate(angles):
        for one in quarks:
            own = one["charge"] * mu + 1j * angle / shape[-1]
            a, b = split_of(shape, one["mass"], own, split)
            power, ratios = one["count"] // tastes, linalg.eigvalsh(b, a)
            weight[i] *= (abs(linalg.det(a + 1j * b)) ** 2 / linalg.det(a).real) ** power
            phase[i] *= np.prod(1 - 1j * ratios) ** -power
            mean[i] += power * ratios.sum()
            variance[i] += power * (ratios**2).sum()
    triples = np.array([(a, b, -a - b) for a in range(points) for b in range(points)]) % points
    loops = np.exp(1j * angles[triples])
    haar = 1 if gauge is FREE else np.abs(np.prod(loops - np.roll(loops, 1, axis=1), axis=1)) ** 2
    weights = haar * weight[triples].prod(axis=1)
    square = np.average(variance[triples].sum(1) + mean[triples].sum(1) ** 2, weights=weights)
    x = np.sqrt(square) * np.arange(0, 8, 0.5)
    run = tables(shape, quarks, gauge, grand_canonical={"mu": mu, "split": split})
    found = grand_canonical.solve(load_run(run), x)
    row = values(found, "grand_canonical")
    wanted = np.average(phase[triples].prod(axis=1), weights=weights).real
    assert row["phase"][0] == pytest.approx(wanted, rel=1e-8, abs=0)
    rho = np.exp(values(found, "density")["ln_rho"]) * np.where(x == 0, 0.5, 1)
    assert np.average(x**2, weights=rho) == pytest.approx(square, rel=1e-3)
    summed = values(
        solve(shape, quarks, gauge, canonical={"max_n": 0, "mu": [mu]}), "grand_canonical"
    )
    for name in ("quark_number", "condensate", "condensate_a", "condensate_b", "condensate_c"):
        assert row[name] == pytest.approx(summed[name], rel=1e-10)


def test_the_limit_on_mu_follows_the_charges():
    quarks = [quark("a", 0.3, 1), quark("b", 0.4, 1, -2), quark("c", 0.01, 1, 0)]
    with pytest.raises(InputError, match=r"not positive definite.*\|mu\| < 0\.195018"):
        solve([4], quarks, DYNAMIC, grand_canonical={"mu": 0.25})
