"""|det D(θ + shift) / det D(θ)|^p on fixed links, in forms that make a Metropolis step exact.

All classes need an imaginary μ, and leave it as they found it. All calls are collective.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from dos_petsc.fermions.contract import LIGHT_MASS, FermionOperator, Spinors
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import choice, count
from dos_petsc.solvers.cut import CutOperator
from dos_petsc.solvers.determinant.slice_ratio import SliceRatio
from dos_petsc.solvers.lanczos import bracketed_power, cg_coefficients
from dos_petsc.solvers.linear import LinearSolver

EXACT_SITES = 32
"""Up to this volume two dense determinants cost less than the solves that replace them."""
EXACT_SITES_FRACTIONAL = 64
"""The same at a fractional power, which takes more solves."""

_COARSE, _FINE = 0.3, 1e-6
"""Bounds on the error of ln w at a fractional power: for a first look, and for a close decision."""


def ratio_for(
    dirac: FermionOperator, power: float, prefix: str
) -> "DenseRatio | PseudofermionRatio | SliceRatio":
    """The cheaper form, or the one that the option `method exact|noise` after `prefix` names."""
    whole = power % dirac.positive_power == 0
    sites = EXACT_SITES if whole else EXACT_SITES_FRACTIONAL
    default = "exact" if dirac.lattice.volume <= sites else "noise"
    if choice(prefix + "method", ("exact", "noise"), default) == "exact":
        return DenseRatio(dirac, power)
    steps = count(prefix + "steps", 8)
    if dirac.positive != "K":
        return SliceRatio(dirac, power, prefix, steps)
    if whole:
        return PseudofermionRatio(dirac, int(power), prefix, steps)
    return FractionalRatio(dirac, power, prefix, steps)


def exceeds(
    threshold: float,
    factors: Sequence[tuple["DenseRatio | PseudofermionRatio | SliceRatio", float]],
    stream: Stream,
) -> bool:
    """Whether the sum of `ratio.ln(shift)` over the factors (ratio, shift) exceeds `threshold`.

    At fractional powers a coarse value mostly settles that, for half the solves. Where it does
    not, the same noise gives the fine one.
    """
    fractional: list[tuple[FractionalRatio | SliceRatio, float, Stream]] = []
    for index, (ratio, shift) in enumerate(factors):
        if isinstance(ratio, FractionalRatio | SliceRatio) and ratio.is_bracketed:
            fractional.append((ratio, shift, stream.branch(index)))
        else:
            threshold -= ratio.ln(shift, stream.branch(index))
    for error in (_COARSE, _FINE):
        total = sum(ratio.ln(shift, branch, error) for ratio, shift, branch in fractional)
        if not total <= threshold <= total + error * len(fractional):
            break
    return total > threshold


def _ln_det(dirac: FermionOperator) -> float:
    """Straight from LAPACK, whose wrappers would take longer than the factorisation."""
    factors = lapack.zgetrf(dirac.dense_schur().T, overwrite_a=True)[0]
    return float(np.log(np.abs(factors.diagonal())).sum())


class DenseRatio:
    """The ratio itself, from two dense determinants."""

    def __init__(self, dirac: FermionOperator, power: float) -> None:
        self._dirac, self._power = dirac, power

    def steps(self, shift: float) -> int:
        """Any shift takes one step."""
        return 1

    def ln(self, shift: float, stream: Stream) -> float:
        """The logarithm of the ratio. Draws nothing from `stream`."""
        dirac, mu = self._dirac, self._dirac.mu
        before = _ln_det(dirac)
        dirac.mu = mu + 1j * shift / dirac.lattice.shape[-1]
        after = _ln_det(dirac)
        dirac.mu = mu
        return float(self._power * (after - before))

    def close(self) -> None:
        """There is nothing to destroy."""


class PseudofermionRatio:
    """A random w whose mean is the ratio, and for which min(1, w) obeys detailed balance.

    The even sites of two neighbouring time slices form a wall that no path of K can jump. So
    det K = det K_inside / det G, with G = K⁻¹ on the wall, and only G depends on θ. Pseudofermions
    φ on the wall with the action φ† G φ stand for 1 / det G, and ln w is minus the change of that
    action. Only paths that wind around time change it, which keeps its variance far below that of
    pseudofermions on the whole lattice.

    The mean of ln w still falls short of the ratio's logarithm, by a term in V_s shift². Crossing
    in n steps, each with new φ, divides that by n. The gain from leaving a wrong centre sector
    grows as V_s too, so one size of step serves all volumes: `steps` of them make 2π/3.
    """

    def __init__(self, dirac: FermionOperator, power: int, prefix: str, steps: int) -> None:
        self._dirac, self._power, self._steps = dirac, power, steps
        self._lattice = lattice = dirac.lattice
        self._time = lattice.coordinates[lattice.even, -1, None]
        self._cut = CutOperator(dirac)
        self._solver = LinearSolver(dirac, prefix, "K", columns=power, rtol=1e-9)
        self._cut_solver = LinearSolver(self._cut.dirac, prefix, "K", columns=power, rtol=1e-9)

    def steps(self, shift: float) -> int:
        """The steps that this shift takes, at three solves each for a whole power."""
        return max(1, math.ceil(self._steps * abs(shift) / (2 * math.pi / 3) - 1e-9))

    def ln(self, shift: float, stream: Stream) -> float:
        """The logarithm of w."""
        dirac, mu, steps = self._dirac, self._dirac.mu, self.steps(shift)
        step = 1j * shift / (steps * self._lattice.shape[-1])
        # With this phase on φ, a change of μ cancels on the paths that do not wind.
        twist = np.exp(-step * self._time)
        self._cut.isolate(lambda x: (x[:, -1] < 2) & (x.sum(axis=1) % 2 == 0))
        total = 0.0
        try:
            for index in range(steps):
                dirac.mu = self._cut.dirac.mu = mu + index * step
                phi = self._heat_bath(stream, f"ratio/{index}")
                total += self._cross(phi, mu + (index + 1) * step, twist)
        finally:
            dirac.mu = mu
        return total

    def close(self) -> None:
        """Destroy the solvers and the operator of the cut lattice."""
        self._solver.close()
        self._cut_solver.close()
        self._cut.close()

    def _cross(self, phi: Spinors, mu: complex, twist: Spinors) -> float:
        """The part of ln w from one step, which ends at `mu`."""
        before = self._action(phi)
        self._dirac.mu = mu
        return before - self._action(twist * phi)

    def _heat_bath(self, stream: Stream, purpose: str) -> Spinors:
        """φ of covariance G⁻¹, from χ of covariance K."""
        return self._onto_wall(self._dirac.heat_bath(stream, purpose, self._power))

    def _onto_wall(self, chi: Spinors) -> Spinors:
        """χ_w − K_wi K_ii⁻¹ χ_i: χ on the wall w, less the part that the inside i predicts."""
        dirac, wall = self._dirac, self._time < 2
        inside = self._cut_solver.solve_for_action(~wall * chi)
        return np.asarray(wall * (chi + dirac.hop(dirac.hop(inside, "odd"), "even")))

    def _action(self, phi: Spinors) -> float:
        """φ† K⁻¹ φ to rtol |φ|².

        For x with the residual r, (φ + r)† x lacks only r† K⁻¹ r, which is at most |r|² / m².
        """
        dirac, solver = self._dirac, self._solver
        if (mass := dirac.effective_mass()) < LIGHT_MASS:
            return float(self._lattice.sum(np.vdot(phi, solver.solve_for_action(phi)).real))
        x = solver.solve(phi, max(min(mass, 1.0) * math.sqrt(solver.rtol), solver.rtol))
        return float(self._lattice.sum(np.vdot(2 * phi - dirac.linear_map("K")(x, False), x).real))


class FractionalRatio(PseudofermionRatio):
    """The same w at any power p, which ⌈p⌉ pseudofermions share in parts q ≤ 1.

    A step from G to G' changes det K by 1 / det M, with M = G^{−1/2} G' G^{−1/2}. So it takes

        ln w = −η† (M^q − 1) η,    η = G^{1/2} φ,

    which is the change of the action if q = 1. The step back has the inverse eigenvalues, and that
    gives detailed balance. M is near 1, so Gauss quadrature needs only a few nodes, at two solves
    each. They come from CG on G' with the preconditioner G⁻¹, and no root of G is ever taken.

    The gain of ln w goes as q and its shortfall as q², so q times as many steps do.
    """

    is_bracketed = True

    def __init__(self, dirac: FermionOperator, power: float, prefix: str, steps: int) -> None:
        self._columns = math.ceil(power)
        self._share = power / self._columns
        super().__init__(dirac, 1, prefix, math.ceil(self._share * steps))

    def ln(self, shift: float, stream: Stream, error: float = _FINE) -> float:
        """The logarithm of w, or less by at most `error`."""
        self._error = error / (self.steps(shift) * self._columns)
        return super().ln(shift, stream)

    def _heat_bath(self, stream: Stream, purpose: str) -> Spinors:
        return self._onto_wall(self._dirac.heat_bath(stream, purpose, self._columns))

    def _cross(self, phi: Spinors, mu: complex, twist: Spinors) -> float:
        dirac, start, wall = self._dirac, self._dirac.mu, self._time < 2

        def after(x: Spinors) -> Spinors:
            dirac.mu = mu
            return np.asarray(wall * twist.conj() * self._solver.solve_for_action(twist * x))

        def inverse_before(x: Spinors) -> Spinors:
            dirac.mu = start
            return self._onto_wall(dirac.linear_map("K")(x, False))

        total, images = 0.0, wall * self._solver.solve_for_action(phi)
        for column, image in zip(phi[:, None], images[:, None], strict=True):
            norm = float(self._lattice.sum(np.vdot(column, image).real))
            coefficients = cg_coefficients(self._lattice, after, inverse_before, image, column)
            total -= norm * (bracketed_power(coefficients, self._share, self._error / norm) - 1)
        return total
