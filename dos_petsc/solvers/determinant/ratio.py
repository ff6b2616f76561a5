"""(det D(θ + shift) / det D(θ))^p on fixed links, in forms that make a Metropolis step exact.

Both classes need an imaginary μ, and leave it as they found it. All calls are collective.
"""

import math

import numpy as np
from scipy.linalg import lapack

from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import choice, count
from dos_petsc.solvers.cut import CutOperator
from dos_petsc.solvers.linear import LinearSolver

EXACT_SITES = 32
"""Up to this volume two dense determinants cost less than the solves that replace them."""


def ratio_for(
    dirac: FermionOperator, power: float, prefix: str
) -> "DenseRatio | PseudofermionRatio":
    """The cheaper form, or the one that the option `method exact|noise` after `prefix` names."""
    default = "exact" if dirac.lattice.volume <= EXACT_SITES else "noise"
    if choice(prefix + "method", ("exact", "noise"), default) == "exact":
        return DenseRatio(dirac, power)
    assert isinstance(power, int)
    return PseudofermionRatio(dirac, power, prefix, count(prefix + "steps", 8))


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
        """The steps that this shift takes, at three solves each."""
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
                self._cut.dirac.mu = dirac.mu
                phi = self._heat_bath(stream, f"ratio/{index}")
                total += self._action(phi)
                dirac.mu = mu + (index + 1) * step
                total -= self._action(twist * phi)
        finally:
            dirac.mu = mu
        return total

    def close(self) -> None:
        """Destroy the solvers and the operator of the cut lattice."""
        self._solver.close()
        self._cut_solver.close()
        self._cut.close()

    def _heat_bath(self, stream: Stream, purpose: str) -> Spinors:
        """Draw χ with covariance K, and take from its wall the part that the inside predicts."""
        dirac, wall = self._dirac, self._time < 2
        chi = dirac.heat_bath(stream, purpose, self._power)
        inside = self._cut_solver.solve_for_action(~wall * chi)
        return np.asarray(wall * (chi + dirac.hop(dirac.hop(inside, "odd"), "even")))

    def _action(self, phi: Spinors) -> float:
        return float(self._lattice.sum(np.vdot(phi, self._solver.solve_for_action(phi)).real))
