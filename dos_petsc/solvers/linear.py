"""Linear solves, each a KSP with its own options prefix. One that fails is an error."""

from typing import Any

import numpy as np

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.fermions.shell import Spinors, shell_matrix
from dos_petsc.fermions.staggered.operator import DiracOperator, as_spinors
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import cause
from dos_petsc.solvers.fused import FusedCG

_MAX_ITERATIONS = 100_000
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
        """The solution for each column of b, to `rtol` if that is given.

        A `rough` solve may stay in single precision, whatever that does to the true residual.
        """
        if self._system == "K" and self._dirac.mu.real != 0:
            raise InputError('K is Hermitian only at imaginary μ. Solve with "normal" instead.')
        b = as_spinors(b, self._sites)
        rtol = self.rtol if rtol is None else rtol
        self._ksp.setTolerances(rtol=rtol)
        if self._fused:
            self._fused.rough = rough
        self._preconditioner_matrix()
        self.iterations = 0
        if len(b) == self._columns:
            return self._solve_stack(b, rtol)
        spare = np.zeros((-len(b) % self._columns, self._sites, 3))
        stacks = np.concatenate([b, spare]).reshape(-1, self._columns, self._sites, 3)
        return np.concatenate([self._solve_stack(stack, rtol) for stack in stacks])[: len(b)]

    def _solve_stack(self, b: Spinors, rtol: float) -> Spinors:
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
        if not self._fused:
            self._check_residual(b, x, rtol)
        return x

    def _check_residual(self, b: Spinors, x: Spinors, rtol: float) -> None:
        """Some KSPs report success after a fixed count of steps, or in a preconditioned norm."""
        residual = b - self._dirac._matrices.action(self._system)(x, False)
        squares = self._lattice.sum(np.array([np.vdot(v, v).real for v in (residual, b)]))
        if not squares[0] <= (100 * max(rtol, 1e-12)) ** 2 * squares[1]:
            raise self._failure(f"its true residual is {np.sqrt(squares[0] / squares[1]):.1e}")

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

    def _solve(self, system: str, b: Spinors) -> Spinors:
        if system not in self._solvers:
            prefix, columns, rtol = self._settings
            self._solvers[system] = LinearSolver(self._dirac, prefix, system, columns, rtol)
        x = self._solvers[system].solve(b)
        self.iterations = self._solvers[system].iterations
        return x

    def solve(self, b: Spinors) -> Spinors:
        """D⁻¹ b, for spinors (columns, sites, 3) on all of this rank's sites."""
        dirac, lattice = self._dirac, self._dirac.field.lattice
        b = as_spinors(b, len(lattice.sites))
        if dirac.mu.real != 0:
            return self._solve("normal", dirac.apply(b, adjoint=True))
        b_even, b_odd = b[:, lattice.even], b[:, lattice.odd]
        even = self._solve("K", dirac.mass * b_even - dirac.hop(b_odd, "even"))
        odd = (b_odd - dirac.hop(even, "odd")) / dirac.mass
        return np.concatenate([even, odd], axis=1)

    def close(self) -> None:
        """Destroy the solver's PETSc objects."""
        while self._solvers:
            self._solvers.popitem()[1].close()
