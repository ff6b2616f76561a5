"""How well the chains of any method sampled: the summary `sampling`, and its warnings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.store import OBSERVABLE_PREFIX, ChainSamples, Samples, observable_series
from dos_petsc.methods.moves import add_moves
from dos_petsc.methods.round_trips import add_round_trips
from dos_petsc.stats import statistics

LOW_ACCEPTANCE = 0.5
STANDARD_DEVIATIONS = 4
LARGE_DELTA_H = 4.0
SPIKE, MOST_SPIKES = 10.0, 0.02
MOST_REJECTIONS_IN_A_ROW = 14
_RESTRICTED = ("theta", "x")
"""The fit that uses these series gives its own warning if they are too short."""
_OBSERVABLES = ("plaquette", "auxiliary", "auxiliary_abs", "condensate", "polyakov_loop")


def add_sampling(analysis: Analysis, samples: Samples) -> None:
    """Describe the updates of the main stage, after thermalisation."""
    stage = samples.stages.get("main", [])
    summary = analysis.summaries.setdefault("sampling", {})
    summary["chains"] = len(stage)
    add_moves(analysis, samples)
    add_round_trips(analysis, samples)
    chains = [chain for chain in stage if "accepted" in chain.series]
    if not chains:
        return
    accepted = [chain.series["accepted"] for chain in chains]
    summary["acceptance"] = float(sum(a.sum() for a in accepted) / sum(a.size for a in accepted))
    if "delta_h" not in chains[0].series:
        return
    trajectories = sum(chain.series["delta_h"].size for chain in chains)
    summary["exp_minus_dh"] = balance = _exp_minus_dh(chains)
    seconds = sum(chain.series["seconds"].sum() for chain in chains)
    summary["seconds_per_trajectory"] = float(seconds / trajectories)
    summary["trajectories"] = trajectories

    rates = np.array([values.mean() for values in accepted])
    remedy = "hmc.steps" if samples.run.hmc.steps else "hmc.thermalization, or set hmc.steps"
    if (low := rates < LOW_ACCEPTANCE).any():
        analysis.warnings.append(
            f"Low acceptance in {low.sum()} of {len(chains)} chains, down to {rates.min():.0%}. "
            f"Raise {remedy}."
        )
    analysis.warnings += _instabilities(chains, remedy)
    value, error = balance.value[0], balance.total_error[0]
    if abs(value - 1) > STANDARD_DEVIATIONS * error + 1e-6:
        analysis.warnings.append(
            f"<exp(-dH)> is {value:.4f} ± {error:.4f} and should be 1. The chains may not be "
            "thermalised, the steps too long, or the solver's tolerance too loose."
        )
    _add_autocorrelation(analysis, stage)


def _instabilities(chains: Sequence[ChainSamples], remedy: str) -> list[str]:
    """Warnings of spikes in ΔH and of long runs of rejections, which a fair mean acceptance hides.

    Both come from small eigenvalues of D that make the integrator unstable. The chain then stays
    exact, but leaves such fields so slowly that its errors are too small.
    """
    single = [chain.series for chain in chains if chain.series["delta_h"].ndim == 1]
    spikes = [np.mean(~(series["delta_h"] < SPIKE)) for series in single]
    rejections = [
        np.diff(np.flatnonzero(np.r_[1, series["accepted"], 1])).max() - 1 for series in single
    ]
    found = []
    if max(spikes, default=0) > MOST_SPIKES:
        found.append(
            f"Up to {max(spikes):.0%} of a chain's trajectories have spikes of dH > {SPIKE:g}: the "
            f"integrator is unstable. Raise {remedy}."
        )
    if max(rejections, default=0) > MOST_REJECTIONS_IN_A_ROW:
        found.append(
            f"A chain rejected {max(rejections)} trajectories in a row, so errors may be too "
            f"small. Raise {remedy}."
        )
    return found


def _exp_minus_dh(chains: Sequence[ChainSamples]) -> Estimates:
    """⟨e^{−ΔH}⟩, which is 1 in equilibrium: M. Creutz, Phys. Rev. D38 (1988) 1228.

    Trajectories with a large ΔH have reverses with a large e^{−ΔH}, which add as much to the mean
    as the former are frequent. The reverses are too rare to be seen, so that frequency is the
    systematic error.
    """
    means = []
    for chain in chains:
        delta_h = np.nan_to_num(chain.series["delta_h"], nan=np.inf)  # NaN was rejected too
        mean = statistics.mean(_by_step(np.exp(np.minimum(-delta_h, 300))))
        means.append(replace(mean, systematic=np.array([np.mean(delta_h > LARGE_DELTA_H)])))
    return statistics.pool(means, [chain.series["delta_h"].size for chain in chains])


def _by_step(series: NDArray[Any]) -> NDArray[Any]:
    """A chain may move several walkers in each step, which then count as one."""
    return np.asarray(series.mean(axis=tuple(range(1, series.ndim))))


def _add_autocorrelation(analysis: Analysis, chains: Sequence[ChainSamples]) -> None:
    """Give each series' τ_int in every chain, and warn of chains that are too short for it."""
    times = analysis.diagnostics.setdefault("autocorrelation", {})
    short = np.zeros(len(chains), bool)
    names, longest = [], 0.0
    for name in (*_RESTRICTED, *_OBSERVABLES, *observable_series(chains).values()):
        series = [chain.series.get(name, np.empty(0)) for chain in chains]
        if not any(np.isfinite(values).any() for values in series):
            continue
        real = np.abs if name == "polyakov_loop" else np.real
        found = [statistics.autocorrelation(_by_step(real(values))) for values in series]
        times.setdefault(name, [one.tau for one in found])
        too_short = [one.samples > 0 and one.too_short for one in found]
        if name not in _RESTRICTED and any(too_short):
            short |= too_short
            names.append(name.removeprefix(OBSERVABLE_PREFIX))
            longest = np.nanmax([longest, *(one.tau for one in found)])
    if short.any():
        known = f" (up to {longest:.1f} measurements)" if longest else ""
        analysis.warnings.append(
            f"{short.sum()} of {len(chains)} chains are too short for the autocorrelation time of "
            f"{', '.join(names)}{known}, so errors may be too small. A chain needs "
            f"{statistics.LEAST_TIMES} such times: raise measurements."
        )
