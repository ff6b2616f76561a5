"""|det D(θ + shift) / det D(θ)|^p as the mean of a random w, where K is not positive.

Integrating out all but one time slice leaves a matrix S on it, with det D = det D_rest det S. Only
S depends on θ, and only through the paths that wind around time. A step from S to S′ takes

    ln w = −η† (W^q − 1) η,    W = R†R,    R = S′⁻¹ S,

for Gaussian η on the slice, and the mean of w is |det S′ / det S|^{2q}. The step back has the
inverse eigenvalues of W, so min(1, w) obeys detailed balance. The steps are as in
`ratio.PseudofermionRatio`. All calls are collective.
"""

import math

import numpy as np

from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.cut import CutOperator
from dos_petsc.solvers.dirac import DiracSolver
from dos_petsc.solvers.lanczos import bracketed_power, cg_coefficients


class SliceRatio:
    """Each two powers take one η with q = 1, and the rest one with a fraction q."""

    def __init__(self, dirac: FermionOperator, power: float, prefix: str, steps: int) -> None:
        self._dirac, self._lattice = dirac, dirac.lattice
        self._whole, self._share = int(power // 2), power % 2 / 2
        self.is_bracketed = self._share > 0
        self._steps = math.ceil(min(power / 2, 1) * steps)
        self._slice = self._lattice.coordinates[:, -1, None] == 0
        self._cut = CutOperator(dirac)
        self._solver = DiracSolver(dirac, prefix, rtol=1e-9)
        self._cut_solver = DiracSolver(self._cut.dirac, prefix, rtol=1e-9)

    def steps(self, shift: float) -> int:
        """The steps that this shift takes, at two solves each for two flavours."""
        return max(1, math.ceil(self._steps * abs(shift) / (2 * math.pi / 3) - 1e-9))

    def ln(self, shift: float, stream: Stream, error: float = 1e-6) -> float:
        """The logarithm of w; with a fraction q, less by at most `error`."""
        dirac, mu, steps = self._dirac, self._dirac.mu, self.steps(shift)
        step = 1j * shift / (steps * self._lattice.shape[-1])
        self._cut.isolate(lambda x: x[:, -1] == 0)
        total, columns = 0.0, self._whole + self.is_bracketed
        try:
            for index in range(steps):
                eta = self._slice * dirac.noise(
                    stream, f"ratio/{index}", self._lattice.sites, columns
                )
                total += self._cross(eta, mu + index * step, mu + (index + 1) * step, error / steps)
        finally:
            dirac.mu = mu
        return total

    def close(self) -> None:
        """Destroy the solvers and the operator of the cut lattice."""
        self._solver.close()
        self._cut_solver.close()
        self._cut.close()

    def _cross(self, eta: Spinors, before: complex, after: complex, error: float) -> float:
        """The part of ln w from one step between these two μ."""
        total, whole, rest = 0.0, eta[: self._whole], eta[self._whole :]
        if len(whole):
            total += self._square(whole) - self._square(
                self._inverse(self._apply(whole, before), after)
            )
        if len(rest):
            gamma5 = self._dirac.gamma5

            def w(x: Spinors) -> Spinors:  # S† = γ₅ S γ₅
                r = self._inverse(self._apply(x, before), after)
                return gamma5(self._apply(self._inverse(gamma5(r), after), before))

            norm = self._square(rest)
            coefficients = cg_coefficients(self._lattice, w, lambda r: r, rest, rest)
            total -= norm * (bracketed_power(coefficients, self._share, error / norm) - 1)
        return total

    def _apply(self, x: Spinors, mu: complex) -> Spinors:
        """S x = D (x − D_rest⁻¹ H x), on the slice."""
        self._dirac.mu = self._cut.dirac.mu = mu
        rest = self._cut_solver.solve(~self._slice * self._dirac.hop(x))
        return np.asarray(self._slice * self._dirac.apply(x - rest))

    def _inverse(self, x: Spinors, mu: complex) -> Spinors:
        """S⁻¹ is D⁻¹ on the slice."""
        self._dirac.mu = mu
        return np.asarray(self._slice * self._solver.solve(x))

    def _square(self, x: Spinors) -> float:
        return float(self._lattice.sum(np.vdot(x, x).real))
