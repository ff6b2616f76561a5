"""QCD at real isospin mu on 4^4, against muRHMC, which samples |det D(mu)|² there directly.

The peer is github.com/lkeegan/muRHMC at commit 1d4b4b5ec0e61828e99176255c2dc54b6496a381. Its mass,
beta and plaquette are ours. Its hops carry exp(±mu_I / 2), so mu_I = 2 mu. Without even-odd
preconditioning its program `hmc` has the weight det D D†: four tastes at +mu and four at -mu.

Its input was T = L = 4, beta = 5.25, mass = 0.5, tau = 2, n_steps_gauge = 1, lambda_OMF2 = 0.19,
MD_eps = 1e-3, HB_eps = 1e-9, no preconditioning, no constraint, a random start, and

    mu_I  n_steps_fermion  seed  n_therm  n_traj
    0.3   7                124   30       500
    0.6   8                123   50       2200

The plaquette is its own output. The condensate and the quark number come from its operator and
solver, with 6 and 4 vectors of Z4 noise on every second configuration. The errors are those of
`dos_petsc.mean` for these series.
"""

from contextlib import closing

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import dos_petsc as dos
from dos_petsc.methods.canonical.estimators.spectral.samples import collect
from dos_petsc.methods.canonical.estimators.spectral.weights import ln_chain_weights
from support.mpi import ROOT

PEER = {
    0.15: {
        "plaquette": (0.5227, 0.0065),
        "condensate": (-2.406, 0.035),
        "quark_number": (1.64, 0.27),
    },
    0.3: {
        "plaquette": (0.53388, 0.00090),
        "condensate": (-2.3216, 0.0043),
        "quark_number": (6.13, 0.16),
    },
}
"""Values and errors by our mu."""

BLOCKS = 9


def pulls(ours, theirs):
    return {
        name: abs(ours[name][0] - value) / np.hypot(ours[name][1], error)
        for name, (value, error) in theirs.items()
    }


def test_the_peer_has_our_mass_and_twice_our_mu():
    """Its Tr D⁻¹ and Tr D⁻¹ ∂D/∂mu on unit links, at mass = 0.5 and mu_I = 0.6."""
    with closing(dos.Lattice((4, 4, 4, 4))) as lattice:
        field = dos.GaugeField(lattice)
        with (
            closing(dos.DiracOperator(field, 0.5, 0.3)) as dirac,
            closing(dos.DiracOperator(field, 0.5, 0.3 + 1e-5)) as upper,
            closing(dos.DiracOperator(field, 0.5, 0.3 - 1e-5)) as lower,
        ):
            assert dos.trace_inverse(dirac) == pytest.approx(198.260545611818, rel=1e-9)
            assert dos.ln_det_ratio(upper, lower) / 2e-5 == pytest.approx(52.8312811, rel=1e-7)


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("isospin")
    dos.run(ROOT / "drivers/staggered/isospin.toml", folder, report=False)
    return folder


def from_sums(output, mu):
    table = dos.load_results(output).table("grand_canonical", "spectral")
    row = list(table["mu"]).index(mu)
    assert all(table[name].resolved[row] for name in PEER[0.15])
    return {name: (table[name].value[row], table[name].total_error[row]) for name in PEER[0.15]}


def by_reweighting(output, mu):
    """The sum over all N, resolved or not: the chains reweighted to |det D(mu)|².

    det D = c Π (1 + ξz)(1 + ξ*/z), at z = e^{N_T mu} times each element of the centre. The errors
    come from a jackknife that leaves out one block of every chain.
    """
    stored = dos.read_samples(output)
    chains = stored.stages["main"]
    samples = collect(stored.run, chains)
    ln_chain = ln_chain_weights(samples.weight, samples.windows)

    def series(name):
        return np.concatenate([chain.series[f"spectral_{name}"] for chain in chains])

    xi, by_mass = np.exp(series("ln_xi")), series("ln_xi_by_mass")
    z = np.exp(4 * mu + 2j * np.pi * np.arange(3) / 3)[:, None, None]
    forward, backward = xi * z, xi.conj() / z
    ln_weight = 2 * (series("ln_scale") + np.log(np.abs((1 + forward) * (1 + backward))).sum(-1))
    quarks, antiquarks = forward / (1 + forward), backward / (1 + backward)
    trace = series("ln_scale_by_mass") + (quarks * by_mass + antiquarks * by_mass.conj()).sum(-1)
    observables = {
        "plaquette": np.tile(series("plaquette"), (3, 1)),
        "condensate": -2 * trace.real / 4**4,
        "quark_number": 2 * (quarks - antiquarks).sum(-1).real,
    }

    def means(rows):
        ln_norms = np.zeros(len(chains))
        for _ in range(200):  # The equations of MBAR, for chains of one length.
            ln_mixture = logsumexp(ln_chain[rows] - ln_norms, axis=1)
            ln_norms = logsumexp(ln_chain[rows] - ln_mixture[:, None], axis=0)
        weights = softmax(ln_weight[:, rows] - ln_mixture)
        return [(weights * values[:, rows]).sum() for values in observables.values()]

    block = np.concatenate([np.arange(count) * BLOCKS // count for count in samples.counts])
    errors = np.std([means(block != k) for k in range(BLOCKS)], axis=0) * np.sqrt(BLOCKS - 1)
    return dict(zip(observables, zip(means(block >= 0), errors, strict=True), strict=True))


@pytest.mark.slow
def test_the_canonical_sums_agree_with_the_peer(output):
    ours = from_sums(output, 0.15)
    print(ours, pulls(ours, PEER[0.15]), pulls(ours, PEER[0.3]))
    assert max(pulls(ours, PEER[0.15]).values()) < 4
    # The broken twin: mu wrong by a factor 2. The plaquette alone is too noisy to tell.
    assert pulls(ours, PEER[0.3])["quark_number"] > 4


@pytest.mark.slow
def test_the_chains_agree_with_the_peer_beyond_the_resolved_sums(output):
    ours = by_reweighting(output, 0.3)
    print(ours, pulls(ours, PEER[0.3]), pulls(ours, PEER[0.15]))
    assert max(pulls(ours, PEER[0.3]).values()) < 4
    assert pulls(ours, PEER[0.15])["quark_number"] > 4  # The broken twin, as above.
