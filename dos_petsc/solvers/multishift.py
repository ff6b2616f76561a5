"""Solves (M + b_k) x_k = φ for many shifts b_k at once, as the poles of a rational function ask.

The default KSP type, `multishift`, takes all shifts from one Krylov space inside the kernels:
Jegerlehner, hep-lat/9612014. Any other type solves for them one by one on the assembled matrix.
All calls are collective, and no solve starts from a guess.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.errors import InputError
from dos_petsc.fermions.contract import LIGHT_MASS, FermionOperator, Spinors
from dos_petsc.fermions.shell import shell_matrix
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import choice
from dos_petsc.solvers.ksp import failure, make_ksp, run_ksp, takes_own_type
from dos_petsc.solvers.lanczos import cg_coefficients, ritz_range
from dos_petsc.solvers.refinement import at_unit_scale, attainable, refine

Reals = NDArray[np.float64]
_REASON = PETSc.KSP.ConvergedReason


class MultishiftSolver:
    """Solves with the operator's positive M. Options after `prefix` win over `rtol`."""

    def __init__(
        self, operator: FermionOperator, prefix: str, rtol: float = 1e-10, spectrum: bool = True
    ) -> None:
        """If `spectrum_seen` is not needed, one shift alone is solved in mixed precision, which
        takes half the time. As in `LinearSolver`, its rough solves need sources of order one."""
        self._operator = operator
        self._method: _AllShifts | _EachShift
        if takes_own_type(operator, prefix, "multishift"):
            self._method = _AllShifts(operator, prefix, rtol, spectrum)
        else:
            self._method = _EachShift(operator, prefix, rtol)
        self.rtol: float = self._method.ksp.getTolerances()[0]

    @property
    def iterations(self) -> int:
        """Those of the last solve."""
        return self._method.iterations

    def solve(
        self, source: Spinors, shifts: ArrayLike, rtol: ArrayLike | None = None, rough: bool = False
    ) -> Spinors:
        """A column for each of the ascending shifts, from the one column of `source`.

        Each meets a true residual of `rtol`, which is one number or one for each shift. A `rough`
        solve is for forces. It trusts the KSP's own residuals, and may stay in single precision.
        """
        rtol = self.rtol if rtol is None else rtol
        return self._solve(source, shifts, rtol, rtol, rough)

    def solve_for_action(self, phi: Spinors, shifts: ArrayLike) -> Spinors:
        """As `LinearSolver.solve_for_action`, at the mass that each shift amounts to."""
        masses = np.sqrt(self._operator.diagonal**2 + np.abs(shifts))
        aim = self.rtol * np.minimum(1.0, masses / LIGHT_MASS)
        enough = [attainable(self._operator, self.rtol, shift) for shift in np.ravel(shifts)]
        return self._solve(phi, shifts, aim, enough, False)

    def spectrum_seen(self) -> tuple[float, float] | None:
        """The extreme Ritz values of M in the last solve; None if its source was zero.

        The spectrum reaches at least that far, up to the rounding of that solve's precision.
        """
        coefficients, shift = self._method.coefficients()
        if not len(coefficients):
            return None
        lowest, highest = ritz_range(coefficients)
        return lowest - shift, highest - shift

    def close(self) -> None:
        """Destroy the solver's PETSc objects."""
        for owned in self._method.owned:
            owned.destroy()

    def _solve(
        self, source: Spinors, shifts: ArrayLike, aim: ArrayLike, enough: ArrayLike, rough: bool
    ) -> Spinors:
        """Residuals of `aim`, or at most `enough` where rounding allows no better."""
        operator, shifts = self._operator, np.array(shifts, dtype=float, ndmin=1)
        if not operator.is_hermitian(operator.positive):
            raise InputError("shifted solves need a positive K, and so an imaginary μ.")
        source = operator.spinors(source, operator.sites_of(operator.positive))
        if len(source) != 1:
            raise InputError(f"a shifted solve takes one column, not {len(source)}.")
        pairs = itertools.pairwise([0.0, *shifts.tolist()])
        ascending = shifts.ndim == 1 and all(low <= high for low, high in pairs)
        if not (ascending and len(shifts) and shifts[-1] < math.inf):
            raise InputError(f"shifts must be finite, ascending and not negative, unlike {shifts}.")
        aims, enoughs = np.empty(len(shifts)), np.empty(len(shifts))
        aims[:], enoughs[:] = aim, enough
        if rough:
            return self._method.run(source, shifts, aims, enoughs, True)
        return at_unit_scale(
            operator.lattice, lambda b: self._method.run(b, shifts, aims, enoughs, False), source
        )


class _AllShifts:
    """The KSP type `multishift`, and its context. The KSP's own solution is that of b_0."""

    def __init__(self, operator: FermionOperator, prefix: str, rtol: float, spectrum: bool) -> None:
        self._operator = operator
        self._precision = choice(prefix + "ksp_multishift_precision", ("mixed", "double"), "mixed")
        heavy = operator.effective_mass() >= LIGHT_MASS
        self._mixes_one_shift = self._precision == "mixed" and heavy and not spectrum
        self._shape = (1, operator.sites_of(operator.positive), operator.components)
        matrix = shell_matrix(
            operator.linear_map(operator.positive), self._shape, operator.lattice.comm
        )
        self._solution, self._source = matrix.createVecs()
        self.ksp = make_ksp(prefix, rtol, matrix, None, self, operator.stall_advice)
        self.owned = [self.ksp, self._source, self._solution, matrix]
        self.iterations = 0
        self._coefficients: tuple[Reals, float] = np.empty((0, 2)), 0.0

    def run(
        self, source: Spinors, shifts: Reals, aims: Reals, enoughs: Reals, rough: bool
    ) -> Spinors:
        self._request = source, shifts, aims, enoughs, rough
        self._source.setArray(source)
        self.iterations = run_ksp(self.ksp, self._source, self._solution)
        solutions = self._solutions
        del self._solutions, self._request  # they are the caller's to keep or to free
        return solutions

    def coefficients(self) -> tuple[Reals, float]:
        """Those of CG in the last solve, and the shift that it ran on."""
        return self._coefficients

    def solve(self, ksp: Any, _source: Any, solution: Any) -> None:
        """What PETSc calls."""
        (source, shifts, aims, enoughs, rough), limit = self._request, ksp.getTolerances()[3]
        if self._mixes_one_shift and len(shifts) == 1:
            found = self._operator.solve_one_shift(source, shifts[0], aims[0], rough, limit)
        else:
            single = rough and self._precision == "mixed"
            found = self._operator.solve_shifted(source, shifts, aims, single, limit)
        self._solutions: Spinors = found.solutions
        self._coefficients = found.coefficients, shifts[0]
        solution.setArray(found.solutions[0])
        worst, stopped = found.residuals.max(), found.iterations >= limit
        ksp.setIterationNumber(found.iterations)
        ksp.setResidualNorm(worst if worst >= 0 else math.inf)
        ksp.monitor(found.iterations, worst)
        if (found.residuals <= (aims if stopped else enoughs)).all():
            ksp.setConvergedReason(_REASON.CONVERGED_RTOL)
        elif math.isnan(worst):
            ksp.setConvergedReason(_REASON.DIVERGED_NANORINF)
        else:
            ksp.setConvergedReason(
                _REASON.DIVERGED_MAX_IT if stopped else _REASON.DIVERGED_BREAKDOWN
            )

    def view(self, _ksp: Any, viewer: Any) -> None:
        viewer.printfASCII(f"multishift CG in the kernels, {self._precision} precision\n")


class _EachShift:
    """One of PETSc's KSPs, on a copy of the assembled M that takes each shift in turn."""

    def __init__(self, operator: FermionOperator, prefix: str, rtol: float) -> None:
        self._operator, self._rtol = operator, rtol
        self._matrix = operator.assembled(operator.positive).duplicate(copy=True)
        self._solution, self._source = self._matrix.createVecs()
        self.ksp = make_ksp(prefix, rtol, self._matrix, None, None, operator.stall_advice)
        self.owned = [self.ksp, self._source, self._solution, self._matrix]
        self.iterations = 0
        self._last: Spinors = np.zeros(
            (1, operator.sites_of(operator.positive), operator.components), complex
        )

    def run(
        self, source: Spinors, shifts: Reals, aims: Reals, enoughs: Reals, rough: bool
    ) -> Spinors:
        self.iterations, self._last, solutions = 0, source, []
        for shift, aim, enough in zip(shifts, aims, enoughs, strict=True):
            self._operator.assembled(self._operator.positive).copy(self._matrix)
            self._matrix.shift(shift)
            self._matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
            if rough:
                solutions.append(self._pass(source, aim))
                continue
            # A KSP may report success after a fixed count of steps, or in a preconditioned norm.
            apply = functools.partial(self._apply, shift)
            x, residual = refine(self._operator.lattice, apply, self._pass, source, aim)
            if not residual <= enough:
                raise failure(self.ksp, f"its true residual is {residual:.1e}")
            solutions.append(x)
        return np.concatenate(solutions)

    def coefficients(self) -> tuple[Reals, float]:
        """Those of a CG of our own on the last source, since not every KSP has any."""
        lattice, b = self._operator.lattice, self._last
        rows, shrunk, limit = [], 1.0, self.ksp.getTolerances()[3]
        for row in cg_coefficients(lattice, functools.partial(self._apply, 0.0), lambda r: r, b, b):
            rows.append(row)
            shrunk *= row[1]
            if shrunk <= self._rtol**2 or len(rows) >= limit:
                break
        return np.array(rows), 0.0

    def _apply(self, shift: float, x: Spinors) -> Spinors:
        return self._operator.linear_map(self._operator.positive)(x, False) + shift * x

    def _pass(self, b: Spinors, rtol: float) -> Spinors:
        self.ksp.setTolerances(rtol=rtol)
        self._source.setArray(b)
        self._solution.zeroEntries()
        self.iterations += run_ksp(self.ksp, self._source, self._solution)
        x: Spinors = self._solution.array_r.reshape(b.shape).copy()
        return x
