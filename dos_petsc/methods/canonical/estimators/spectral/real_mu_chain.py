"""Chains with the weight |det D(μ)| of a real μ, which overlaps with high N. Calls are collective.

Z_N[U] / det D[U] has a long tail at high N, so that a few configurations at μ = 0 make most of the
noise. This weight samples those often: Li, Alexandru, Liu and Meng, arXiv:1005.4158. An exact HMC
update at μ = 0 is the proposal U′, and is accepted with the probability min(1, g[U′] / g[U]), with
the g of `QuarkWeight.ln_real_mu_ratio`. The spectrum that gives g is the measurement too.
"""

import math
from typing import Any

import numpy as np

from dos_petsc.lattice.random import Stream
from dos_petsc.methods.canonical.estimators.spectral.measurement import ReducedSpectra
from dos_petsc.methods.canonical.estimators.spectral.series import series_name
from dos_petsc.methods.canonical.estimators.spectral.signs import quark_weight
from dos_petsc.runner.chain import Arrays
from dos_petsc.sampling.imaginary import ImaginarySampler

_WEIGHTED_THERMALIZATION = 30
"""The last so many updates of the thermalisation have the weight. Earlier ones save its cost."""


class RealMuUpdate:
    """Holds the spectrum of the sampler's field, or of one of its images under the centre."""

    def __init__(self, sampler: ImaginarySampler, mu: float, thermalization: int) -> None:
        self._sampler, self._mu = sampler, mu
        self._first = thermalization - _WEIGHTED_THERMALIZATION
        self._spectra = ReducedSpectra(sampler.system)
        self._row: dict[str, Any] = {}

    def update(self, stream: Stream) -> dict[str, Any]:
        """One trajectory with both accept steps. Gives the series of HMC, and those of `weight`."""
        if stream.step < self._first:
            return self._sampler.update(stream.step)
        self._row = self._row or self._spectra.row()
        snapshot = self._sampler.field.snapshot()
        row = self._sampler.update(stream.step)
        accepted = False
        if row["accepted"]:
            proposed = self._spectra.row()
            gain = self._ln_ratio(proposed) - self._ln_ratio(self._row)
            if accepted := math.log(stream.uniform("weight")) < gain:
                self._row = proposed
            else:
                self._sampler.field.revert(snapshot)
        return row | {"weight_tried": bool(row["accepted"]), "weight_accepted": accepted}

    def measure(self, index: int) -> dict[str, Any]:
        """The `spectral_*` series, to go with row `index` of the chain's others."""
        return self._row | {series_name("index"): index}

    def state(self) -> Arrays:
        return {name: np.asarray(value) for name, value in self._row.items()}

    def restore(self, state: Arrays) -> None:
        self._row = {name: one for name, one in state.items() if name.startswith(series_name(""))}

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._spectra.close()

    def _ln_ratio(self, row: dict[str, Any]) -> float:
        weight = quark_weight(
            self._sampler.system.model, lambda *name: np.asarray(row[series_name(*name)])[None]
        )
        return float(weight.ln_real_mu_ratio(self._mu)[0])
