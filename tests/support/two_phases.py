"""Canonical sums with a first-order transition of known place, and noise like a run's."""

import numpy as np

from dos_petsc.estimates import Estimates
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import Samples
from dos_petsc.methods.canonical.moments import conclude
from dos_petsc.methods.canonical.sums.terms import CanonicalSums
from dos_petsc.model.by_coupling import join_analyses
from dos_petsc.report.findings import Findings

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


def phase_diagram(couplings=(4.92, 4.95, 4.98, 5.05)):
    """The findings of a run whose last coupling has no transition, and whose first a gap in N."""
    run, parts = four_tastes(gauge={"beta": list(couplings)}), {}
    for place, beta in enumerate(couplings):
        ln_z = double_well(0.36 - 0.05 * place, 7, 64 - 8 * place, 1.5 - 0.4 * place)
        if beta == couplings[-1]:
            ln_z = -(N**2) / 90
        keep = (N < 22) | (N > 35) | (place > 0)
        (sums,) = measured(ln_z, noise(0.1, 0.02), 1, place, keep)
        parts[beta] = conclude(run.at(beta), "spectral", sums, {})
        del parts[beta].tables["density"]
    analysis = join_analyses(parts, run.model.couplings)
    analysis.best = "spectral"
    return Findings(run, analysis, Samples(run, {}))
