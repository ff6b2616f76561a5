"""ρ(θ) and the means at fixed θ from series of one order, and their Fourier moments."""

from collections.abc import Mapping, Sequence

import numpy as np

from dos_petsc.methods.canonical.estimators.number.series import (
    CosineBasis,
    Derivatives,
    Fit,
    Floats,
    WeightedFit,
    whitening,
)


class FittedDensity:
    """Fits d ln ρ / dθ with the slope of `basis`, and each observable with the basis itself.

    Every sequence has one array for each chain. The weight e^(λθ) of a chain changes where its
    samples lie but not their mean at a given θ, so all chains enter alike.
    """

    def __init__(
        self,
        basis: CosineBasis,
        theta: Sequence[Floats],
        slope: Sequence[Floats],
        observables: Mapping[str, Sequence[Floats]],
        errors: Floats | None = None,
    ) -> None:
        """With the `errors` of the slope, there is one array of independent points, no chain."""
        self.basis = basis
        designs = [basis.slopes(angles) for angles in theta]
        self.slope = (
            Fit(designs, slope, whitening(designs))
            if errors is None
            else WeightedFit(designs[0], slope[0], errors)
        )
        designs = [basis.values(angles) for angles in theta]
        root = whitening(designs)
        self.observables = {name: Fit(designs, y, root) for name, y in observables.items()}
        # The midpoint rule converges exponentially on a smooth periodic function.
        points = int(np.clip(30 / basis.narrowest, 16 * basis.order + 512, 2**16))
        self._x = (np.arange(points) + 0.5) * np.pi / points
        self._functions = basis.values(self._x / basis.step)
        ln_rho = self._functions[:, 1:] @ self.slope.coefficients
        self._weights = np.exp(ln_rho - ln_rho.max())
        self._weights /= self._weights.sum()
        self.rounding = 1e-14 * (1 + np.abs(self.slope.coefficients).sum())
        """How far rounding may move ln ρ or Z_N / Z_0."""

    def improves_on(self, coarse: "FittedDensity") -> bool:
        """Whether any of the fits needs this fit's higher order."""
        return self.slope.improves_on(coarse.slope) or any(
            fit.improves_on(coarse.observables[name]) for name, fit in self.observables.items()
        )

    def ln_rho(self, theta: Floats) -> tuple[Floats, Derivatives]:
        """ln ρ(θ) / ρ(0), and its derivatives as `covariance` takes them."""
        jacobian = (self.basis.values(theta) - self.basis.values(np.zeros(1)))[:, 1:]
        return jacobian @ self.slope.coefficients, [(self.slope, jacobian)]

    def sums(self, rows: int) -> tuple[Floats, Derivatives]:
        """Z_N / Z_0 for the first allowed N, and its derivatives."""
        waves = self._waves(rows)
        z = waves.sum(axis=1)
        z[0] = 1.0
        jacobian = (waves - np.outer(z, self._weights)) @ self._functions[:, 1:]
        return z, [(self.slope, jacobian)]

    def means(self, name: str, rows: int) -> tuple[Floats, Derivatives]:
        """An observable at the first allowed N, and its derivatives. No Z_N may be zero."""
        fit, waves = self.observables[name], self._waves(rows)
        waves /= waves.sum(axis=1, keepdims=True)
        at_theta = self._functions @ fit.coefficients
        means = waves @ at_theta
        by_slope = (waves * (at_theta - means[:, None])) @ self._functions[:, 1:]
        return means, [(fit, waves @ self._functions), (self.slope, by_slope)]

    def _waves(self, rows: int) -> Floats:
        return np.asarray(np.cos(np.outer(np.arange(rows), self._x)) * self._weights)
