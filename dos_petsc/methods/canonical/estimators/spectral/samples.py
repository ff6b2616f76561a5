"""The `spectral_*` series of all chains, gathered into one set."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.ffa.window import Window
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, observable_series
from dos_petsc.io.store.ladders import COUPLING, ladder_numbers
from dos_petsc.methods.canonical.estimators.spectral.series import series_name
from dos_petsc.methods.canonical.estimators.spectral.signs import quark_weight
from dos_petsc.methods.canonical.estimators.spectral.spectra import Complexes, QuarkWeight, Reals
from dos_petsc.model.couplings import Restraint


class SpectralSamples(NamedTuple):
    """Configurations in the order of their chains: `counts[c]` of them drawn in `windows[c]`."""

    weight: QuarkWeight
    observables: dict[str, Reals]
    """Functions of the links alone: the plaquette, and the user's own."""
    windows: list[Window]
    counts: list[int]
    couplings: list[float]
    """That of each chain; 0 if the model has none."""
    restraints: list[Restraint]
    ladders: list[int]
    """For each chain, a number that it shares with those that it exchanges configurations with."""
    action: Reals | None
    """What the coupling multiplies. None unless the run reweights in the coupling."""
    time_links: Complexes | None = None
    """For U(1) links, the sum of the temporal ones in each time slice: see `phase_average`."""

    def only(self, chains: NDArray[np.bool_]) -> "SpectralSamples":
        """The configurations of some of the chains."""
        rows = np.flatnonzero(np.repeat(chains, self.counts))
        return SpectralSamples(
            self.weight.rows(rows),
            {name: values[rows] for name, values in self.observables.items()},
            list(compress(self.windows, chains)),
            list(compress(self.counts, chains)),
            list(compress(self.couplings, chains)),
            list(compress(self.restraints, chains)),
            list(compress(self.ladders, chains)),
            None if self.action is None else self.action[rows],
            None if self.time_links is None else self.time_links[rows],
        )


def measured_chains(chains: Sequence[ChainSamples]) -> list[ChainSamples]:
    """Those that hold at least one spectrum."""
    return [chain for chain in chains if len(chain.series.get(series_name("index"), ()))]


def collect(run: Run, chains: Sequence[ChainSamples]) -> SpectralSamples | None:
    """None if nothing is measured yet. Stored files, in their order, make one chain."""
    model, measured = run.model, measured_chains(chains)
    if not measured:
        return None

    def series(quantity: str, mass_number: int = 0) -> NDArray[Any]:
        name = series_name(quantity, mass_number)
        return np.concatenate([chain.series[name] for chain in measured])

    weight = quark_weight(model, series)
    observables = {name: series(name) for name in model.field_observables}
    indices = [chain.series[series_name("index")].astype(int) for chain in measured]
    for name, key in observable_series(measured).items():
        observables[name] = np.concatenate(
            [chain.series[key][index] for chain, index in zip(measured, indices, strict=True)]
        )
    action, stated = None, model.couplings.values[0] if model.couplings else 0.0
    if model.couplings is not None and run.report_couplings is not None:
        loops = {name: _at_spectra(measured, name) for name in model.couplings.observables}
        action = model.couplings.action(loops)
    if not model.is_dynamic:
        fixed = Window(run.gauge.theta, run.gauge.theta)
        one_chain = [fixed], [len(weight)], [stated], [Restraint()], [0]
        return SpectralSamples(weight, observables, *one_chain, action)
    windows = [
        Window(*(float(chain.parameters[name]) for name in ("lower", "upper", "lam")))
        for chain in measured
    ]
    counts = [len(index) for index in indices]
    couplings = [float(chain.parameters.get(COUPLING, stated)) for chain in measured]
    restraints = [Restraint.of(chain.parameters) for chain in measured]
    time_links = series("time_links") if "time_links" in model.bosons.with_spectra else None
    ladders = ladder_numbers([chain.parameters for chain in measured])
    return SpectralSamples(
        weight, observables, windows, counts, couplings, restraints, ladders, action, time_links
    )


def _at_spectra(chains: Sequence[ChainSamples], name: str) -> Reals:
    """A function of the field, on the configurations that have a spectrum."""
    parts = []
    for chain in chains:
        series, index = chain.series, chain.series[series_name("index")].astype(int)
        if len(series.get(series_name(name), ())) == len(index):
            parts.append(series[series_name(name)])
        elif len(series.get(name, ())) == len(series.get("accepted", index)):
            parts.append(series[name][index])
        else:
            raise InputError(
                f"the stored samples lack the {name}, without which they cannot be reweighted to "
                "another coupling; run again in a new folder"
            )
    return np.concatenate(parts)
