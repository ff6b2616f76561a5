"""The closed form of the Thirring model in one dimension, against integrals over dense matrices."""

import numpy as np
import pytest

from dos_petsc import solve_exactly
from support.comparisons import assert_close
from support.four_fermi import REFERENCES, dense_dirac, tables
from support.theories import quark

POINTS = 32
ANGLES = np.stack(np.meshgrid(*2 * [2 * np.pi * np.arange(POINTS) / POINTS]), -1).reshape(-1, 2)
QUARKS = {
    "three flavours": [quark("a", 0.5, 3)],
    "unequal charges": [quark("a", 0.5, 1, 2), quark("b", 0.7, 2, -1), quark("c", 0.9, 1, 0)],
    "rooted": [quark("a", 0.9, 0.5), quark("b", 1.2, 1)],
}


def integrals(quarks, coupling, mu):
    """Z on two sites, and the same with the condensate and with cos A inserted."""
    weight, condensate = np.exp(np.cos(ANGLES).sum(axis=1) / coupling) + 0j, 0
    for one in quarks:
        d = dense_dirac((2,), one["mass"], one["charge"] * mu, np.exp(1j * ANGLES)[..., None])
        weight *= np.linalg.det(d) ** one["count"]
        condensate -= one["count"] * np.trace(np.linalg.inv(d), axis1=1, axis2=2) / 2
    return np.array([weight.sum(), weight @ condensate, weight @ np.cos(ANGLES).mean(axis=1)]).real


def solved(quarks, coupling, **method):
    run = tables("thirring", (2,), coupling, 1.0, **method) | {"fermions": {"quarks": quarks}}
    return solve_exactly(run).analysis


@pytest.mark.parametrize("quarks", QUARKS.values(), ids=QUARKS)
@pytest.mark.parametrize("coupling", [0.25, 2.0])
def test_against_dense_integrals(quarks, coupling):
    theta = 2 * np.pi * np.arange(24) / 24
    sums = np.fft.fft([integrals(quarks, coupling, 0.5j * one) for one in theta], axis=0).real[:3]
    found = solved(quarks, coupling, canonical={"max_n": 2, "mu": [0.1]}).tables
    table = found["canonical"]["exact"]
    assert_close(table["ln_z"].value, np.log(sums[:, 0] / sums[0, 0]), atol=1e-8)
    at_mu, at_theta = integrals(quarks, coupling, 0.1), integrals(quarks, coupling, 1.2j)
    means = solved(quarks, coupling, ensemble={"theta": 2.4}).summaries["ensemble"]
    assert "polyakov_loop_abs" not in means
    for column, name in enumerate(("condensate", "auxiliary"), start=1):
        assert_close(table[name].value, sums[:, column] / sums[:, 0], atol=1e-8)
        assert_close(found["grand_canonical"]["exact"][name].value, at_mu[column] / at_mu[0])
        assert_close(means[name].value, at_theta[column] / at_theta[0])


@pytest.mark.parametrize(("coupling", "split"), [(1e-4, "even-odd"), (50.0, "direct")])
def test_both_methods_have_the_same_means(coupling, split):
    quarks, method = QUARKS["unequal charges"], {"mu": 0.15, "split": split, "intervals": 1}
    one = solved(quarks, coupling, grand_canonical=method).tables["grand_canonical"]["exact"]
    other = solved(quarks, coupling, canonical={"mu": [0.15]}).tables["grand_canonical"]["exact"]
    for name in ("quark_number", "condensate", "auxiliary"):
        assert_close(one[name].value, other[name].value, atol=1e-11)


def test_the_reference_case_within_a_list_of_couplings():
    case = REFERENCES["thirring 4"]
    run = case["run"] | {"four_fermi": {"model": "thirring", "coupling": [0.3, 0.5]}}
    table = solve_exactly(run | {"canonical": {}}).analysis.tables["canonical"]["exact"]
    assert table["coupling"].tolist() == [0.3] * 3 + [0.5] * 3
    for name, (values, _) in case["canonical"].items():
        assert_close(table[name].value[3:], values, atol=1e-8)
