"""x = D⁻¹ b, through a positive system and iterative refinement on D itself."""

import numpy as np

from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.solvers.linear import LinearSolver
from dos_petsc.solvers.refinement import at_unit_scale, norms, refine


class DiracSolver:
    """D⁻¹ at any μ: even-odd where the operator allows it, and through D†D otherwise. Collective.

    The arguments are those of `LinearSolver`.
    """

    def __init__(
        self, dirac: FermionOperator, prefix: str = "dirac_", columns: int = 1, rtol: float = 1e-10
    ) -> None:
        self._dirac = dirac
        self._settings = (prefix, columns, rtol)
        self._solvers: dict[str, LinearSolver] = {}
        self.iterations = 0
        """Those of the last solve."""

    def solve(self, b: Spinors) -> Spinors:
        """x = D⁻¹ b, for spinors (columns, sites, components) on all of this rank's sites.

        Each column has |b − D x| ≤ rtol |b|, or the call raises ConvergenceError.
        """
        return self.solve_within(b, 1.0)

    def solve_within(self, b: Spinors, factor: float) -> Spinors:
        """As `solve`, to `factor` times the tolerance. Below it, rounding may stop the solve."""
        dirac, lattice = self._dirac, self._dirac.lattice
        prefix, columns, rtol = self._settings
        b = dirac.spinors(b, len(lattice.sites))
        system = "K" if dirac.has_antihermitian_hop or dirac.solves_any_schur else "normal"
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
                    f"the mass or -{prefix}ksp_rtol, or choose another -{prefix}ksp_type. "
                    f"{dirac.stall_advice}".rstrip()
                )
            return x

        return at_unit_scale(lattice, solve, b)

    def _through_schur(self, solver: LinearSolver, b: Spinors, rtol: float) -> Spinors:
        """K x_e = m b_e − H b_o, and then x_o = (b_o − H x_e) / m. D's residual is K's over m."""
        dirac, lattice = self._dirac, self._dirac.lattice
        b_even, b_odd = b[:, lattice.even], b[:, lattice.odd]
        source = dirac.diagonal * b_even - dirac.hop(b_odd, "even")
        allowed, sizes = rtol * dirac.diagonal * norms(lattice, b), norms(lattice, source)
        tolerance = np.min(allowed[sizes > 0] / sizes[sizes > 0], initial=0.1)
        even = solver.approximate(source, float(tolerance))
        odd = (b_odd - dirac.hop(even, "odd")) / dirac.diagonal
        return np.concatenate([even, odd], axis=1)

    def _through_normal(self, solver: LinearSolver, b: Spinors, rtol: float) -> Spinors:
        """D†D x = D† b. D's residual is D†⁻¹ times that of D†D, and |D⁻¹| is about 1 / m."""
        source = self._dirac.apply(b, adjoint=True)
        return solver.approximate(source, 0.3 * rtol * min(self._dirac.effective_mass(), 1.0))

    def close(self) -> None:
        """Destroy the solver's PETSc objects."""
        while self._solvers:
            self._solvers.popitem()[1].close()
