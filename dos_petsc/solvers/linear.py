"""Linear solves, each a KSP with its own options prefix. One that fails is an error."""

from typing import Any

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.fermions.contract import LIGHT_MASS, FermionOperator, Spinors
from dos_petsc.fermions.shell import shell_matrix
from dos_petsc.runtime.engine import PETSc
from dos_petsc.solvers.fused import FusedCG
from dos_petsc.solvers.ksp import failure, is_preconditioned, make_ksp, run_ksp, takes_own_type
from dos_petsc.solvers.refinement import at_unit_scale, attainable, refine

_TIGHTEST_PASS = 1e-13
"""No single pass of a refinement is asked for less, which rounding would seldom allow."""


class LinearSolver:
    """Solves with the operator's positive matrix at imaginary μ, or with "normal", D†D, at any μ.

    "K" serves at any μ too, if the operator `solves_any_schur`.

    The default KSP is `fused`, which takes `columns` right-hand sides in each pass over the links.
    Any other KSP, preconditioner or matrix type can be chosen by options, and takes them one by
    one. Options win over `rtol`. All calls are collective.
    """

    def __init__(
        self,
        dirac: FermionOperator,
        prefix: str,
        system: str = "K",
        columns: int = 1,
        rtol: float = 1e-10,
    ) -> None:
        if system not in ("K", "normal", dirac.positive):
            raise InputError(f'the system must be "K" or "normal", not {system!r}.')
        self._dirac, self._system = dirac, system
        self._lattice = lattice = dirac.lattice
        self._sites = dirac.sites_of(system)
        self.iterations = 0
        """Those of the last solve."""

        self._preconditioned = is_preconditioned(prefix)
        fused = takes_own_type(dirac, prefix, "fused")
        self._columns = columns if fused else 1
        self._apply = dirac.linear_map(system)
        shape = (self._columns, self._sites, dirac.components)
        self._matrix = shell_matrix(self._apply, shape, lattice.comm)
        self._hermitian = system != "K" or not dirac.solves_any_schur
        self._matrix.setOption(PETSc.Mat.Option.HERMITIAN, self._hermitian)
        self._solution, self._source = self._matrix.createVecs()
        arrays = (vector.array_r.reshape(shape) for vector in (self._source, self._solution))
        self._fused = FusedCG(dirac, prefix, system, *arrays) if fused else None
        self._ksp = make_ksp(
            prefix,
            rtol,
            self._matrix,
            self._preconditioner_matrix(),
            self._fused,
            dirac.stall_advice,
            "cg" if self._hermitian else "bcgs",
        )
        self.rtol: float = self._ksp.getTolerances()[0]

    def _preconditioner_matrix(self) -> Any:
        return self._dirac.assembled(self._system) if self._preconditioned else None

    def solve(self, b: Spinors, rtol: float | None = None, rough: bool = False) -> Spinors:
        """The solution for each column of b, to a true residual of `rtol` if that is given.

        A `rough` solve is for forces, whose sources are of order one. It trusts the KSP's own
        residual, and may stay in single precision.
        """
        b, rtol = self._begin(b), self.rtol if rtol is None else rtol
        if rough:
            return self._pass(b, rtol, rough=True)
        return at_unit_scale(self._lattice, lambda unit: self._reach(unit, rtol, rtol), b)

    def solve_for_action(self, phi: Spinors) -> Spinors:
        """M⁻¹ φ, good enough for the action φ† M⁻¹ φ of an accept step.

        A residual r hides r† M⁻¹ r of the action, which can be |r|² / m². So below LIGHT_MASS the
        residual shrinks with the mass, as far as rounding allows. It never exceeds `attainable`.
        """
        aim = self.rtol * min(1.0, self._dirac.effective_mass() / LIGHT_MASS)
        return self._reach(self._begin(phi), aim, attainable(self._dirac, self.rtol))

    def approximate(self, b: Spinors, rtol: float) -> Spinors:
        """One try for `rtol`, for a caller that checks the residual of its own system."""
        return self._pass(self._begin(b), max(rtol, _TIGHTEST_PASS), enough=np.inf)

    def _begin(self, b: Spinors) -> Spinors:
        if self._hermitian and not self._dirac.is_hermitian(self._system):
            raise InputError('K is Hermitian only at imaginary μ. Solve with "normal" instead.')
        self._preconditioner_matrix()
        self.iterations = 0
        return self._dirac.spinors(b, self._sites)

    def _reach(self, b: Spinors, aim: float, enough: float) -> Spinors:
        """A true residual of `aim`, or at most `enough` where rounding allows no better."""
        if self._fused:
            return self._pass(b, aim, enough)

        # Other KSPs report success after a fixed count of steps, or in a preconditioned norm.
        def apply(x: Spinors) -> Spinors:
            return np.concatenate([self._apply(column[None], False) for column in x])

        x, residual = refine(self._lattice, apply, self._pass, b, aim)
        if not residual <= enough:
            raise failure(self._ksp, f"its true residual is {residual:.1e}")
        return x

    def _pass(self, b: Spinors, rtol: float, enough: float = 0.0, rough: bool = False) -> Spinors:
        self._ksp.setTolerances(rtol=rtol)
        if self._fused:
            self._fused.rough, self._fused.enough = rough, enough
        if len(b) == self._columns:
            return self._solve_stack(b)
        spare = np.zeros((-len(b) % self._columns, *b.shape[1:]))
        stacks = np.concatenate([b, spare]).reshape(-1, self._columns, *b.shape[1:])
        return np.concatenate([self._solve_stack(stack) for stack in stacks])[: len(b)]

    def _solve_stack(self, b: Spinors) -> Spinors:
        self._source.setArray(b)
        if not self._fused:
            self._solution.zeroEntries()  # a guess would break reversibility
        self.iterations += run_ksp(self._ksp, self._source, self._solution)
        x: Spinors = self._solution.array_r.reshape(b.shape).copy()
        return x

    def close(self) -> None:
        """Destroy the solver's PETSc objects."""
        for owned in (self._ksp, self._source, self._solution, self._matrix):
            owned.destroy()
