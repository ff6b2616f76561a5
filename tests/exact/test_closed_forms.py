"""The closed forms against published values, dense determinants and each other."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from dos_petsc import exact
from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run


def solve(shape, mass, flavors=2, field="free", **tables):
    run = {
        "lattice": {"shape": shape},
        "fermions": {"mass": mass, "flavors": flavors},
        "gauge": {"field": field, "beta": 1.0},
    }
    return exact.solve(load_run(run | tables))


def dense_dirac(shape, mass, mu):
    """One colour of the free operator, entry by entry."""
    sites = list(itertools.product(*map(range, shape)))
    matrix = mass * np.eye(len(sites), dtype=complex)
    for (row, site), axis, sign in itertools.product(enumerate(sites), range(len(shape)), (1, -1)):
        other = list(site)
        other[axis] = (site[axis] + sign) % shape[axis]
        entry = sign * (-1) ** sum(site[:axis]) / 2
        if axis == len(shape) - 1:
            entry *= np.exp(sign * mu) * (1 if other[axis] == site[axis] + sign else -1)
        matrix[row, sites.index(tuple(other))] += entry
    return matrix


@pytest.mark.parametrize(
    ("shape", "mass", "n", "ln_z", "condensate"),
    [
        ([16, 16], 0.1, 0, 0.0, -1.210126366647),
        ([16, 16], 0.1, 10, -13.9130327839, -0.8361938314139),
        ([16, 16], 0.1, 95, -896.917947633, -0.004713309653745),
        ([16, 16], 0.1, 96, -914.2011770022, 0.0),
        ([4, 4, 4, 4], 0.2, 200, -484.6048283509, -0.2835178689062),
        ([8, 48], 0.05, 1, -0.3454907718057, -1.48795832455),
    ],
)
def test_free_reference_values(shape, mass, n, ln_z, condensate):
    table = solve(shape, mass, canonical={"max_n": n}).tables["canonical"]["exact"]
    assert table["ln_z"].value[n] == pytest.approx(ln_z, rel=1e-10)
    assert table["condensate"].value[n] == pytest.approx(condensate, rel=1e-9)
    assert table["free_energy"].value[n] == pytest.approx(-ln_z / np.prod(shape))


@pytest.mark.parametrize(
    ("mass", "ln_z", "condensates", "mu", "at_mu"),
    [
        (0.05, [-0.94585211358, -4.02422602995], [-1.12362496324, -0.81321575498], 0.04,
         [0.7291196736, -0.9521083807]),
        (0.5, [-4.44220887648, -11.6351430977], [-5.21097345133, -2.62556390977], 0.3,
         [0.9442083376, -4.3957693352]),
        (1.5, [-12.9510408206, -28.6745997307], [-3.32788774314, -1.66398305500], 0.9,
         [0.3170103654, -3.1520626726]),
    ],
)  # fmt: skip
def test_one_dimension_reference_values(mass, ln_z, condensates, mu, at_mu):
    tables = solve([4], mass, field="dynamic", canonical={"mu": [mu]}).tables
    sums, real = tables["canonical"]["exact"], tables["grand_canonical"]["exact"]
    assert list(sums["n"]) == [0, 3, 6]
    assert sums["ln_z"].value == pytest.approx([0, *ln_z], rel=1e-10)
    assert sums["condensate"].value == pytest.approx([*condensates, 0], rel=1e-10)
    assert [real["quark_number"].value[0], real["condensate"].value[0]] == pytest.approx(at_mu)


@pytest.mark.parametrize("shape", [[6], [2, 4], [4, 2, 6], [2, 4, 2, 2]])
def test_free_density_and_ensemble_against_dense_algebra(shape):
    mass, flavors, theta = 0.3, 3, np.pi / 3
    at_zero, shifted = (dense_dirac(shape, mass, 1j * x / shape[-1]) for x in (0, theta))
    density = solve(shape, mass, flavors, canonical={"intervals": 3}).tables["density"]["exact"]
    ln_ratio = np.linalg.slogdet(shifted)[1] - np.linalg.slogdet(at_zero)[1]
    assert density["ln_rho"].value[1] == pytest.approx(3 * flavors * ln_ratio)
    summary = solve(shape, mass, flavors, ensemble={"theta": theta}).summaries["ensemble"]
    trace = np.trace(np.linalg.inv(shifted)).real
    assert summary["condensate"].value[0] == pytest.approx(-3 * flavors * trace / np.prod(shape))


@pytest.mark.parametrize("flavors", [1, 3, 8])
def test_one_dimension_against_random_matrices_of_dense_determinants(flavors):
    mass, theta, count = 0.2, np.pi / 6, 60
    angles = 2 * np.pi * np.arange(count) / count
    triples = np.array([(a, b, -a - b) for a in range(count) for b in range(count)]) % count
    loops = np.exp(1j * angles[triples])
    haar = np.abs(np.prod(loops - np.roll(loops, 1, axis=1), axis=1)) ** 2

    def ensemble(x):
        matrices = np.array([dense_dirac([4], mass, 1j * (x + a) / 4) for a in angles])
        weights = haar * np.linalg.det(matrices).real[triples].prod(axis=1) ** flavors
        traces = np.trace(np.linalg.inv(matrices), axis1=1, axis2=2).real[triples].sum(axis=1)
        return weights, -flavors * traces / 4

    weights, condensates = ensemble(theta)
    density = solve([4], mass, flavors, "dynamic", canonical={"intervals": 2}).tables["density"]
    ln_rho = np.log(weights.sum() / ensemble(0)[0].sum())
    assert density["exact"]["ln_rho"].value[1] == pytest.approx(ln_rho)
    means = solve([4], mass, flavors, "dynamic", ensemble={"theta": theta}).summaries["ensemble"]
    assert means["condensate"].value[0] == pytest.approx(np.average(condensates, weights=weights))
    loop = np.average(np.abs(loops.mean(axis=1)), weights=weights)
    assert means["polyakov_loop_abs"].value[0] == pytest.approx(loop, rel=1e-3)


@given(
    case=st.sampled_from([([4], "dynamic"), ([64], "dynamic"), ([2], "free"), ([2, 40], "free")]),
    mass=st.floats(1e-3, 20),
    flavors=st.integers(1, 5),
    mu=st.floats(0.01, 2),
)
def test_the_sums_add_up_to_the_values_at_real_mu(case, mass, flavors, mu):
    shape, field = case
    tables = solve(shape, mass, flavors, field, canonical={"max_n": 99, "mu": [-mu]}).tables
    sums = tables["canonical"]["exact"]
    rows = np.abs(np.arange(1 - len(sums["n"]), len(sums["n"])))
    n = np.concatenate([-sums["n"][:0:-1], sums["n"]])
    shares = special.softmax(sums["ln_z"].value[rows] - n * mu * shape[-1])
    second, third, fourth = (shares @ (n - shares @ n) ** power for power in (2, 3, 4))
    cumulants = [tables["cumulants"]["exact"][f"kappa_{k}"].value[1] for k in (1, 2, 3, 4)]
    assert cumulants == pytest.approx([shares @ n, second, third, fourth - 3 * second**2], abs=1e-7)
    condensate = tables["grand_canonical"]["exact"]["condensate"].value[0]
    assert condensate == pytest.approx(shares @ sums["condensate"].value[rows], abs=1e-9)


def test_interacting_qcd_in_two_dimensions_is_refused():
    with pytest.raises(InputError, match="no closed form"):
        solve([4, 4], 0.5, field="dynamic", canonical={})
