"""`spectral` between the sampled couplings, against dense determinants."""

import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import dos_petsc as dos
from dos_petsc.io.gauge import write_links
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical import analysis, flattening
from dos_petsc.methods.canonical.estimators.spectral.pool import Pool
from dos_petsc.model.by_coupling import split_table
from dos_petsc.stats import resolution
from support.dense_spectral import dense_dirac, random_links
from support.mpi import ROOT

# Values and errors at N = 0, 3, 6, 9, from Monte Carlo with dense determinants at this beta.
WARM = {
    "run": {"shape": [6, 2], "mass": 0.2, "beta": 4.0, "sampled": [3.0, 5.0]},
    "ln_z": ([0, -0.338341, -1.302322, -2.843076], [0, 0.000765, 0.001306, 0.001539]),
    "condensate": ([-1.842507, -1.774641, -1.638568, -1.47384], [0.0041, 0.0033, 0.0026, 0.0021]),
    "plaquette": ([0.417784, 0.41849, 0.418444, 0.416634], [0.00061, 0.00059, 0.00059, 0.00059]),
}
COLD = {
    "run": {"shape": [4, 4], "mass": 0.5, "beta": 3.0, "sampled": [2.4, 3.7]},
    "ln_z": ([0, -6.306903, -13.119159, -20.396024], [0, 0.0096, 0.0169, 0.0204]),
    "condensate": ([-4.096111, -3.586638, -3.058527, -2.533277], [0.0008, 0.0016, 0.0024, 0.0027]),
    "plaquette": ([0.240502, 0.253576, 0.258696, 0.258887], [0.00065, 0.001, 0.00144, 0.00163]),
}
COLD_LADDER = COLD | {"run": COLD["run"] | {"sampled": [2.4, 2.8, 3.3, 3.7]}}
STOUT = {
    "run": {"shape": [4, 2], "beta": 2.0, "sampled": [1.5, 2.5], "action": "symanzik"},
    "fermions": {
        "quarks": [
            {"name": "light", "mass": 0.4, "count": 2},
            {"name": "strange", "mass": 0.8, "count": 1},
        ],
        "stout_steps": 2,
        "stout_rho": 0.12,
    },
    "ln_z": ([0, -1.513747, -4.374889, -8.400028], [0, 0.005, 0.0077, 0.0071]),
    "condensate": ([-2.216425, -1.799414, -1.400293, -1.031709], [0.0036, 0.0029, 0.0019, 0.0011]),
    "plaquette": ([0.257332, 0.267647, 0.269684, 0.265034], [0.0013, 0.002, 0.0024, 0.0023]),
}
WILSON = {
    "run": {"shape": [2, 2], "beta": 3.0, "sampled": [2.0, 4.0]},
    "fermions": {"action": "wilson", "mass": 0.3, "flavors": 2},
    "ln_z": ([0, -2.972215, -7.561333, -13.897619], [0, 0.0055, 0.006, 0.0045]),
    "condensate": ([-4.924727, -4.374077, -3.855025, -3.356617], [0.0013, 0.0013, 0.0009, 0.0005]),
    "plaquette": ([0.226738, 0.249615, 0.248602, 0.238679], [0.001, 0.0016, 0.0016, 0.0012]),
}
# 4⁴ at beta = 4.94, from 24 000 spectra of a separate program: N, ln Z_N and its error.
DENSE = [(3, -3.48, 0.04), (6, -6.95, 0.09), (12, -14.66, 0.16), (18, -24.04, 0.2)]
DENSE += [(24, -34.59, 0.23), (30, -46.13, 0.21)]


def sample(case, folder, seed=1, **canonical):
    theory = case["run"]
    run = {
        "seed": seed,
        "lattice": {"shape": theory["shape"]},
        "fermions": case.get("fermions") or {"mass": theory["mass"], "flavors": 2},
        "gauge": {"beta": theory["sampled"], "action": theory.get("action", "wilson")},
        "hmc": {"thermalization": 30},
        "canonical": {"estimators": "spectral", "max_n": 9, "report_beta": theory["beta"]},
    }
    run["canonical"] |= canonical
    return dos.run(run, folder, report=False).table("canonical")


def pulls(table, case):
    """NaN where a value is unresolved. ln Z_0 / Z_0 is left out."""
    found = []
    for name in ("ln_z", "condensate", "plaquette"):
        rows = slice(name == "ln_z", None)
        error = np.hypot(table[name].total_error, case[name][1])
        found += [*(table[name].value - case[name][0])[rows] / error[rows]]
    return np.array(found)


def drop_normalisations(monkeypatch):
    """The broken twin: the mixture is Σ exp(−β S), as if all chains had the same Z.

    Its uneven terms would often be unresolved. That guard is off, so that it fails by its numbers.
    """

    def ln_density(pool, coupling):
        action, others = pool.samples.action, pool.couplings
        quarks = pool.ln_rho[:, 0]
        return quarks + special.logsumexp(np.outer(coupling - others, action), axis=0)

    monkeypatch.setattr(Pool, "ln_density", ln_density)
    monkeypatch.setattr(resolution, "is_well_sampled", lambda sizes: np.ones(sizes.shape[1], bool))
    monkeypatch.setattr(resolution, "sampling_allowance", lambda sizes: np.zeros(sizes.shape[1]))


def reanalysed(samples, **canonical):
    tables = samples.run.as_dict()
    tables["canonical"] |= canonical
    return analysis.analyze(replace(samples, run=load_run(tables)))


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm")
    sample(WARM, folder, chains=1, measurements=400)
    return dos.read_samples(folder)


def test_two_other_couplings_give_the_dense_values_between_them(warm, monkeypatch):
    found = reanalysed(warm)
    assert (np.abs(pulls(found.tables["canonical"]["spectral"], WARM)) < 3.5).all()
    quality = found.tables["spectral_quality"]["spectral"]
    assert (quality["beta_from"].tolist(), quality["beta_to"].tolist()) == ([3] * 4, [5] * 4)
    drop_normalisations(monkeypatch)
    plaquettes = pulls(reanalysed(warm).tables["canonical"]["spectral"], WARM)[-4:]
    assert np.abs(plaquettes).max() > 4


def test_a_coupling_that_no_chain_overlaps_is_unresolved_and_named(warm):
    found = reanalysed(warm, report_beta=[14, 4], mu=[0.2])
    for section in ("canonical", "density", "cumulants", "grand_canonical", "chemical_potential"):
        far, near = split_table(found.tables[section]["spectral"], "beta").values()
        for name in list(far)[1:]:
            assert not far[name].resolved.any(), (section, name)
        assert near[list(near)[-1]].resolved.any(), section
    assert [text for text in found.warnings if "add beta = 14 to gauge.beta" in text]


def test_chains_too_far_apart_stand_alone_and_the_gap_is_named(tmp_path):
    case = {"run": WARM["run"] | {"sampled": [1.0, 41.0]}}
    table = sample(case, tmp_path, chains=1, measurements=60, report_beta=[1, 41], max_n=0)
    chains = dos.read_samples(tmp_path).stages["main"]
    means = [chain.series["spectral_plaquette"].mean() for chain in chains]
    assert table["plaquette"].value == pytest.approx(means, abs=0.03)
    assert sum("add beta = 21 to" in text for text in dos.load_results(tmp_path).warnings) == 2


@pytest.mark.parametrize("action", ["wilson", "symanzik"])
def test_stored_files_are_reweighted_by_their_dense_action(tmp_path, action):
    shape, rng = (2, 2), np.random.default_rng(1)
    fields = [random_links(shape, rng, 0.1) for _ in range(12)]
    for number, links in enumerate(fields):
        write_links(tmp_path / f"lat.{number}.h5", links, shape, "hdf5")
    gauge = {"field": "files", "files": str(tmp_path / "lat.*"), "beta": 3.0, "action": action}
    run = {"lattice": {"shape": shape}, "fermions": {"mass": 0.4}, "gauge": gauge}
    run["canonical"] = {"max_n": 3, "report_beta": 3.5}
    table = dos.run(run, tmp_path / "out", report=False).table("canonical")

    def loops(links, lengths):
        """Σ Re Tr / 3 over the sites, of the loop with these sides."""
        total = 0.0
        for start in np.ndindex(shape):
            halves = []
            for order in ((0, 1), (1, 0)):
                x, product = np.array(start), np.eye(3)
                for direction in np.repeat(order, np.take(lengths, order)):
                    product = product @ links[x[0] % 2 + 2 * (x[1] % 2), direction]
                    x[direction] += 1
                halves.append(product)
            total += np.trace(halves[0] @ halves[1].conj().T).real / 3
        return total

    c1, total = -1 / 12 * (action == "symanzik"), np.zeros(5)
    for links in fields:
        gain = (1 - 8 * c1) * loops(links, (1, 1)) + c1 * (
            loops(links, (2, 1)) + loops(links, (1, 2))
        )
        angles = 2 * np.pi * np.arange(32) / 32
        weights = [np.linalg.det(dense_dirac(shape, links, 0.4, 0.5j * one)) ** 2 for one in angles]
        sums = np.fft.fft(weights).real[:13:3]
        total += np.exp(0.5 * gain) * sums / (2 * sums.sum() - sums[0])
    assert table["ln_z"].value == pytest.approx(np.log(total / total[0])[:2], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "keys"),
    [
        (WARM, {"intervals": 1, "lambdas": [-0.5], "measurements": 300}),
        (COLD, {"chains": 1, "measurements": 400}),
        (COLD_LADDER, {"chains": 2, "flatten": True, "measurements": 150}),
    ],
    ids=["warm", "cold", "flattened"],
)
def test_the_pulls_of_fifty_seeds(case, keys, tmp_path, monkeypatch):
    folders = [tmp_path / str(seed) for seed in range(50)]
    found = np.array([pulls(sample(case, one, int(one.name), **keys), case) for one in folders])
    print(np.sqrt(np.nanmean(found**2)), np.sqrt(np.nanmean(found**2, axis=0)))
    assert np.isfinite(found[:, [0, 3, 4, 7, 8]]).mean() > 0.9  # N = 0 and 3
    assert 0.6 < np.sqrt(np.nanmean(found**2)) <= 1.2
    if case is COLD:
        drop_normalisations(monkeypatch)
        tables = [reanalysed(dos.read_samples(one)).tables["canonical"] for one in folders[:10]]
        assert np.mean([pulls(one["spectral"], case)[-4] for one in tables]) < -3


@pytest.mark.slow
@pytest.mark.parametrize("case", [STOUT, WILSON], ids=["stout", "wilson"])
def test_other_theories_are_reweighted_alike(case, tmp_path):
    table = sample(case, tmp_path, intervals=1, lambdas=1, measurements=1200)
    assert (np.abs(pulls(table, case)) < 3.5).all()


@pytest.mark.slow
def test_restrained_chains_give_the_dense_values_wherever_they_are_held(tmp_path, monkeypatch):
    def off_centre(*arguments, restraints=flattening.restraints):
        found = restraints(*arguments).items()
        return {g: one._replace(centre=one.centre + one.stiffness**-0.5) for g, one in found}

    monkeypatch.setattr(flattening, "restraints", off_centre)
    case = WARM | {"run": WARM["run"] | {"sampled": [3.0, 4.0, 5.0, 6.0]}}
    table = sample(case, tmp_path, chains=1, flatten=True, measurements=800)
    assert (np.abs(pulls(table, WARM)) < 3.5).all()
    # The broken twin takes them for plain chains.
    samples = dos.read_samples(tmp_path)
    chains = samples.stages["main"]
    plain = [replace(one, parameters=one.parameters | {"stiffness": 0}) for one in chains]
    broken = reanalysed(replace(samples, stages={"main": plain})).tables["canonical"]["spectral"]
    assert (pulls(broken, WARM)[-4:] < -4).all()


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    """50 minutes of one core, unless DOS_DENSE_RUN names the output folder of that run."""
    if folder := os.environ.get("DOS_DENSE_RUN"):
        return analysis.analyze(dos.read_samples(folder))
    folder = tmp_path_factory.mktemp("dense")
    return dos.run(ROOT / "drivers/qcd4d_dense.toml", folder, report=False).analysis


@pytest.mark.slow
def test_dense_matter_in_four_dimensions(dense):
    """From N = 12 on matter is deconfined, so a ratio is free of the weights of the phases."""
    table = split_table(dense.tables["canonical"]["spectral"], "beta")[4.94]
    assert all(table[name].resolved[:7].all() for name in ("ln_z", "condensate", "plaquette"))
    (_, low, _), (_, high, error) = DENSE[2:4]
    ln_z = table["ln_z"]
    assert abs(ln_z.value[6] - ln_z.value[4] - (high - low)) < 3 * error
    assert not len(dense.tables["coexistence"]["spectral"]["beta"])
    assert not [text for text in dense.warnings if "overlap" in text]


@pytest.mark.slow
@pytest.mark.xfail(
    reason="N ends at 24, and N = 6 lies 3.8 errors below the other program", raises=AssertionError
)
def test_ten_baryons_in_four_dimensions(dense):
    table = split_table(dense.tables["canonical"]["spectral"], "beta")[4.94]
    n, values, errors = map(np.array, zip(*DENSE, strict=True))
    ln_z, error = table["ln_z"].value[n // 3], table["ln_z"].total_error[n // 3]
    assert error[-1] <= 0.3
    assert (np.abs(ln_z - values) < 3 * np.hypot(error, errors)).all()
    assert all(table[name].resolved[:11].all() for name in ("condensate", "plaquette"))
