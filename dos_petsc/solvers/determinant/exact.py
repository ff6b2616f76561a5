"""Exact ln det D and Tr D⁻¹ at any μ, from a sparse factorisation of K on the even sites.

The cost grows about as V³ in four dimensions; `determinant.noise` serves larger lattices.
All calls are collective.
"""

import cmath
import math
from contextlib import closing

import numpy as np

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.fermions.contract import LIGHT_MASS, FermionOperator
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import set_from_options
from dos_petsc.solvers.columns import solve_columns

_BLOCK = 96
"""Unit vectors that are solved together."""


def ln_det(dirac: FermionOperator, prefix: str = "det_") -> complex:
    """ln det D, with its imaginary part in [−π, π]. At imaginary μ it is 0, or π if det D < 0."""
    with closing(Factorisation(dirac, prefix)) as factors:
        return factors.ln_det()


def ln_det_ratio(upper: FermionOperator, lower: FermionOperator, prefix: str = "det_") -> complex:
    """ln (det D_upper / det D_lower), with its imaginary part in [−π, π].

    The operators may differ in their links, mass and μ, but not in their lattice.
    """
    require_one_lattice(upper, lower)
    difference = ln_det(upper, prefix) - ln_det(lower, prefix)
    return complex(difference.real, math.remainder(difference.imag, 2 * math.pi))


def require_one_lattice(upper: FermionOperator, lower: FermionOperator) -> None:
    """Refuse a ratio unless both lattices have one shape and one split. Not collective."""
    first, second = upper.lattice, lower.lattice
    if first.shape != second.shape:
        raise InputError(
            "a ratio of determinants needs both operators on one lattice, but they have the "
            f"shapes {list(first.shape)} and {list(second.shape)}"
        )
    if first.grid != second.grid:
        raise InputError(
            "a ratio of determinants needs both operators on one lattice, but they are split "
            f"over the ranks as {list(first.grid)} and {list(second.grid)}"
        )


def trace_inverse(dirac: FermionOperator, prefix: str = "det_") -> complex:
    """Tr D⁻¹."""
    with closing(Factorisation(dirac, prefix)) as factors:
        return factors.trace_inverse()


def has_mumps() -> bool:
    """Whether this PETSc was built with MUMPS. Not collective."""
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


class Factorisation:
    """K = LU by MUMPS, behind a KSP, for the links and μ that `dirac` has now.

    Below LIGHT_MASS, where rounding spoils the m² in K, D itself is factorised.
    """

    def __init__(self, dirac: FermionOperator, prefix: str = "det_") -> None:
        if not has_mumps():
            raise InputError(
                "exact determinants need a PETSc with MUMPS: install Debian's, or configure "
                "yours with --download-mumps --download-scalapack"
            )
        self._real, self._signed = dirac.mu.real == 0, not dirac.is_gapped
        self._name, self._trace_factor = (
            ("D", 1.0) if dirac.diagonal < LIGHT_MASS else ("K", 2 * dirac.diagonal)
        )
        self._lattice = dirac.lattice
        self._matrix = dirac.assembled(self._name).convert("aij", PETSc.Mat())
        self._ksp = PETSc.KSP().create(self._matrix.getComm())
        try:
            self._factors = self._factorise(prefix)
        except BaseException:
            self.close()
            raise

    def ln_det(self) -> complex:
        """ln det D. MUMPS gives a mantissa and a power of two, so nothing overflows."""
        factors = self._factors
        mantissa = complex(factors.getMumpsRinfog(12), factors.getMumpsRinfog(13))
        if mantissa == 0 or not cmath.isfinite(mantissa):
            raise ConvergenceError(f"MUMPS found no determinant (mantissa {mantissa})")
        value = cmath.log(mantissa) + factors.getMumpsInfog(34) * math.log(2)
        if self._real:
            return complex(value.real, math.pi if self._signed and mantissa.real < 0 else 0.0)
        return value

    def trace_inverse(self) -> complex:
        """Tr D⁻¹ = 2d Tr K⁻¹, from one solve for each unit vector."""
        rows = self._matrix.getSizes()[0]
        first, last = self._matrix.getOwnershipRange()
        trace = 0j
        for start in range(0, rows[1], _BLOCK):
            width = min(_BLOCK, rows[1] - start)
            units = PETSc.Mat().createDense((rows, (None, width)), comm=self._matrix.getComm())
            units.setUp()
            mine = np.arange(max(first, start), min(last, start + width))
            units.getDenseArray()[mine - first, mine - start] = 1
            units.assemble()
            solutions = units.duplicate()
            try:
                solve_columns(self._ksp, units, solutions)
                trace += solutions.getDenseArray()[mine - first, mine - start].sum()
            finally:
                units.destroy()
                solutions.destroy()
        total = complex(self._trace_factor * self._lattice.sum(trace))
        return complex(total.real) if self._real else total

    def close(self) -> None:
        """Destroy the factors."""
        if hasattr(self, "_factors"):
            self._factors.destroy()
        self._ksp.destroy()
        self._matrix.destroy()

    def _factorise(self, prefix: str) -> PETSc.Mat:
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        pc = self._ksp.getPC()
        pc.setType("lu")
        pc.setFactorSolverType("mumps")
        set_from_options(self._ksp)
        if pc.getType() != "lu" or pc.getFactorSolverType() != "mumps":
            raise InputError(f"-{prefix}pc_*: the determinant needs the LU factors of MUMPS")
        pc.setFactorSetUpSolverType()
        factors = pc.getFactorMatrix()
        factors.setOptionsPrefix(prefix)
        factors.setMumpsIcntl(33, 1)
        if self._name == "D":
            # Its diagonal is of no use for pivots, so it needs full pivoting and the room for that.
            factors.setMumpsCntl(1, 0.5)
            factors.setMumpsIcntl(14, 400)
        self._ksp.setUp()
        # After a failure MUMPS still offers a plausible determinant.
        if (status := factors.getMumpsInfog(1)) < 0:
            factors.destroy()
            cause = f"{self._name} is singular" if status in (-6, -10) else "it may lack memory"
            raise ConvergenceError(
                f"MUMPS could not factorise {self._name}: INFOG(1) = {status}; {cause}"
            )
        return factors
