"""`[ensemble]`: the means over all its chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.store import Samples, observable_series
from dos_petsc.methods import signs
from dos_petsc.stats import resolution, statistics

WARN_BELOW = 0.001
"""The probability that chains with right errors would differ as much as they do."""
_SAVED_FIELDS = " The saved fields follow the modulus; `measure` gives the sign of each."


def analyze(samples: Samples) -> Analysis:
    """The summary `ensemble`, from whatever the chains have measured so far."""
    chains = [chain for chain in samples.stages["main"] if chain.series]
    model = samples.run.model
    names = {name: name for name in (*model.action_observables, *model.condensates)}
    names |= observable_series(chains)
    series = {name: [chain.series[key] for chain in chains] for name, key in names.items()}
    for name in model.bosons.winding_loops:
        series[f"{name}_abs"] = [np.abs(chain.series[name]) for chain in chains]

    # Links that never moved show no scatter, which must not pass for a small error.
    moved = model.is_free or any(chain.series["accepted"].any() for chain in chains)
    analysis = Analysis(summaries={"ensemble": {}})
    if not model.is_positive:
        of_weight = [chain.series[signs.SERIES] for chain in chains]
        average = _mean_over_chains(of_weight)[0]
        analysis.summaries["ensemble"][signs.SERIES] = average.only([moved])
        if signs.any_negative(chains):
            series = {name: signs.reweighted(values, of_weight) for name, values in series.items()}
            moved = moved and bool(resolution.is_significant(average.value, average.error)[0])
            saved = samples.run.ensemble is not None and samples.run.ensemble.save_every
            analysis.warnings.append(signs.warning(chains) + (_SAVED_FIELDS if saved else ""))
    for name, values in series.items():
        mean, probability = _mean_over_chains(values)
        analysis.summaries["ensemble"][name] = mean.only([moved])
        if probability < WARN_BELOW:
            analysis.warnings.append(
                f"The chains disagree on {name} (p = {probability:.1g}), so its error comes from "
                "their scatter. They may not be thermalised: raise hmc.thermalization."
            )
    return analysis


def _mean_over_chains(series: Sequence[NDArray[Any]]) -> tuple[Estimates, float]:
    """The mean m over K chains of n_c samples each, and the p-value of their scatter.

    Its variance is the larger of two: that from each chain's autocorrelation, which short chains
    underestimate, and Σ n_c (m_c − m)² / [(K − 1) Σ n_c], which is noisy for few chains. K − 1
    times the second over the first follows χ² with K − 1 degrees of freedom.
    """
    counts = np.array([len(values) for values in series])
    means = [statistics.mean(values) for values in series]
    pooled = statistics.pool(means, counts)
    if len(series) == 1:
        return pooled, 1.0
    freedom = len(series) - 1
    deviations = np.concatenate([mean.value for mean in means]) - pooled.value
    scatter = counts @ deviations**2 / (freedom * counts.sum())
    within = pooled.covariance[0, 0]
    probability = float(chdtrc(freedom, freedom * scatter / within)) if within > 0 else np.nan
    return Estimates.independent(pooled.value, np.sqrt(np.fmax(within, scatter))), probability
