"""Linear solves, each a KSP with its own options prefix. One that fails is an error."""

from typing import Any

import numpy as np

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.fermions.shell import Spinors, shell_matrix
from dos_petsc.fermions.staggered.operator import LIGHT_MASS, DiracOperator, as_spinors
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import cause
from dos_petsc.solvers.fused import FusedCG
from dos_petsc.solvers.refinement import at_unit_scale, norms, refine

_MAX_ITERATIONS = 100_000
_TIGHTEST_PASS = 1e-13
"""No single pass of a refinement is asked for less, which rounding would seldom allow."""
_REASONS = {
    number: name
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED")
}


class LinearSolver:
    """Solves with "K" on the even sites at imaginary μ, or with "normal", D†D, at any μ.

    The default KSP is `fused`, which takes `columns` right-hand sides in each pass over the links.
    Any other KSP, preconditioner or matrix type can be chosen by options, and takes them one by
    one. Options win over `rtol`. All calls are collective.
    """

    def __init__(
        self,
        dirac: DiracOperator,
        prefix: str,
        system: str = "K",
        columns: int = 1,
        rtol: float = 1e-10,
    ) -> None:
        if system not in ("K", "normal"):
            raise InputError(f'the system must be "K" or "normal", not {system!r}.')
        self._dirac, self._prefix, self._system = dirac, prefix, system
        self._lattice = lattice = dirac.field.lattice
        self._sites = lattice.even.stop if system == "K" else lattice.odd.stop
        self.iterations = 0
        """Those of the last solve."""

        options = PETSc.Options(prefix)
        self._preconditioned = options.getString("pc_type", "none") != "none"
        plain = dirac._matrices.mat_type == "kernel" and not self._preconditioned
        fused = options.getString("ksp_type", "fused" if plain else "cg") == "fused"
        if fused and not plain:
            raise InputError(
                f"-{prefix}ksp_type fused takes neither a preconditioner nor an assembled matrix. "
                f"Use -{prefix}ksp_type cg with those."
            )
        self._columns = columns if fused else 1
        action = dirac._matrices.action(system)
        self._matrix = shell_matrix(action, self._sites, lattice.comm, self._columns)
        self._matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
        self._solution, self._source = self._matrix.createVecs()
        vectors = self._source, self._solution
        self._fused = FusedCG(dirac, prefix, system, *vectors) if fused else None
        self._action = action
        self._ksp = self._make_ksp(options, rtol)
        self.rtol: float = self._ksp.getTolerances()[0]

    def _make_ksp(self, options: Any, rtol: float) -> Any:
        ksp = PETSc.KSP().create(self._lattice.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setType("python" if self._fused else "cg")
        if self._fused:
            ksp.setPythonContext(self._fused)
        ksp.getPC().setType("none")
        ksp.setOperators(self._matrix, self._preconditioner_matrix())
        ksp.setTolerances(rtol=rtol, max_it=_MAX_ITERATIONS)
        # PETSc cannot register a type that is written in Python, so it must not see our name.
        hidden = self._fused is not None and options.hasName("ksp_type")
        if hidden:
            options.delValue("ksp_type")
        try:
            ksp.setFromOptions()
        except PETSc.Error as error:
            ksp.destroy()
            raise InputError(
                f"PETSc refused the -{self._prefix}ksp_ or -{self._prefix}pc_ options: "
                f"{cause(error)}. -help lists the choices."
            ) from None
        finally:
            if hidden:
                options.setValue("ksp_type", "fused")
                options.getString("ksp_type")  # marks it as used
        return ksp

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
        residual shrinks with the mass, as far as rounding allows. It never exceeds `rtol`.
        """
        aim = self.rtol * min(1.0, self._dirac.mass / LIGHT_MASS)
        return self._reach(self._begin(phi), aim, self.rtol)

    def approximate(self, b: Spinors, rtol: float) -> Spinors:
        """One try for `rtol`, for a caller that checks the residual of its own system."""
        return self._pass(self._begin(b), max(rtol, _TIGHTEST_PASS), enough=np.inf)

    def _begin(self, b: Spinors) -> Spinors:
        if self._system == "K" and self._dirac.mu.real != 0:
            raise InputError('K is Hermitian only at imaginary μ. Solve with "normal" instead.')
        self._preconditioner_matrix()
        self.iterations = 0
        return as_spinors(b, self._sites)

    def _reach(self, b: Spinors, aim: float, enough: float) -> Spinors:
        """A true residual of `aim`, or at most `enough` where rounding allows no better."""
        if self._fused:
            return self._pass(b, aim, enough)

        # Other KSPs report success after a fixed count of steps, or in a preconditioned norm.
        def apply(x: Spinors) -> Spinors:
            return np.concatenate([self._action(column[None], False) for column in x])

        x, residual = refine(self._lattice, apply, self._pass, b, aim)
        if not residual <= enough:
            raise self._failure(f"its true residual is {residual:.1e}")
        return x

    def _pass(self, b: Spinors, rtol: float, enough: float = 0.0, rough: bool = False) -> Spinors:
        self._ksp.setTolerances(rtol=rtol)
        if self._fused:
            self._fused.rough, self._fused.enough = rough, enough
        if len(b) == self._columns:
            return self._solve_stack(b)
        spare = np.zeros((-len(b) % self._columns, self._sites, 3))
        stacks = np.concatenate([b, spare]).reshape(-1, self._columns, self._sites, 3)
        return np.concatenate([self._solve_stack(stack) for stack in stacks])[: len(b)]

    def _solve_stack(self, b: Spinors) -> Spinors:
        ksp = self._ksp
        self._source.setArray(b)
        try:
            if not self._fused:
                self._solution.zeroEntries()  # a guess would break reversibility
            ksp.solve(self._source, self._solution)
        except PETSc.Error as error:
            raise self._failure(f"{cause(error)}.") from None
        self.iterations += ksp.getIterationNumber()
        reason = ksp.getConvergedReason()
        if reason <= 0:
            raise self._failure(_REASONS.get(reason, f"reason {reason}"))
        x: Spinors = self._solution.array_r.reshape(b.shape).copy()
        return x

    def _failure(self, why: str) -> ConvergenceError:
        return ConvergenceError(
            f"the solver {self._prefix} did not converge in {self._ksp.getIterationNumber()} "
            f"iterations ({why}). Raise -{self._prefix}ksp_max_it or -{self._prefix}ksp_rtol, "
            f"or choose another -{self._prefix}ksp_type."
        )

    def close(self) -> None:
        """Destroy the solver's PETSc objects."""
        for owned in (self._ksp, self._source, self._solution, self._matrix):
            owned.destroy()


class DiracSolver:
    """D⁻¹ at any μ: even-odd at imaginary μ, and through D†D otherwise. Collective.

    The arguments are those of `LinearSolver`.
    """

    def __init__(
        self, dirac: DiracOperator, prefix: str = "dirac_", columns: int = 1, rtol: float = 1e-10
    ) -> None:
        self._dirac = dirac
        self._settings = (prefix, columns, rtol)
        self._solvers: dict[str, LinearSolver] = {}
        self.iterations = 0
        """Those of the last solve."""

    def solve(self, b: Spinors) -> Spinors:
        """x = D⁻¹ b, for spinors (columns, sites, 3) on all of this rank's sites.

        Each column has |b − D x| ≤ rtol |b|, or the call raises ConvergenceError.
        """
        return self.solve_within(b, 1.0)

    def solve_within(self, b: Spinors, factor: float) -> Spinors:
        """As `solve`, to `factor` times the tolerance. Below it, rounding may stop the solve."""
        dirac, lattice = self._dirac, self._dirac.field.lattice
        prefix, columns, rtol = self._settings
        b = as_spinors(b, len(lattice.sites))
        system = "K" if dirac.mu.real == 0 else "normal"
        if system not in self._solvers:
            self._solvers[system] = LinearSolver(dirac, prefix, system, columns, rtol)
        solver = self._solvers[system]
        through = self._through_schur if system == "K" else self._through_normal
        self.iterations = 0

        def approximate(source: Spinors, tolerance: float) -> Spinors:
            x = through(solver, source, tolerance)
            self.iterations += solver.iterations
            return x

        def solve(unit: Spinors) -> Spinors:
            x, residual = refine(lattice, dirac.apply, approximate, unit, factor * solver.rtol)
            if not residual <= max(factor, 1.0) * solver.rtol:
                raise ConvergenceError(
                    f"the solver {prefix} did not converge: |b - D x| / |b| stays at "
                    f"{residual:.1e}, above {solver.rtol:g}, at the mass {dirac.mass:g}. Raise "
                    f"the mass or -{prefix}ksp_rtol, or choose another -{prefix}ksp_type."
                )
            return x

        return at_unit_scale(lattice, solve, b)

    def _through_schur(self, solver: LinearSolver, b: Spinors, rtol: float) -> Spinors:
        """K x_e = m b_e − H b_o, and then x_o = (b_o − H x_e) / m. D's residual is K's over m."""
        dirac, lattice = self._dirac, self._dirac.field.lattice
        b_even, b_odd = b[:, lattice.even], b[:, lattice.odd]
        source = dirac.mass * b_even - dirac.hop(b_odd, "even")
        allowed, sizes = rtol * dirac.mass * norms(lattice, b), norms(lattice, source)
        tolerance = np.min(allowed[sizes > 0] / sizes[sizes > 0], initial=0.1)
        even = solver.approximate(source, float(tolerance))
        odd = (b_odd - dirac.hop(even, "odd")) / dirac.mass
        return np.concatenate([even, odd], axis=1)

    def _through_normal(self, solver: LinearSolver, b: Spinors, rtol: float) -> Spinors:
        """D†D x = D† b. D's residual is D†⁻¹ times that of D†D, and |D⁻¹| is about 1 / m."""
        source = self._dirac.apply(b, adjoint=True)
        return solver.approximate(source, 0.3 * rtol * min(self._dirac.mass, 1.0))

    def close(self) -> None:
        """Destroy the solver's PETSc objects."""
        while self._solvers:
            self._solvers.popitem()[1].close()
