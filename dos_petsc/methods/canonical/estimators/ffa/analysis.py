"""The `ffa` estimator: the slope of ln ρ in each interval, from restricted means at fixed λ.

The fit itself knows no θ, and is in `dos_petsc.ffa`. ρ is even about both ends of the range.
Gattringer, Mandl and Törek, arXiv:1912.05040.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dos_petsc.estimates import Analysis, Table
from dos_petsc.ffa import RestrictedChain, fit_density
from dos_petsc.ffa.pooled import pooled
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods import signs
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.moments import conclude, fourier_sums, insertion_series
from dos_petsc.methods.intervals import RUN, by_intervals, sample_count


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """All sections under `ffa`."""
    return fit_chains(run, chains, estimator="ffa", fits="fits")


def fit_chains(run: Run, chains: Sequence[ChainSamples], estimator: str, fits: str) -> Analysis:
    """All sections under `estimator`, and each interval's fit in the diagnostics under `fits`.

    Chains that have measured nothing yet are passed over.
    """
    keys = insertion_series(run, chains)
    edges = plan.edges(run)
    combined = any(RUN in chain.parameters for chain in chains)
    groups = by_intervals(chains) if combined else [(edges, list(chains))]
    parts = [
        fit_density(own, [_restricted(chain, keys) for chain in group], "mirror", "mirror")
        for own, group in groups
    ]
    density = pooled(edges, parts, [sample_count(group, "theta") or 1 for _, group in groups])
    table: Table = {
        "x": edges,
        "ln_rho": density.ln_rho(insertion=signs.INSERTION if signs.INSERTION in keys else None),
        "ln_rho_condensate": density.ln_rho(insertion="condensate"),
    }
    analysis = conclude(run, estimator, fourier_sums(run, density.estimate, list(keys)), table)
    analysis.diagnostics[fits] = density.fits
    analysis.warnings += [f"{estimator}: {text}" for text in density.warnings]
    return analysis


def _restricted(chain: ChainSamples, keys: Mapping[str, str]) -> RestrictedChain:
    """A chain whose λ moved counts as one at its mean λ."""
    series = dict.fromkeys(["theta", *keys.values()], np.zeros(0)) | chain.series
    log_weights = series.get("log_weight")
    shape = (-1,) if log_weights is None else log_weights.shape
    return RestrictedChain(
        int(chain.parameters["interval"]),
        float(np.mean(series.get("lam", chain.parameters["lam"]))),
        series["theta"].reshape(shape),
        {name: series[key].reshape(shape) for name, key in keys.items()},
        log_weights=log_weights,
        independent=log_weights is not None,
    )
