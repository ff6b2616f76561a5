"""One-dimensional QCD from its Polyakov loop alone: stored chains with no lattice code in them."""

import numpy as np

from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples

EXTENT = 4


def one_dimensional_run(mass, flavors=2, mu=()):
    return load_run(
        {
            "lattice": {"shape": [EXTENT]},
            "fermions": {"mass": mass, "flavors": flavors},
            "gauge": {"field": "dynamic"},
            "canonical": {"intervals": 2, "max_n": 3 * flavors, "mu": list(mu)},
        }
    )


def _angles(pair):
    return np.concatenate([pair, -pair.sum(axis=-1, keepdims=True)], axis=-1)


def _ln_haar(angles):
    return np.log(np.sin((angles - np.roll(angles, 1, axis=-1)) / 2) ** 2 + 1e-300).sum(axis=-1)


def _ln_det(mass, angles, mu):
    return np.log(np.cosh(EXTENT * np.arcsinh(mass)) + np.cosh(EXTENT * mu + 1j * angles) + 0j).sum(
        axis=-1
    )


def exact_partition_function(mass, flavors, mu):
    """Z at each complex mu, by a rule that is exact for these trigonometric polynomials."""
    grid = 2 * np.pi * np.arange(4 * flavors + 8) / (4 * flavors + 8)
    angles = _angles(np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2))
    ln_det = _ln_det(mass, angles, np.asarray(mu)[..., None, None])
    return np.exp(_ln_haar(angles) + flavors * ln_det).sum(axis=-1)


def sample_chains(run, windows, steps, seeds, laziness=0.5):
    """For each of `seeds` replicas, a Metropolis chain in each window (lower, upper, lam)."""
    mass, flavors = run.fermions.mass, run.fermions.flavors
    rng = np.random.default_rng(2024)
    lower, upper, lam = np.transpose(windows)
    shape = (seeds, len(windows))
    angles, ln_weight, history = np.zeros((*shape, 3)), np.full(shape, -np.inf), []
    for _ in range(steps + 200):
        trial = _angles(rng.uniform(-np.pi, np.pi, (*shape, 2)))
        theta = rng.uniform(lower, upper, shape)
        ln_det = _ln_det(mass, trial, 1j * theta[..., None] / EXTENT).real
        ln_trial = _ln_haar(trial) + flavors * ln_det + lam * theta
        accept = np.log(rng.random(shape) / (1 - laziness)) < np.minimum(ln_trial - ln_weight, 0)
        angles = np.where(accept[..., None], trial, angles)
        ln_weight = np.where(accept, ln_trial, ln_weight)
        history.append(angles)
    return [
        [_stored(mass, window, chain) for window, chain in zip(windows, replica, strict=True)]
        for replica in np.moveaxis(history[200:], 0, 2)
    ]


def _stored(mass, window, angles):
    energy, rate = EXTENT * np.arcsinh(mass), EXTENT / np.hypot(1, mass)
    steps = len(angles)
    series = {
        "spectral_ln_xi": -energy + 1j * angles,
        "spectral_ln_xi_by_mass": np.full(angles.shape, -rate + 0j),
        "spectral_ln_scale": np.full(steps, 3 * energy),
        "spectral_ln_scale_by_mass": np.full(steps, 3 * rate),
        "spectral_plaquette": np.full(steps, np.nan),
        "spectral_index": np.arange(steps),
    }
    return ChainSamples(dict(zip(("lower", "upper", "lam"), window, strict=True)), series, steps)
