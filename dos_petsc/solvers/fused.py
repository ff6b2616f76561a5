"""The KSP type `fused`: conjugate gradients inside the kernels, all columns in one pass."""

import ctypes
import math
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.fermions.staggered.operator import LIGHT_MASS, DiracOperator
from dos_petsc.kernels.library import BOTH, EVEN, address
from dos_petsc.runtime.engine import PETSc

_PRECISIONS = ("double", "mixed")  # in the order of c/solve.h, which has a third for rough solves
_DOUBLE, _ROUGH = 0, 2
_REASON = PETSc.KSP.ConvergedReason


class FusedCG:
    """The context of a Python KSP, for its owner's two vectors of stacked spinors.

    It always starts from zero, as reversible trajectories need, and takes no preconditioner.
    """

    def __init__(
        self, dirac: DiracOperator, prefix: str, system: str, source: Any, solution: Any
    ) -> None:
        precision = PETSc.Options(prefix).getString("ksp_fused_precision", "mixed")
        if precision not in _PRECISIONS:
            raise InputError(f"-{prefix}ksp_fused_precision {precision} must be double or mixed.")
        self._precision = _PRECISIONS.index(precision)
        self._dirac = dirac
        self._parities = EVEN if system == "K" else BOTH
        lattice = dirac.field.lattice
        sites = lattice.even.stop if system == "K" else lattice.odd.stop
        self._columns = source.getLocalSize() // (3 * sites)
        # Looking these up at each solve would cost a small lattice a tenth of its time.
        self._addresses = address(source.array_r), address(solution.array_r)
        self._residual = ctypes.c_double()
        self.rough = False
        """Whether the next solves may stay in single precision throughout."""
        self.enough = 0.0
        """The residual that passes if rounding stops the next solves short of their tolerance."""

    def solve(self, ksp: Any, _source: Any, solution: Any) -> None:
        dirac = self._dirac
        rtol, _, _, limit = ksp.getTolerances()
        precision = _ROUGH if self.rough and self._precision else self._precision
        if dirac.mass < LIGHT_MASS and precision != _ROUGH:
            precision = _DOUBLE  # in single precision a zero mode of H would use up the iterations
        iterations = dirac._c.dos_solve(
            dirac._kernel.current(single=precision > 0),
            self._parities,
            precision,
            self._columns,
            *self._addresses,
            rtol,
            limit,
            ctypes.addressof(self._residual),
            dirac._layout.scratch(5 * self._columns),
        )
        solution.stateIncrease()
        residual = self._residual.value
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
        name = self._dirac._layout.kernels.name
        viewer.printfASCII(
            f"fused CG: {name} kernels, {_PRECISIONS[self._precision]} precision, "
            f"{self._columns} columns\n"
        )
