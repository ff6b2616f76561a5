"""Canonical sums with a first-order transition of known place, and noise like a run's."""

import numpy as np

from dos_petsc.estimates import Estimates
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.sums.terms import CanonicalSums

N = np.arange(0, 93, 3)
EXTENT = 4


def four_tastes(**tables):
    base = {"lattice": {"shape": [6, 6, 6, EXTENT]}, "fermions": {"mass": 0.05, "flavors": 1}}
    canonical = {"max_n": int(N[-1]), "estimators": ["spectral"]}
    return load_run(base | {"gauge": {"beta": 5.0}, "canonical": canonical} | tables)


def double_well(mu=0.27, low=10.0, high=58.0, barrier=1.5, n=N):
    """ln Z_N whose common tangent has this mu, and touches at `low` and `high`."""
    x = (2 * n - low - high) / (high - low)
    ln_z = -EXTENT * mu * n - barrier * (x**2 - 1) ** 2
    return ln_z - ln_z[0]


def noise(size, rough, n=N):
    """A covariance of ln Z_N: smooth in N, but for the share `rough`. Z_0 has none."""
    kernel = (1 - rough) * np.exp(-(np.subtract.outer(n, n) ** 2) / 800) + rough * np.eye(len(n))
    return size**2 * (kernel - kernel[0] - kernel[:, :1] + kernel[0, 0]) / 2


def measured(ln_z, covariance, count, seed=1, keep=True, n=N):
    """So many independent runs, each with the N in `keep` resolved."""
    rng = np.random.default_rng(seed)
    for value in rng.multivariate_normal(ln_z, covariance, count, method="eigh"):
        found = Estimates(value - value[0], covariance, np.zeros(len(n)))
        yield CanonicalSums({"n": n, "ln_z": found.only(keep)})
