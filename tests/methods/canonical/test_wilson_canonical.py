"""The canonical method with Wilson quarks."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc import exact
from dos_petsc.errors import RunError
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.methods.canonical.analysis import analyze
from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import coefficients
from dos_petsc.methods.canonical.estimators.spectral.measurement import ReducedSpectra
from dos_petsc.methods.canonical.estimators.spectral.series import series_name
from dos_petsc.methods.canonical.estimators.spectral.signs import quark_weight
from dos_petsc.sampling.system import System
from support.canonical import deviations, sample, squeezed
from support.comparisons import assert_close
from support.dense_spectral import random_links
from support.wilson import dense_wilson
from support.wilson_references import CASES, pulls, wilson_run

ESTIMATORS = ["ffa", "number", "spectral", "llr", "histogram"]
FREE, DYNAMIC = {"field": "free"}, {"field": "dynamic", "beta": 3.0}


@pytest.mark.parametrize(
    ("shape", "mass", "flavors"),
    [((16, 16), 0.1, 2), ((4, 8), -0.4, 1), ((4, 4), 0.0, 2), ((2, 2, 2, 4), 0.3, 1)],
)
def test_free_sums_equal_the_momentum_sum_up_to_saturation(shape, mass, flavors):
    table = {"estimators": ["spectral"], "max_n": 999, "intervals": [0, 1, np.pi], "mu": [0.3]}
    run = load_run(wilson_run(shape, mass, FREE, flavors, canonical=table))
    ours, wanted = analyze(sample(run)).tables, exact.solve(run).tables
    assert ours["canonical"]["spectral"]["n"][-1] == run.model.symmetry.saturation
    for section, first in (("canonical", "ln_z"), ("grand_canonical", "quark_number")):
        for column in (first, "condensate"):
            found = ours[section]["spectral"][column].value
            assert_close(found, wanted[section]["exact"][column].value, 1e-7, 1e-7)


def weight_on(shape, links, mass, flavors):
    model = load_run(wilson_run(shape, mass, DYNAMIC, flavors)).model
    with closing(Lattice(shape)) as lattice:
        field = GaugeField(lattice, links[lattice.sites])
        with closing(System(model, field)) as system, closing(ReducedSpectra(system)) as spectra:
            row = spectra.row()
    return quark_weight(model, lambda name, number: np.array([row[series_name(name, number)]]))


@pytest.mark.parametrize(("mass", "flavors"), [(-1.4, 2), (-0.2, 2), (-0.2, 3), (0.2, 1)])
def test_one_configuration_has_the_sums_of_its_dense_determinant(mass, flavors):
    shape, theta = (2, 4), 2 * np.pi * np.arange(64) / 64
    links = random_links(shape, np.random.default_rng(1))
    matrices = np.array([dense_wilson(shape, links, mass, 0.25j * x) for x in theta])
    det = np.linalg.det(matrices).real
    traces = np.einsum("tii->t", np.linalg.inv(matrices)).real
    weight = weight_on(shape, links, mass, flavors)
    assert bool(weight.squared) == (det.min() < 0) == (mass < -1)
    found = coefficients(weight, 9)
    for ours, values in ((found.value, det**flavors), (found.traces[0], det**flavors * traces)):
        wanted = np.fft.fft(values)[found.n] / len(theta)
        assert_close(np.exp(found.ln_size[0]) * ours[0], wanted, 1e-7, 1e-12 * abs(wanted[0]))
    assert_close(weight.ln_in_sectors(theta)[0, 0], np.log(det**flavors), atol=1e-7)


def test_an_odd_power_of_a_determinant_that_changes_sign_is_refused():
    with pytest.raises(RunError, match="negative at some theta on 1 of 1"):
        weight_on((2, 4), random_links((2, 4), np.random.default_rng(1)), -1.4, 3)


def sampled(name, **options):
    case = CASES[name]
    options |= {"max_n": case["n"][-1], "mu": [case["mu"]], "estimators": ESTIMATORS}
    run = wilson_run(*case["theory"], canonical=options)
    return sample(load_run(run | {"hmc": {"thermalization": 30}}))


def all_pulls(analysis, name, estimator):
    """The sum to real mu counts where the estimator resolves enough Z_N for it."""
    summed = analysis.tables["grand_canonical"][estimator]["quark_number"].resolved.all()
    sections = ["canonical", "grand_canonical"][: 1 + summed]
    return np.hstack([pulls(analysis.tables[s][estimator], CASES[name][s]) for s in sections])


def test_a_short_run_agrees_and_one_with_half_the_spins_does_not():
    samples = sampled("1d", intervals=1, lambdas=1, measurements=150)
    analysis = analyze(samples)
    for chain in (chain for stage in samples.stages.values() for chain in stage):
        for key in {"condensate", "spectral_ln_scale_by_mass"} & chain.series.keys():
            chain.series[key] /= 2
    broken = analyze(samples)
    for estimator in ESTIMATORS:
        wanted = CASES["1d"]["canonical"]
        assert pulls(analysis.tables["canonical"][estimator], wanted).max() < 4, estimator
        assert pulls(broken.tables["canonical"][estimator], wanted).max() > 4, estimator


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_a_long_run_agrees_and_a_broken_sampler_does_not(name):
    samples = sampled(name, intervals=3, lambdas=2, measurements=1200)
    analysis, broken = analyze(samples), analyze(squeezed(samples, 0.6))
    for estimator in ESTIMATORS:
        found = all_pulls(analysis, name, estimator)
        print(name, estimator, len(found), np.sqrt(np.mean(found**2)), found.max())
        assert found.max() < 4, estimator
    for estimator in ("ffa", "llr", "histogram"):
        wanted = CASES[name]["canonical"]
        assert pulls(broken.tables["canonical"][estimator], wanted).max() > 4, estimator
    assert analysis.tables["canonical"]["spectral"]["ln_z"].resolved.all()
    assert analysis.tables["grand_canonical"]["spectral"]["quark_number"].resolved.all()


@pytest.mark.slow
@pytest.mark.parametrize(("mass", "flavors"), [(-0.2, 2), (-0.2, 1), (0.3, 1)])
def test_negative_masses_and_odd_powers_agree_in_one_dimension(mass, flavors):
    table = {"intervals": 2, "lambdas": 1, "measurements": 800}
    run = load_run(wilson_run([4], mass, DYNAMIC, flavors, canonical=table))
    wanted = exact.solve(run).tables["canonical"]["exact"]
    found = analyze(sample(run)).tables["canonical"]
    for estimator in ("ffa", "number", "spectral"):
        assert np.abs(deviations(found[estimator], wanted)).max() < 4, estimator
    assert found["spectral"]["ln_z"].resolved[1]


def haar_sums(shape, mass, samples):
    """Z_3 / Z_0 of two flavours at beta = 0 and its error, from Haar links and dense matrices."""
    rng, theta = np.random.default_rng(5), 2 * np.pi * np.arange(16) / 16
    # On two time slices D is linear in e^μ and e^−μ.
    hops = np.exp(0.5j * np.outer([*theta, 0, 2, 4], [-1, 0, 1]))
    mixing, terms = hops[:-3] @ np.linalg.inv(hops[-3:]), []
    for _ in range(samples):
        links = random_links(shape, rng)
        three = [dense_wilson(shape, links, mass, 1j * k) for k in range(3)]
        det = np.linalg.det(np.tensordot(mixing, three, 1)).real
        terms.append(np.fft.fft(det**2).real[[0, 3]])
    z0, z3 = np.transpose(terms) / np.mean(terms, axis=0)[0]
    return z3.mean(), np.std(z3 - z3.mean() * z0) / np.sqrt(samples)


@pytest.mark.slow
def test_a_mass_at_which_det_d_changes_sign_agrees_with_haar_integration():
    table = {"chains": 2, "measurements": 800, "spectral_every": 1, "max_n": 3}
    gauge = {"field": "dynamic", "beta": 0.0, "start": "hot"}
    samples = sample(load_run(wilson_run([2, 2], -0.6, gauge, canonical=table)))
    assert not all(chain.series["spectral_positive"].all() for chain in samples.stages["main"])
    ln_z = analyze(samples).tables["canonical"]["spectral"]["ln_z"]
    wanted, error = haar_sums((2, 2), -0.6, 6000)
    print(ln_z, np.log(wanted), error / wanted)
    assert abs(ln_z.value[1] - np.log(wanted)) < 4 * np.hypot(ln_z.total_error[1], error / wanted)
