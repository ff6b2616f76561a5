"""The `spectral_*` series of all chains, gathered into one set."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import RunError
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, observable_series
from dos_petsc.methods.canonical.estimators.spectral.polynomial import Reals, Spectra
from dos_petsc.methods.canonical.estimators.spectral.weights import Window


class SpectralSamples(NamedTuple):
    """Configurations in the order of their chains: `counts[c]` of them drawn in `windows[c]`."""

    spectra: Spectra
    observables: dict[str, Reals]
    """Functions of the links alone: the plaquette, and the user's own."""
    windows: list[Window]
    counts: list[int]

    def only(self, chains: NDArray[np.bool_]) -> "SpectralSamples":
        """The configurations of some of the chains."""
        rows = np.flatnonzero(np.repeat(chains, self.counts))
        return SpectralSamples(
            self.spectra.rows(rows),
            {name: values[rows] for name, values in self.observables.items()},
            list(compress(self.windows, chains)),
            list(compress(self.counts, chains)),
        )


def collect(run: Run, chains: Sequence[ChainSamples]) -> SpectralSamples | None:
    """None if nothing is measured yet. Stored files, in their order, make one chain."""
    measured = [chain for chain in chains if len(chain.series.get("spectral_index", ()))]
    if not measured:
        return None

    def series(name: str) -> Reals:
        return np.concatenate([chain.series[f"spectral_{name}"] for chain in measured])

    spectra = Spectra._make(series(name) for name in Spectra._fields)
    if not all(np.isfinite(column).all() for column in spectra):
        raise RunError("a stored spectrum is not finite; the samples are damaged")
    observables = {"plaquette": series("plaquette")} if run.lattice.dim > 1 else {}
    for name, key in observable_series(measured).items():
        observables[name] = np.concatenate(
            [chain.series[key][chain.series["spectral_index"].astype(int)] for chain in measured]
        )
    counts = [len(chain.series["spectral_index"]) for chain in measured]
    if run.gauge.field != "dynamic":
        fixed = Window(run.gauge.theta, run.gauge.theta, 0.0)
        return SpectralSamples(spectra, observables, [fixed], [sum(counts)])
    windows = [
        Window._make(float(chain.parameters[name]) for name in Window._fields) for chain in measured
    ]
    return SpectralSamples(spectra, observables, windows, counts)
