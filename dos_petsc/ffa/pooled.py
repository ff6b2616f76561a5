"""One density from several that were fitted to independent chains in different intervals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dos_petsc.estimates import Estimates
from dos_petsc.ffa.density import Density
from dos_petsc.ffa.integrals import Complexes
from dos_petsc.stats.statistics import Floats, pool


class PooledDensity(Density):
    """The weighted mean of ln ρ, and that of the Fourier moments, with their covariances.

    The moments are averaged before any logarithm or ratio is taken, so that one which each part
    leaves in the noise can be resolved by all together. Weigh by sample count: weights from the
    errors would favour the parts whose errors came out too small.
    """

    def __init__(self, edges: Floats, parts: Sequence[Density], weights: ArrayLike) -> None:
        """`edges` are only the points at which `ln_rho` is given by default."""
        super().__init__(edges, parts[0].names)
        self._parts, self._weights = parts, np.asarray(weights, dtype=float)
        self.fits = sorted((fit for one in parts for fit in one.fits), key=lambda x: x["lower"])
        self.autocorrelation = [tau for one in parts for tau in one.autocorrelation]
        self.warnings = [text for one in parts for text in one.warnings]

    def ln_rho(self, points: ArrayLike | None = None, insertion: str | None = None) -> Estimates:
        """At each point, from the parts that resolve it."""
        at = self.edges if points is None else points
        found = [one.ln_rho(at, insertion) for one in self._parts]
        shares = self._weights[:, None] * [one.resolved for one in found]
        known = shares.any(axis=0)
        shares /= np.where(known, shares.sum(axis=0), 1.0)
        pairs = list(zip(shares, found, strict=True))
        return Estimates(
            np.sum([w * np.nan_to_num(one.value) for w, one in pairs], axis=0),
            np.sum([np.outer(w, w) * np.nan_to_num(one.covariance) for w, one in pairs], axis=0),
            np.sum([w * np.nan_to_num(one.systematic) for w, one in pairs], axis=0),
        ).only(known)

    def _with_moments(self) -> list[str]:
        return max((one._with_moments() for one in self._parts), key=len)

    def _complete(self) -> tuple[list[Density], Floats]:
        """The parts that have all the moments, and their shares."""
        keep = np.flatnonzero([one._with_moments() == self._with_moments() for one in self._parts])
        return [self._parts[i] for i in keep], self._weights[keep] / self._weights[keep].sum()

    def _moments(self, omega: Floats) -> Estimates:
        parts, shares = self._complete()
        return pool([one._moments(omega) for one in parts], shares)

    def _other_moments(self, omega: Floats) -> list[Complexes]:
        parts, shares = self._complete()
        others = [one._other_moments(omega) for one in parts]
        longest = max(map(len, others))
        for one, own in zip(parts, others, strict=True):
            if len(own) < longest:  # it is resolved throughout, and so has nothing to leave out
                own.append(one._moments(omega).value.view(complex).reshape(own[0].shape))
        return list(np.tensordot(shares, others, 1))


def pooled(edges: Floats, parts: Sequence[Density], weights: ArrayLike) -> Density:
    """The mean of the parts. One that has these edges stands for itself."""
    if len(parts) == 1 and np.array_equal(parts[0].edges, edges):
        return parts[0]
    return PooledDensity(edges, parts, weights)
