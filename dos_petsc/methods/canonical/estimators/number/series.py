"""Least-squares fits of even periodic functions of θ, and of their slopes, to Markov chains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dos_petsc.stats import resolution, statistics

Floats = NDArray[np.float64]

ROUNDING = 1e-13
BLOCK = 16
"""Samples over which noise may be correlated without passing for a higher term."""


@dataclass(frozen=True)
class CosineBasis:
    """The functions cos kx for k ≤ `order`, with x = `step` × θ, and the tail of the series.

    At high temperature ln ρ has nearly a kink at x = π, where two centre sectors meet, and light
    free quarks give it a narrow dip there. Its coefficients then fall as slowly as (−r)ᵏ / k,
    with r = e^(−ε) from zeros of ρ at x = π ± iε. So each ε in a ladder of `widths` adds that
    whole series as one more function, ln(sinh²(ε/2) + cos²(x/2)).
    """

    step: int
    """The spacing of the N that occur."""
    order: int
    narrowest: float
    """The smallest ε that the data can call for."""

    @property
    def widths(self) -> Floats:
        """From where the cosines end down to `narrowest`, closer together at higher order."""
        widest, spacing = 2 / self.order, 2.5 / math.sqrt(self.order)
        end = math.log(widest / self.narrowest) + spacing / 2
        return widest * np.exp(-np.arange(0, end, spacing))

    @property
    def size(self) -> int:
        """The number of functions, without the constant."""
        return self.order + len(self.widths)

    def values(self, theta: Floats) -> Floats:
        """One row for each θ: the constant and then each function."""
        x = self.step * theta[:, None]
        tails = np.log(np.sinh(self.widths / 2) ** 2 + np.cos(x / 2) ** 2) / self.order
        return np.hstack([np.cos(x * np.arange(self.order + 1)), tails])

    def slopes(self, theta: Floats) -> Floats:
        """The derivatives by θ, without the constant's: a sine series."""
        x, k = self.step * theta[:, None], np.arange(1, self.order + 1)
        tails = np.sin(x) / (np.sinh(self.widths / 2) ** 2 + np.cos(x / 2) ** 2) / (2 * self.order)
        return -self.step * np.hstack([k * np.sin(k * x), tails])


class Fit:
    """The least-squares fit c = (XᵀX)⁻¹ Xᵀ y to the values y that chains measured at their θ.

    Each chain has a design matrix X, shaped (samples, functions), and its y, shaped (samples,).
    """

    def __init__(
        self, designs: Sequence[Floats], values: Sequence[Floats], inverse_root: Floats
    ) -> None:
        """`inverse_root` is `whitening(designs)`, which fits at the same θ share."""
        self._designs, self._root = designs, inverse_root
        self.coefficients = np.zeros(len(inverse_root))
        self.residuals = list(values)
        for _ in range(2):  # The second pass wins back the digits that normal equations lose.
            moments = sum(r @ design for design, r in zip(designs, self.residuals, strict=True))
            self.coefficients += self._solve(np.asarray(moments))
            self.residuals = [
                y - design @ self.coefficients for design, y in zip(designs, values, strict=True)
            ]
        self._squares = sum(r @ r for r in self.residuals)
        self._rounding = ROUNDING**2 * sum(y @ y for y in values)
        self._freedom = sum(map(len, values)) - inverse_root.shape[1]

    def influence(self, chain: int, jacobian: Floats) -> Floats:
        """What each sample's noise adds to results that have this derivative by coefficient."""
        leverage = self._designs[chain] @ self._solve(jacobian.T)
        return np.asarray(leverage * self.residuals[chain][:, None])

    def improves_on(self, coarse: "Fit") -> bool:
        """Whether the added functions explain clearly more than they would of noise alone."""
        added = max(coarse._freedom - self._freedom, 1)
        expected = self._absorbed(self.residuals) - coarse._absorbed(self.residuals)
        expected = max(expected, float(added * self._squares / self._freedom))
        allowed = expected * (1 + 2.5 * math.sqrt(2 / added)) + self._rounding
        return bool(coarse._squares - self._squares > allowed)

    def covariance_of(self, influences: Sequence[Floats]) -> Floats:
        """The covariance of the sum of all samples' `influence`, given for each chain."""
        parts = [len(rows) ** 2 * statistics.mean(rows).covariance for rows in influences]
        total = np.sum(parts, axis=0) * (sum(map(len, self.residuals)) / self._freedom)
        return resolution.widened_for_skewness(total, np.vstack(influences))

    def _absorbed(self, noise: Sequence[Floats]) -> float:
        """The mean sum of squares that this fit takes out of noise like this.

        Rejected trajectories repeat samples, and the noise is largest where sectors meet. Both
        make that more than the variance times the number of functions.
        """
        total = 0.0
        for design, values in zip(self._designs, noise, strict=True):
            blocks = np.add.reduceat(design * values[:, None], np.arange(0, len(values), BLOCK))
            total += float(np.sum((blocks @ self._root) ** 2))
        return total

    def _solve(self, moments: Floats) -> Floats:
        return self._root @ (self._root.T @ moments)


class WeightedFit(Fit):
    """The fit of least χ² to independent points whose errors are known."""

    def __init__(self, design: Floats, values: Floats, errors: Floats) -> None:
        scaled = [design / errors[:, None]]
        super().__init__(scaled, [values / errors], whitening(scaled))
        self.chi2, self.freedom = float(self._squares), int(self._freedom)

    def influence(self, chain: int, jacobian: Floats) -> Floats:
        """What one standard deviation of each point adds to the results."""
        return np.asarray(self._designs[chain] @ self._solve(jacobian.T))

    def improves_on(self, coarse: Fit) -> bool:
        """Whether χ² falls by clearly more than the number of added functions."""
        added = max(coarse._freedom - self._freedom, 1)
        return bool(coarse._squares - self._squares > added + 2.5 * math.sqrt(2 * added))

    def covariance_of(self, influences: Sequence[Floats]) -> Floats:
        return np.asarray(influences[0].T @ influences[0])


Derivatives = list[tuple[Fit, Floats]]
"""How some results depend on the coefficients of several fits: one Jacobian for each."""


def whitening(designs: Sequence[Floats]) -> Floats:
    """W with W Wᵀ = (XᵀX)⁻¹, leaving out combinations of functions that cancel at every θ."""
    triangle = np.linalg.qr(np.vstack([np.linalg.qr(x, mode="r") for x in designs]), mode="r")
    norms = np.maximum(np.linalg.norm(triangle, axis=0), 1e-300)
    _, singular, directions = np.linalg.svd(triangle / norms, full_matrices=False)
    keep = singular > 1e-7 * singular[0]
    return np.asarray(directions[keep].T / singular[keep] / norms[:, None])


def covariance(terms: Derivatives) -> Floats:
    """The covariance of results with these derivatives.

    A sample with the row x of X and the residual r moves the results by J (XᵀX)⁻¹ x r. This is the
    covariance of the sum of those, with its autocorrelation, so the noise may vary with θ: the
    sandwich estimate of H. White, Econometrica 48 (1980) 817.
    """
    first = terms[0][0]
    influences = [
        np.sum([fit.influence(chain, jacobian) for fit, jacobian in terms], axis=0)
        for chain in range(len(first.residuals))
    ]
    return first.covariance_of(influences)
