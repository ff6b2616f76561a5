"""Whether chains at several couplings cross between the phases often enough.

At a first-order transition the action has two peaks, and their relative weight is known only as
well as configurations have gone from one to the other and back. An exchange moves a configuration
to another coupling without changing it, so trips are counted along each configuration's history.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dos_petsc.errors import ConvergenceError
from dos_petsc.estimates import Analysis
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.io.store.ladders import COUPLING, ladder_numbers
from dos_petsc.model.couplings import Couplings, Restraint
from dos_petsc.stats.reweighting import Mixture

Floats = NDArray[np.float64]

FEW_ROUND_TRIPS = 20
"""n trips fix the weight of a phase to about 1 / √n, and its error no better."""
TWO_PEAKS = 0.45
"""(1 + skewness²) / kurtosis is 1/3 for a Gaussian, and 1 for two sharp peaks of any weights.
Two equal Gaussians give this value when their centres are 2.6 widths apart."""
LEAST_SAMPLES = 100  # fewer may look like two peaks by chance
MOST_QUANTILES = 1000


def add_round_trips(analysis: Analysis, samples: Samples) -> None:
    """Count `round_trips` under `sampling`, and warn if they are few and there is a barrier."""
    couplings = samples.run.model.couplings
    if couplings is None or not couplings.listed:
        return
    chains = [one for one in samples.stages.get("main", []) if _has_action(one, couplings)]
    if not chains:
        return
    actions = [couplings.action(chain.series) for chain in chains]
    by_weight: dict[tuple[float, Restraint], list[Floats]] = {}
    for chain, action in zip(chains, actions, strict=True):
        weight = chain.parameters[COUPLING], Restraint.of(chain.parameters)
        by_weight.setdefault(weight, []).append(action)
    drawn = {weight: np.concatenate(by_weight[weight]) for weight in sorted(by_weight)}
    restrained = {weight: one for weight, one in drawn.items() if weight[1].stiffness}
    pooled = {weight[0]: one for weight, one in drawn.items() if weight not in restrained}
    pooled |= _without_restraints(restrained, couplings)
    if not pooled:
        return
    barriers = [value for value, action in pooled.items() if has_two_peaks(action)]
    # Without a barrier, the crossover is where the specific heat is largest.
    where = max(barriers or pooled, key=lambda one: couplings.factor(one) * pooled[one].std())
    low, high = phases(pooled[where])
    trips = sum(crossings(history, low, high) for history in _histories(chains, actions)) // 2
    analysis.summaries["sampling"]["round_trips"] = trips
    analysis.diagnostics["phases"] = {couplings.name: where, "two_peaks": bool(barriers)}
    analysis.diagnostics["phases"] |= {"low": low, "high": high}
    if barriers and trips < FEW_ROUND_TRIPS:
        hint = "" if restrained else ", or start a run with canonical.chains and canonical.flatten"
        analysis.warnings.append(
            f"The action has two peaks at {couplings.text(where)}, and configurations made only "
            f"{trips} round trips between them, so errors near the transition may be too small. "
            f"{FEW_ROUND_TRIPS} are needed: raise measurements{hint}."
        )


def histories(samples: Samples) -> list[Floats]:
    """The series of the action along which `add_round_trips` counts."""
    couplings = samples.run.model.couplings
    assert couplings is not None
    chains = [one for one in samples.stages.get("main", []) if _has_action(one, couplings)]
    return list(_histories(chains, [couplings.action(chain.series) for chain in chains]))


def has_two_peaks(values: Floats) -> bool:
    """Whether a sample falls into two groups."""
    if len(values) < LEAST_SAMPLES or not values.std() > 0:
        return False
    scores = (values - values.mean()) / values.std()
    return bool(1 + np.mean(scores**3) ** 2 > TWO_PEAKS * np.mean(scores**4))


def phases(values: Floats) -> tuple[float, float]:
    """The means of the two groups into which a sample is best cut, by least squares."""
    if len(values) < 2:
        return -np.inf, np.inf
    ordered, sizes = np.sort(values), np.arange(1, len(values))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    cut = int((sums**2 / (sizes * sizes[::-1])).argmax()) + 1
    return float(ordered[:cut].mean()), float(ordered[cut:].mean())


def crossings(history: Floats, low: float, high: float) -> int:
    """How often a series goes from below `low` to above `high`, or back."""
    sides = (history > high)[(history < low) | (history > high)]
    return int(np.count_nonzero(np.diff(sides)))


def _without_restraints(
    drawn: Mapping[tuple[float, Restraint], Floats], couplings: Couplings
) -> dict[float, Floats]:
    """The actions that plain chains would show, from those of restrained ones with one range of θ.

    They are given as quantiles, at the sampled couplings and at three between each two.
    """
    if not drawn:
        return {}
    action = np.concatenate(list(drawn.values()))
    centred, order = action - action.mean(), action.argsort()
    ln_weights = [-couplings.factor(g) * centred - one.potential(action) for g, one in drawn]
    try:
        mixture = Mixture(np.transpose(ln_weights), [len(one) for one in drawn.values()])
    except ConvergenceError:  # which `spectral` reports
        return {}
    sampled = np.unique([value for value, _ in drawn])
    count = min(len(action) // len(sampled), MOST_QUANTILES)
    quantiles = {}
    for value in np.interp(np.arange(4 * len(sampled) - 3) / 4, range(len(sampled)), sampled):
        weights = special.softmax(-couplings.factor(value) * centred - mixture.ln_density)
        places = np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)
        quantiles[round(float(value), 10)] = action[order[places]]
    return quantiles


def _has_action(chain: ChainSamples, couplings: Couplings) -> bool:
    rows = len(chain.series.get("accepted", ()))
    return rows > 0 and all(len(chain.series.get(one, ())) == rows for one in couplings.observables)


def _histories(chains: Sequence[ChainSamples], actions: Sequence[Floats]) -> Iterator[Floats]:
    """The action of each configuration in time, at whichever rung of its ladder it is."""
    ladders = np.array(ladder_numbers([chain.parameters for chain in chains]))
    for ladder in np.unique(ladders):
        rungs = np.flatnonzero(ladders == ladder)
        values = np.array([actions[rung] for rung in rungs])
        if len(rungs) > 1:
            replicas = np.array([chains[rung].series["replica"] for rung in rungs])
            values = np.take_along_axis(values, replicas.argsort(axis=0), axis=0)
        yield from values
