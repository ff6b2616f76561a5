"""The KSP type `fused`: conjugate gradients inside the kernels, all columns in one pass."""

import math
from typing import Any

from dos_petsc.fermions.contract import LIGHT_MASS, FermionOperator, Spinors
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import choice

_PRECISIONS = ("double", "mixed")  # in the order of c/solve.h, which has a third for rough solves
_DOUBLE, _ROUGH = 0, 2
_REASON = PETSc.KSP.ConvergedReason


class FusedCG:
    """The context of a Python KSP, for its owner's two vectors of stacked spinors.

    It always starts from zero, as reversible trajectories need, and takes no preconditioner.
    """

    def __init__(
        self, dirac: FermionOperator, prefix: str, system: str, source: Spinors, solution: Spinors
    ) -> None:
        precision = choice(prefix + "ksp_fused_precision", _PRECISIONS, "mixed")
        self._precision = _PRECISIONS.index(precision)
        self._light = dirac.effective_mass() < LIGHT_MASS
        self._solve = dirac.kernel_solver(system, source, solution)
        self._kernels, self._columns = dirac.lattice._layout.kernels.name, len(source)
        self.rough = False
        """Whether the next solves may stay in single precision throughout."""
        self.enough = 0.0
        """The residual that passes if rounding stops the next solves short of their tolerance."""

    def solve(self, ksp: Any, _source: Any, solution: Any) -> None:
        rtol, _, _, limit = ksp.getTolerances()
        precision = _ROUGH if self.rough and self._precision else self._precision
        if self._light and precision != _ROUGH:
            precision = _DOUBLE  # in single precision a zero mode of H would use up the iterations
        iterations, residual = self._solve(precision, rtol, limit)
        solution.stateIncrease()
        ksp.setIterationNumber(iterations)
        ksp.setResidualNorm(residual if residual >= 0 else math.inf)
        ksp.monitor(iterations, residual)
        if residual <= rtol or (residual <= self.enough and iterations < limit):
            ksp.setConvergedReason(_REASON.CONVERGED_RTOL)
        elif math.isnan(residual):
            ksp.setConvergedReason(_REASON.DIVERGED_NANORINF)
        else:
            stopped = iterations >= limit
            ksp.setConvergedReason(
                _REASON.DIVERGED_MAX_IT if stopped else _REASON.DIVERGED_BREAKDOWN
            )

    def view(self, _ksp: Any, viewer: Any) -> None:
        viewer.printfASCII(
            f"fused CG: {self._kernels} kernels, {_PRECISIONS[self._precision]} precision, "
            f"{self._columns} columns\n"
        )
