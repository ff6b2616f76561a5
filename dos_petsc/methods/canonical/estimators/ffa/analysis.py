"""The `ffa` and `llr` estimators: the slope of ln rho in each interval, from restricted means.

`ffa` fits chains at several fixed values of lambda. An `llr` chain moves its own lambda by the
Robbins-Monro rule. The end of that search is the mean of its lambdas, corrected to first order
by how far its mean of theta is from the midpoint, which is the fit to one chain at that mean
lambda. So both go through one fit, and get the same errors and the same care for curvature.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dos_petsc.estimates import Analysis
from dos_petsc.ffa import RestrictedChain, fit_density
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.moments import canonical_tables, insertion_series


def analyze(run: Run, chains: Sequence[ChainSamples], estimator: str = "ffa") -> Analysis:
    """All sections under `estimator`. Chains that have measured nothing yet are passed over."""
    keys = insertion_series(run, chains)
    edges = plan.edges(run)
    restricted = [_restricted(chain, keys) for chain in chains]
    density = fit_density(edges, restricted, lower="mirror", upper="mirror")
    tables = canonical_tables(run, density.estimate, list(keys))
    tables["density"] = {
        "x": edges,
        "ln_rho": density.ln_rho(),
        "ln_rho_condensate": density.ln_rho(insertion="condensate"),
    }
    return Analysis(
        {section: {estimator: table} for section, table in tables.items()},
        diagnostics={"fits" if estimator == "ffa" else f"{estimator}_fits": density.fits},
        warnings=[f"{estimator}: {text}" for text in density.warnings],
    )


def _restricted(chain: ChainSamples, keys: Mapping[str, str]) -> RestrictedChain:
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
