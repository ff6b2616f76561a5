"""The configurations of all chains as draws from one mixture, whatever their coupling and θ.

A chain at the coupling g has the weight exp(−c(g) S[U]) w[U], with the action S at unit coupling
and the w of `weights`, and perhaps a restraint on S. What does not depend on the coupling to
report at is worked out here, once.
"""

from functools import cached_property

import numpy as np

from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import (
    Coefficients,
    coefficients,
    numerical_errors,
)
from dos_petsc.methods.canonical.estimators.spectral.samples import SpectralSamples
from dos_petsc.methods.canonical.estimators.spectral.spectra import Reals
from dos_petsc.methods.canonical.estimators.spectral.weights import (
    ln_averaged_weights,
    ln_chain_weights,
)
from dos_petsc.stats import reweighting


class Pool:
    """Chains and their solved mixture. Z_N[U] go up to N = `largest`, and ρ(θ) to the `edges`."""

    def __init__(self, samples: SpectralSamples, largest: int, edges: Reals) -> None:
        self.samples, self.model = samples, samples.weight.model
        self._largest, self._edges = largest, edges
        self._parts: dict[bytes, Pool] = {}
        self.couplings = np.unique(samples.couplings)
        """Those that were sampled, in rising order."""
        kinds = list(zip(samples.couplings, samples.restraints, samples.windows, strict=True))
        # Chains of equal weight, as from several seeds, need only one normalisation.
        ensembles = sorted(dict.fromkeys(kinds), key=lambda kind: kind[0])
        windows = list(dict.fromkeys(samples.windows))
        columns = [windows.index(window) for *_, window in ensembles]
        ln_weights = ln_chain_weights(samples.weight, windows).take(columns, axis=1)
        if samples.action is not None:
            for column, (coupling, restraint, _) in zip(ln_weights.T, ensembles, strict=True):
                column += self._ln_field_weight(coupling) - restraint.potential(samples.action)
        numbers = {kind: number for number, kind in enumerate(ensembles)}
        self._ensembles = np.array([numbers[kind] for kind in kinds])
        self.mixture = reweighting.Mixture(
            ln_weights, samples.counts, self._ensembles, samples.ladders
        )

    def around(self, coupling: float) -> "Pool":
        """The chains that are tied by overlap to the first at the nearest sampled coupling."""
        nearest = np.abs(np.array(self.samples.couplings) - coupling).argmin()
        kept = self.mixture.overlapping(int(self._ensembles[nearest]))[self._ensembles]
        if kept.all():
            return self
        if (key := kept.tobytes()) not in self._parts:
            self._parts[key] = Pool(self.samples.only(kept), self._largest, self._edges)
        return self._parts[key]

    def ln_density(self, coupling: float) -> Reals:
        """ln of the mixture's weight over the field's own at this coupling, for each sample."""
        return np.asarray(self.mixture.ln_density - self._ln_field_weight(coupling))

    def covariance(self, terms: Reals) -> Reals:
        """As `Mixture.covariance`. The action shows how slowly chains change their phase."""
        return self.mixture.covariance(terms, self.samples.action)

    def shares(self, sizes: Reals) -> Reals:
        """The part of each column's sum that each of `couplings` gives: (couplings, columns)."""
        by_chain = np.add.reduceat(sizes, np.cumsum([0, *self.samples.counts[:-1]]))
        parts = np.equal.outer(self.couplings, self.samples.couplings) @ by_chain
        return np.asarray(parts / (parts.sum(axis=0) + np.finfo(float).tiny))

    @cached_property
    def coefficients(self) -> Coefficients:
        """Z_N[U] of every configuration."""
        return coefficients(self.samples.weight, self._largest)

    @cached_property
    def ln_rho(self) -> Reals:
        """ln W̄[U] at the edges."""
        return ln_averaged_weights(self.samples.weight, self._edges)

    def numerical_errors(self, factors: Reals) -> Reals:
        """The relative error from rounding and truncation of each Σ factors × `coefficients`.

        A polynomial's is much the same in all configurations, and is taken from the first four.
        That of an infinite series depends on the largest |ξ|, so there every one counts.
        """
        errors, sizes = self._numerical_errors
        shares = factors if self.model.is_rooted else 1.0
        total = (shares * sizes).sum(axis=0) + np.finfo(float).tiny
        return np.asarray((shares * errors).sum(axis=0) / total)

    @cached_property
    def _numerical_errors(self) -> tuple[Reals, Reals]:
        found, rows = self.coefficients, slice(None if self.model.is_rooted else 4)
        some = found._replace(
            ln_size=found.ln_size[rows], value=found.value[rows], traces=found.traces[:, rows]
        )
        return numerical_errors(self.samples.weight.rows(rows), some)[0], np.abs(some.value)

    def _ln_field_weight(self, coupling: float) -> Reals | float:
        """−c(g) S, less terms in g alone and in S alone, which keeps the numbers small."""
        action, couplings = self.samples.action, self.model.couplings
        if action is None or couplings is None:
            return 0.0
        change = couplings.factor(coupling) - couplings.factor(self.couplings[0])
        return np.asarray(-change * (action - action.mean()))
