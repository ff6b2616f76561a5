"""How the chains moved: their histories, autocorrelation times and acceptance."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from dos_petsc.io.store import OBSERVABLE_PREFIX, ChainSamples, observable_series
from dos_petsc.report import marks, quantities
from dos_petsc.report.findings import Findings
from dos_petsc.report.plot import Plot, literal
from dos_petsc.stats import statistics

_MOST_CHAINS = 4
_MOST_POINTS = 400
_WINDOW = 6  # autocorrelation times; about what the sum for one of them runs over


def has_history(findings: Findings) -> bool:
    """Whether the samples form Markov chains. Stratified angles are drawn independently."""
    chains = [chain for chain in findings.chains if chain.series]
    return bool(chains) and "log_weight" not in chains[0].series


def histories(findings: Findings) -> Iterator[Plot]:
    """Single measurements in the order in which they were made."""
    if not has_history(findings):
        return
    model = findings.run.model
    stored = model.is_stored
    names = ["theta", "x", *model.action_observables, *model.condensates, "polyakov_loop"]
    for number, name in enumerate([*names, *observable_series(findings.chains).values()]):
        series = _series(findings, name)
        if stored and series:
            series = {0: np.concatenate(list(series.values()))}
        if not _varies(series):
            continue
        chosen = np.unique(np.linspace(0, len(series) - 1, _MOST_CHAINS).round().astype(int))
        shown = dict(list(series.items())[index] for index in chosen)
        caption = f"{quantities.words(name)}: single measurements"
        caption += " on the files." if stored else f" of {len(shown)} of {len(series)} chains."
        if max(map(len, shown.values())) > _MOST_POINTS:
            caption += " Long histories are thinned evenly."
        yield Plot(
            f"history_{quantities.file_name(name, number)}",
            "file" if stored else "measurement",
            quantities.label(name, model.dim).replace(r"\langle", "").replace(r"\rangle", ""),
            partial(_history, shown, not stored),
            caption,
        )
    if any("polyakov_loop" in chain.series for chain in findings.chains):
        caption = "Single measurements of the Polyakov loop, from all chains."
        draw = partial(_polyakov_plane, findings)
        yield Plot("polyakov_plane", "Re Polyakov loop", "Im Polyakov loop", draw, caption)


def sampling(findings: Findings) -> Iterator[Plot]:
    """Each chain's integrated autocorrelation times and acceptance rates.

    From n measurements and a window of W, τ has the error τ √(2 (2W + 1) / n): Madras and Sokal,
    J. Stat. Phys. 50 (1988) 109.
    """
    times = findings.analysis.diagnostics.get("autocorrelation", {})
    times = {name: np.asarray(taus, dtype=float) for name, taus in times.items()}
    times = {name: taus for name, taus in times.items() if _varies(_series(findings, name))}
    if any(np.isfinite(taus).any() for taus in times.values()):
        caption = (
            "Integrated autocorrelation times; independent samples have ½. The errors are Madras "
            f"and Sokal's, for a window of {_WINDOW} such times."
        )
        draw = partial(_times, findings, times)
        yield Plot("autocorrelation", "chain", r"$\tau_{\rm int}$ in measurements", draw, caption)
    if any("accepted" in chain.series for chain in findings.chains):
        caption = "The share of the proposals that each chain accepted, after thermalisation."
        yield Plot("acceptance", "chain", "acceptance", partial(_acceptance, findings), caption)


def _series(findings: Findings, name: str) -> dict[int, NDArray[np.float64]]:
    """By chain, one real number for each measurement."""
    found = {}
    for number, chain in enumerate(findings.chains):
        if name in chain.series:
            values = chain.series[name]
            if values.ndim > 1:  # A row is a batch of angles, or holds one entry for each walker.
                values = values.ravel() if findings.run.canonical else values[:, 0]
            found[number] = np.abs(values) if name == "polyakov_loop" else values.real
    return found


def _varies(series: dict[int, NDArray[np.float64]]) -> bool:
    """Whether a series is worth a plot. On free links and in one dimension some are constant."""
    values = np.concatenate([[], *series.values()])
    values = values[np.isfinite(values)]
    return bool((values != values[:1]).any())


def _history(series: dict[int, NDArray[np.float64]], named: bool, axes: Axes) -> None:
    for (number, values), (colour, _) in zip(series.items(), marks.LOOKS, strict=False):
        rows = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
        style: dict[str, Any] = {"marker": "." if len(rows) < 30 else "", "linewidth": 0.4}
        style |= {"label": f"chain {number}" if named else None}
        axes.plot(rows + 1, values[rows], color=colour, **style)
    marks.whole_ticks(axes)


def _polyakov_plane(findings: Findings, axes: Axes) -> None:
    loops = np.concatenate([chain.series.get("polyakov_loop", []) for chain in findings.chains])
    loops = loops[:: -(-len(loops) // (5 * _MOST_POINTS))]
    axes.plot(loops.real, loops.imag, ".", markersize=2, markeredgewidth=0, color=marks.LOOKS[2][0])
    axes.plot(0, 0, "+", color="black")
    axes.set_aspect("equal", "datalim")


def _times(findings: Findings, times: dict[str, NDArray[np.float64]], axes: Axes) -> None:
    if len(times) > len(marks.LOOKS):  # The slowest series say most.
        slowest = sorted(times, key=lambda name: -np.nan_to_num(times[name]).max())
        times = {name: times[name] for name in slowest[: len(marks.LOOKS)]}
    for place, ((name, taus), look) in enumerate(zip(times.items(), marks.LOOKS, strict=False)):
        counts = np.array([len(chain.series.get(name, ())) or np.nan for chain in findings.chains])
        errors = taus * np.sqrt(2 * (2 * _WINDOW * taus + 1) / counts)
        x = np.arange(len(taus)) + 0.5 * (place - (len(times) - 1) / 2) / len(times)
        name = name.removeprefix(OBSERVABLE_PREFIX).lstrip("_")
        marks.points(axes, x, taus, errors, look, literal(name, width=18, lines=1))
    axes.set_ylim(bottom=0)
    marks.whole_ticks(axes)


def _accepted_shares(chain: ChainSamples, prefix: str) -> NDArray[np.float64]:
    """For each measurement before which the move was tried."""
    accepted = chain.series.get(f"{prefix}accepted", np.zeros(0))
    tried, recorded = np.ones(accepted.shape), chain.series.get(f"{prefix}tried", ())
    if len(recorded):  # Version 0.1 kept no such record, and tried every time.
        tried[-len(recorded) :] = recorded
    accepted, tried = (x.sum(axis=tuple(range(1, x.ndim))) for x in (accepted, tried))
    return np.asarray(accepted[tried > 0] / tried[tried > 0])


def _acceptance(findings: Findings, axes: Axes) -> None:
    kinds = {"": "update", "centre_": "centre move"}
    for (prefix, label), look in zip(kinds.items(), marks.LOOKS, strict=False):
        rates = {
            number: statistics.mean(shares)
            for number, chain in enumerate(findings.chains)
            if len(shares := _accepted_shares(chain, prefix))
        }
        values = [rate.value[0] for rate in rates.values()]
        errors = [rate.error[0] for rate in rates.values()]
        marks.points(axes, list(rates), values, errors, look, label)
    axes.set_ylim(-0.03, 1.03)
    marks.whole_ticks(axes)
