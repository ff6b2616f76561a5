"""Canonical chains on free fields, where theta is the only variable.

The determinant comes from the same PETSc operator and SLEPc spectrum as with dynamic links. A step
is a batch of angles. All calls are collective.
"""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.canonical.estimators.spectral.measurement import ReducedSpectra
from dos_petsc.runner.chain import Arrays, Parameters
from dos_petsc.sampling.system import System

Floats = NDArray[np.float64]

BATCH = 200
LEAST_BATCHES = 5  # their scatter is the error of stratified sampling


class FreeField:
    """What all chains of a run share: the spectra of the operators on unit links."""

    def __init__(self, lattice: Lattice, run: Run) -> None:
        self.run, self._model = run, run.model
        self._system = System(run.model, GaugeField(lattice))
        self.spectra = ReducedSpectra(self._system)
        self._factors = [(self.spectra[one.mass], one) for one in run.model.determinants]

    def ln_rho(self, theta: Floats) -> Floats:
        """Σ p ln det D(qθ): the logarithm of the weight, without λθ."""
        terms = [one.power * spectrum.ln_det(one.charge * theta) for spectrum, one in self._factors]
        return np.asarray(sum(terms))

    def slope(self, theta: Floats) -> Floats:
        """d ln ρ / dθ."""
        slopes = [spectrum.slope(one.charge * theta) for spectrum, one in self._factors]
        return np.asarray(self._model.by_mu(slopes))

    def condensates(self, theta: Floats) -> dict[str, Floats]:
        """The model's condensate columns at each θ."""
        return self._model.condensate_columns(
            [spectrum.trace_inverse(one.charge * theta) for spectrum, one in self._factors]
        )

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self.spectra.close()
        self._system.close()


class FreeChain:
    """Angles in one interval with the weight ρ(θ) e^{λθ}. Step 0 is not measured."""

    def __init__(
        self,
        free: FreeField,
        key: int,
        parameters: Parameters,
        stratified: bool,
        extras: frozenset[str],
    ) -> None:
        """`extras` are the estimators, `number` or `spectral`, whose series this chain gives."""
        self._free, self._key, self._stratified, self._extras = free, key, stratified, extras
        self._lower, self._upper = float(parameters["lower"]), float(parameters["upper"])
        self.lam = float(parameters["lam"])
        self._theta = self._mean = (self._lower + self._upper) / 2

    def step(self, index: int) -> Mapping[str, Any]:
        """Draw one batch and measure it."""
        free = self._free
        random = Stream(free.run.seed, self._key, index).generator("theta")
        row = self._strata(random) if self._stratified else self._metropolis(random)
        if index == 0:
            return {}
        row |= free.condensates(row["theta"])
        if "number" in self._extras:
            row["number"] = free.slope(row["theta"])
        if "spectral" in self._extras and index == 1:
            row |= free.spectra.row()
        return row

    def position(self) -> float:
        """The mean of theta over the last batch."""
        return self._mean

    def state(self) -> Arrays:
        """The last angle."""
        return {"theta": np.array(self._theta)}

    def restore(self, state: Arrays) -> None:
        """Go on from what `state` gave."""
        self._theta = float(state["theta"])

    def close(self) -> None:
        """Nothing is the chain's own."""

    def _strata(self, random: np.random.Generator) -> dict[str, Any]:
        """One angle in each stratum, all at the same random offset, and again at its mirror image.

        The strata narrow smoothly towards the walls, where such a rule makes all of its error.
        Weighted means are unbiased, and their error falls as the fourth power of the batch size.
        """
        offset, strata = random.uniform(1e-9, 1 - 1e-9), np.arange(BATCH // 2)
        u = np.concatenate([strata + offset, strata + 1 - offset]) / len(strata)
        theta = self._lower + (self._upper - self._lower) * u**3 * (10 - 15 * u + 6 * u**2)
        log_weight = self._free.ln_rho(theta) + 2 * np.log(u * (1 - u))
        self._mean = float(special.softmax(log_weight + self.lam * theta) @ theta)
        return {"theta": theta, "log_weight": log_weight}

    def _metropolis(self, random: np.random.Generator) -> dict[str, Any]:
        """Proposals that are uniform over the interval, so that all can be weighed at once."""
        started = time.perf_counter()
        proposals = np.append(self._theta, random.uniform(self._lower, self._upper, BATCH))
        ln_weights = (self._free.ln_rho(proposals) + self.lam * proposals).tolist()
        current, visited = 0, []
        for proposal, slack in enumerate(random.exponential(size=BATCH).tolist(), start=1):
            if ln_weights[proposal] + slack > ln_weights[current]:
                current = proposal
            visited.append(current)
        theta = proposals[visited]
        self._theta, self._mean = float(theta[-1]), float(theta.mean())
        return {
            "theta": theta,
            "accepted": len(set(visited) - {0}) / BATCH,
            "seconds": (time.perf_counter() - started) / BATCH,
        }
