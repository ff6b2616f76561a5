"""Multi-ensemble reweighting (MBAR): the samples of all chains as draws from one mixture.

Chain c has the weight w_c, known for every sample up to its normalisation e^{f_c}. The mixture
is W = sum_c n_c w_c e^{-f_c}, and the sum of O / W over all samples estimates the integral of O.
Time and memory are linear in the number of samples.
Ferrenberg and Swendsen, Phys. Rev. Lett. 63 (1989) 1195; Shirts and Chodera, arXiv:0801.1426.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import ConvergenceError
from dos_petsc.stats import resolution, statistics

Reals = NDArray[np.float64]

_MOST_ITERATIONS = 500
_TOLERANCE = 1e-10


class Mixture:
    """The solved mixture. `ln_weights` has a row for each sample and a column for each chain."""

    def __init__(self, ln_weights: Reals, counts: Sequence[int]) -> None:
        self._counts = np.asarray(counts, dtype=float)
        free = (ln_weights - ln_weights[:, :1]).mean(axis=0)
        objective = self._evaluate(ln_weights, free)
        for _ in range(_MOST_ITERATIONS):
            totals = self._shares.sum(axis=0)
            if np.abs(totals / self._counts - 1).max() < _TOLERANCE:
                self.ln_normalisations: Reals = free - free[0]
                """The f_c."""
                return
            # Newton's step is fast near the solution; the self-consistent one always descends.
            newton = self._solve(totals - self._counts)
            newton /= max(1.0, np.abs(newton).max() / 5)
            for change in (newton, newton / 4, np.log(totals / self._counts + 1e-300)):
                trial = self._evaluate(ln_weights, free + change)
                if trial <= objective + 1e-13 * abs(objective):
                    break
            free, objective = free + change, trial
        raise ConvergenceError("the chains do not overlap enough to be combined by reweighting")

    def overlapping(self) -> NDArray[np.bool_]:
        """Which chains the samples tie to the first: those whose f_c they fix to within a half.

        `covariance` cannot tell, since samples that say nothing about an f_c never move it.
        """
        differences = np.eye(len(self._counts))
        differences[0] -= 1
        variances = (differences * self._solve(differences)).sum(axis=0)
        return np.asarray(variances - 1 / self._counts - 1 / self._counts[0] < 0.25)

    def covariance(self, terms: Reals) -> Reals:
        """Of the columns' sums, with autocorrelation, skewness and the noise of the f_c.

        The columns hold O / W and add up to zero, as those of a linearised ratio do. The rows go
        chain by chain, each in its own order.
        """
        influence = terms + self._shares @ self._solve(self._shares.T @ terms)
        # All the samples tell what a chain gives on average better than its own do.
        expected = self._shares.T @ influence / self._counts[:, None]
        influence -= np.repeat(expected, self._counts.astype(int), axis=0)
        # In one series, short chains pool what they show of the autocorrelation.
        covariance = statistics.mean(influence).covariance * len(influence) ** 2
        return resolution.widened_for_skewness(covariance, influence)

    def _evaluate(self, ln_weights: Reals, free: Reals) -> float:
        """Set the mixture for these f_c, and return the convex function that they minimise."""
        shares = ln_weights + (np.log(self._counts) - free)
        largest = shares.max(axis=1)
        shares -= largest[:, None]
        np.exp(shares, out=shares)
        total = shares.sum(axis=1)
        shares /= total[:, None]
        self._shares: Reals = shares
        self.ln_density: Reals = largest + np.log(total)
        """ln W of each sample."""
        return float((self.ln_density - ln_weights[:, 0]).sum() + self._counts @ free)

    def _solve(self, source: Reals) -> Reals:
        """Divide by the Hessian. Only differences of the f_c count, so their mean is pinned."""
        hessian = np.diag(self._shares.sum(axis=0) + 1e-11 * self._counts)
        hessian += self._counts.mean() / len(self._counts) - self._shares.T @ self._shares
        return np.linalg.solve(hessian, source)
