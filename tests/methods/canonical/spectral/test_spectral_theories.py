"""`spectral` with several masses and charges, roots and smearing, against dense determinants."""

import numpy as np
import pytest

import dos_petsc
from dos_petsc.exact import solve
from dos_petsc.io.gauge import write_links
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.estimators.spectral import analysis
from support.dense_spectral import dense_dirac, random_links
from support.improved import centre_transform, stout
from support.theories import quark, tables

SHAPE, THETA, STEPS, RHO = (2, 2), 0.3, 2, 0.1
QUARKS = {
    "neutral": [quark("a", 0.4, 4), quark("b", 0.7, 2, 0)],
    "rooted isospin": [quark("a", 0.4, 3), quark("b", 0.7, 1, -1)],
    "rooted, of charge two": [quark("a", 0.4, 2, 2), quark("b", 0.7, 3, 2)],
}
ANGLES = 2 * np.pi * np.arange(64) / 64


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A pattern, and the eigenvalues of massless D on its smeared links at μ = i angle / N_T."""
    folder, rng = tmp_path_factory.mktemp("files"), np.random.default_rng(1)
    eigenvalues = []
    for number in range(12):
        links = random_links(SHAPE, rng, 0.1)
        write_links(folder / f"lat.{number}.h5", links, SHAPE, "hdf5")
        images = [stout(links, SHAPE, STEPS, RHO)]
        images += [centre_transform(images[0], SHAPE)]
        images += [centre_transform(images[1], SHAPE)]
        ends = [[dense_dirac(SHAPE, u, 0.0, 0.5j * np.pi * k) for k in range(3)] for u in images]
        # D is linear in cos and sin of μ / i, and is known at 0, π / 2 and π.
        first, second, third = np.moveaxis(ends, 1, 0)[:, :, None]
        cos, sin = (wave(ANGLES / 2)[:, None, None] for wave in (np.cos, np.sin))
        constant = (first + third) / 2
        dirac = constant + cos * (first - constant) + sin * (second - constant)
        eigenvalues.append(1j * np.linalg.eigvalsh(-1j * dirac))
    return folder / "lat.*", np.array(eigenvalues)


def by_dense_determinants(eigenvalues, quarks, n):
    """ln Z_N and the two condensates, averaged over the files and their centre images."""
    weight, insertions = 1.0, [1.0]
    for one in quarks:
        of_dirac = one["mass"] + eigenvalues[:, :, one["charge"] * np.arange(64) % 64]
        weight *= of_dirac.prod(axis=-1).real ** (one["count"] / 2)
        insertions.append(-one["count"] / 2 / 4 * (1 / of_dirac).sum(axis=-1).real)
    sums = np.fft.rfft([(weight * one).mean(axis=1) for one in insertions]).real
    own = 2 * sums[0] @ np.cos(THETA * np.arange(33)) - sums[0, :, 0]
    z, *numerators = (sums / own[:, None]).sum(axis=1)[:, n]
    return np.log(z / z[0]), *(numerator / z for numerator in numerators)


def from_files(pattern, quarks, folder, theta=THETA, rho=RHO, mu=()):
    fermions = {"quarks": quarks, "stout_steps": STEPS, "stout_rho": rho}
    gauge = {"field": "files", "files": str(pattern), "theta": theta}
    run = tables(SHAPE, fermions, gauge, canonical={"max_n": 6, "mu": list(mu)})
    return dos_petsc.run(run, folder, report=False)


def discrepancy(results, eigenvalues, quarks):
    table = results.table("canonical", "spectral")
    found = [table[name].value for name in ("ln_z", "condensate_a", "condensate_b")]
    assert table["condensate"].value == pytest.approx(found[1] + found[2])
    return np.abs(np.subtract(found, by_dense_determinants(eigenvalues, quarks, table["n"]))).max()


@pytest.mark.parametrize("name", QUARKS)
def test_stored_stout_links(files, name, tmp_path):
    results = from_files(files[0], QUARKS[name], tmp_path)
    assert discrepancy(results, files[1], QUARKS[name]) < 1e-7
    assert not any("centre sector" in warning for warning in results.warnings)


def test_another_smearing_fails_that_test(files, tmp_path):
    results = from_files(files[0], QUARKS["neutral"], tmp_path, rho=0.9 * RHO)
    assert discrepancy(results, files[1], QUARKS["neutral"]) > 1e-4


@pytest.mark.parametrize(("charges", "warns"), [((1, 1), True), ((1, 0), False), ((3, 3), False)])
def test_the_centre_sector_that_theta_favours_follows_the_charges(files, charges, warns, tmp_path):
    # The files lie in the real sector. Heavier neutral quarks hold them there at any θ.
    quarks = [quark("a", 0.4, 4, charges[0]), quark("b", 0.7, 12, charges[1])]
    results = from_files(files[0], quarks, tmp_path, theta=2 * np.pi / 3)
    assert any("centre sector" in warning for warning in results.warnings) == warns


@pytest.mark.parametrize(
    ("shape", "quarks"),
    [
        ((4, 4), [quark("a", 0.2, 2), quark("b", 0.5, 1, 0)]),
        ((4, 4), [quark("a", 0.2, 2, 2), quark("b", 0.5, 2, -3)]),
        ((8, 16), [quark("a", 0.1, 0.5)]),
        ((6, 4), [quark("a", 0.05, 0.7), quark("b", 0.3, 0.6, -1)]),
    ],
)
def test_free_quarks_against_the_closed_forms(shape, quarks, tmp_path):
    canonical = {"estimators": ["spectral"], "max_n": 24, "mu": [0.02]}
    run = tables(shape, quarks, {"field": "free"}, canonical=canonical)
    results, exact = dos_petsc.run(run, tmp_path, report=False), solve(load_run(run))
    for section in ("canonical", "density", "grand_canonical"):
        for name, column in list(results.table(section, "spectral").items())[1:]:
            expected = exact.tables[section]["exact"][name].value
            assert column.value == pytest.approx(expected, 1e-6, 1e-9, nan_ok=True), (section, name)


def test_free_zeros_follow_the_charges(tmp_path):
    quarks = [quark("a", 0.2, 1, 3), quark("b", 0.5, 1, -1), quark("c", 0.1, 1, 0)]
    run = tables([4], quarks, {"field": "free"}, canonical={"estimators": ["spectral"]})
    zeros = dos_petsc.run(run, tmp_path, report=False).table("lee_yang", "spectral")
    assert zeros["mu_re"].value == pytest.approx(np.arcsinh([0.2, 0.2, 0.5]) / [3, 3, 1])
    assert zeros["mu_im"].value == pytest.approx(np.pi / np.array([12, 4, 4]))


def test_the_configuration_with_the_nearest_branch_point_ends_the_sum(files, tmp_path):
    """det D is a Laurent polynomial of degree 6 in e^{N_T μ}. Its zeros are the branch points."""
    pattern, eigenvalues = files
    series = np.fft.fft((0.4 + eigenvalues[:, 0]).prod(axis=-1))[:, np.arange(-6, 7)]
    radii = np.sort([np.abs(np.log(np.abs(np.roots(one)))).min() / SHAPE[-1] for one in series])
    below, above = 0.99 * radii[0], radii[:2].mean()
    results = from_files(pattern, [quark("a", 0.4, 3)], tmp_path, mu=[below, above])
    [warning] = [text for text in results.warnings if "does not converge" in text]
    assert f"at mu = {above:g}, so" in warning
    assert f"branch point at |mu| = {radii[0]:.4g}" in warning


def test_a_root_in_one_dimension_has_a_negative_sum_and_a_radius(tmp_path):
    canonical = {"estimators": ["spectral"], "intervals": 1, "lambdas": [0.0], "mu": [0.1, 0.35]}
    canonical |= {"measurements": 400, "max_n": 6, "spectral_every": 1}
    run = tables([4], {"mass": 0.3, "flavors": 0.5}, {"field": "dynamic"}, canonical=canonical)
    results = dos_petsc.run(run | {"hmc": {"thermalization": 20}}, tmp_path, report=False)
    ln_z = results.table("canonical", "spectral")["ln_z"]
    number = results.table("grand_canonical", "spectral")["quark_number"]
    assert abs(ln_z.value[1] + 4.75412318) < 4 * ln_z.total_error[1] < 1
    assert abs(number.value[0] - 0.0754354611) < 4 * number.total_error[0] < 0.05
    assert not ln_z.resolved[2]
    assert results.table("spectral_quality", "spectral")["average_sign"][2] < 0
    assert not number.resolved[1]
    assert any("does not converge at mu = 0.35" in warning for warning in results.warnings)


# 2 + 1 flavours on 4 x 2 from dense determinants: values, then errors. N = 0, 3, 6, 9; mu = 0.2.
STOUT = {
    "canonical": {
        "ln_z": ([0, -1.513747, -4.374889, -8.400028], [1e-9, 0.005013, 0.007705, 0.007111]),
        "condensate_light": (
            [-1.417978, -1.07288, -0.762454, -0.505698],
            [0.002867, 0.002002, 0.000915, 0.00029],
        ),
        "condensate_strange": (
            [-0.798447, -0.726534, -0.63784, -0.526011],
            [0.00075, 0.000865, 0.001003, 0.001004],
        ),
        "plaquette": (
            [0.257332, 0.267647, 0.269684, 0.265034],
            [0.001295, 0.001985, 0.002364, 0.002257],
        ),
    },
    "grand_canonical": {
        "quark_number": ([1.488174], [0.004732]),
        "condensate": ([-1.981735], [0.003817]),
        "plaquette": ([0.262479], [0.001661]),
    },
}


def stout_pulls(found, estimator):
    """NaN where a result is unresolved."""
    pulls = []
    for section, columns in STOUT.items():
        for name, (values, errors) in columns.items():
            column = found.tables[section][estimator][name]
            pulls.extend((column.value - values) / np.hypot(column.total_error, errors))
    return np.abs(pulls)


@pytest.mark.slow
def test_two_plus_one_stout_flavours_by_three_estimators(tmp_path):
    quarks = [quark("light", 0.4, 2), quark("strange", 0.8, 1)]
    canonical = {"intervals": 4, "lambdas": 2, "measurements": 1000, "max_n": 9, "mu": [0.2]}
    run = tables(
        (4, 2),
        {"quarks": quarks, "stout_steps": 2, "stout_rho": 0.12},
        {"field": "dynamic", "beta": 2.0, "action": "symanzik"},
        canonical=canonical | {"estimators": ["spectral", "number", "ffa"]},
    )
    found = dos_petsc.run(run, tmp_path, report=False).analysis
    assert (stout_pulls(found, "spectral") < 4).all()
    for estimator in ("number", "ffa"):
        assert found.tables["canonical"][estimator]["ln_z"].resolved[1]
        assert np.nanmax(stout_pulls(found, estimator)) < 4
    # The broken twin: the same chains, with no root taken of the strange quark's determinant.
    quarks[1]["count"] = 2
    chains = dos_petsc.read_samples(tmp_path).stages["main"]
    assert stout_pulls(analysis.analyze(load_run(run), chains), "spectral")[1] > 4
