"""Multi-ensemble reweighting (MBAR): the samples of all chains as draws from one mixture.

Chain c has the weight w_c, known for every sample up to its normalisation e^{f_c}. The mixture
is W = sum_c n_c w_c e^{-f_c}, and the sum of O / W over all samples estimates the integral of O.
Time and memory are linear in the number of samples.
Ferrenberg and Swendsen, Phys. Rev. Lett. 63 (1989) 1195; Shirts and Chodera, arXiv:0801.1426.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dos_petsc.errors import ConvergenceError
from dos_petsc.stats import resolution, statistics

Reals = NDArray[np.float64]

_MOST_ITERATIONS = 500
_TOLERANCE = 1e-10


class Mixture:
    """The solved mixture. `ln_weights` has a row for each sample and a column for each weight.

    The rows go chain by chain, each in its own order, and `counts` says how many each chain has.
    `ensembles` gives the column of each chain's weight, if there is not one for each. Neighbouring
    chains with the same number in `ladders` are correlated, sample by sample, as by exchanges.
    """

    def __init__(
        self,
        ln_weights: Reals,
        counts: Sequence[int],
        ensembles: ArrayLike | None = None,
        ladders: ArrayLike | None = None,
    ) -> None:
        chains = np.arange(len(counts))
        self._columns = np.repeat(chains if ensembles is None else ensembles, counts)
        self._counts = np.bincount(self._columns).astype(float)
        self._times = _times(counts, chains if ladders is None else np.asarray(ladders))
        free = self._first_guess(ln_weights)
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

    def overlapping(self, first: int = 0) -> NDArray[np.bool_]:
        """Which weights the samples tie to `first`: those whose f_c they fix to within a half.

        `covariance` cannot tell, since samples that say nothing about an f_c never move it.
        """
        differences = np.eye(len(self._counts))
        differences[first] -= 1
        variances = (differences * self._solve(differences)).sum(axis=0)
        return np.asarray(variances - 1 / self._counts - 1 / self._counts[first] < 0.25)

    def covariance(self, terms: Reals, slow: Reals | None = None) -> Reals:
        """Of the columns' sums, with autocorrelation, skewness and the noise of the f_c.

        The columns hold O / W and add up to zero, as those of a linearised ratio do. Their
        autocorrelation is summed at least as far as that of the series `slow`, since a small slow
        part of a noisy column would be overlooked.
        """
        width = terms.shape[1]
        influence = terms + self._shares @ self._solve(self._shares.T @ terms)
        if slow is not None:
            influence = np.column_stack([influence, slow])
        # All the samples tell what a chain gives on average better than its own do.
        expected = self._shares.T @ influence / self._counts[:, None]
        influence -= expected[self._columns]
        # In one series, short chains pool what they show of the autocorrelation.
        series = self._times @ influence
        covariance = statistics.mean(series).covariance[:width, :width] * len(series) ** 2
        return resolution.widened_for_skewness(covariance, influence[:, :width])

    def _first_guess(self, ln_weights: Reals) -> Reals:
        """The f_c from the mean ratio of neighbouring weights, on the samples of both."""
        count = len(self._counts)
        means = np.array([ln_weights[self._columns == one].mean(axis=0) for one in range(count)])
        steps = np.diff(means, axis=1)
        return np.cumsum([0.0, *(np.diag(steps) + np.diag(steps, -1)) / 2])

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


def _times(counts: Sequence[int], ladders: NDArray[np.int64]) -> sparse.csr_matrix:
    """The matrix that adds up the simultaneous samples of each ladder, one ladder after another."""
    places, start, end = [], 0, 0
    for chain, count in enumerate(counts):
        if chain and ladders[chain] != ladders[chain - 1]:
            start = end
        places.append(start + np.arange(count))
        end = max(end, start + count)
    rows = np.concatenate(places)
    return sparse.csr_matrix((np.ones(len(rows)), (rows, np.arange(len(rows)))))
