"""The sign of det D at imaginary μ, where it is real.

det D = det K, and γ₅-Hermiticity puts the eigenvalues of K that are not real into conjugate pairs.
So the sign is (−1)^n, with n the number of eigenvalues in the left half plane. Unless the mass is
far beyond the critical one these are few, and lie at the edge of the spectrum, where Arnoldi's
method finds them first. All calls are collective.
"""

import math
from typing import Any

import numpy as np

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc, SLEPc
from dos_petsc.runtime.settings import cause, choice, set_from_options, unwrapped_errors
from dos_petsc.solvers.determinant.exact import has_mumps, ln_det

PREFIX = "sign_"
DENSE_ROWS = 256
"""Up to this size of K, its dense determinant costs less than one eigenvalue."""
_FACTORISED_ROWS = 12288
"""Up to this size, a factorisation takes over where the eigenvalues do not settle the sign."""
_MOST_NEGATIVE = 24
_TOLERANCES = (1e-6, 1e-11)
"""Of the residual, over the diagonal of K. The second serves eigenvalues near the axis."""
_MARGIN = 1e3
"""K is not normal, so an eigenvalue may be off by many times its residual."""


def determinant_sign(dirac: FermionOperator) -> int:
    """+1 or −1, or ConvergenceError. `-sign_method exact|eigenvalues` overrides the choice."""
    if dirac.mu.real != 0:
        raise InputError(f"det D has a sign only at imaginary mu, not at {dirac.mu}")
    if dirac.is_gapped:
        return 1
    rows = dirac.components * dirac.lattice.volume // 2
    default = "exact" if rows <= DENSE_ROWS else "eigenvalues"
    if choice(PREFIX + "method", ("exact", "eigenvalues"), default) == "eigenvalues":
        if (negative := _count_negative(dirac)) is not None:
            return -1 if negative % 2 else 1
        if rows > DENSE_ROWS and (rows > _FACTORISED_ROWS or not has_mumps()):
            raise ConvergenceError(
                f"the sign of det D is unknown: over {_MOST_NEGATIVE} eigenvalues of K have a "
                f"negative real part, or one could not be placed. -{PREFIX}method exact factorises "
                f"K instead. {dirac.stall_advice}"
            )
    if rows <= DENSE_ROWS:
        phase = complex(np.linalg.slogdet(dirac.dense_schur())[0])
        return -1 if phase.real < 0 else 1
    return -1 if abs(ln_det(dirac).imag) > math.pi / 2 else 1


def _count_negative(dirac: FermionOperator) -> int | None:
    """Deflates the leftmost eigenvalue until that is positive. None if this fails.

    Each search starts from new noise, and so finds another copy of a degenerate eigenvalue.
    """
    found: list[Any] = []
    try:
        while len(found) <= _MOST_NEGATIVE:
            found.append(vector := dirac.matrix("K").createVecRight())
            for tolerance in dirac.diagonal**2 * np.array(_TOLERANCES):
                value = _leftmost(dirac, found[:-1], tolerance, vector)
                if not abs(value) <= _MARGIN * tolerance:
                    break
            else:
                return None
            if not value < 0:
                return len(found) - 1 if value > 0 else None
        return None
    finally:
        for vector in found:
            vector.destroy()


def _leftmost(dirac: FermionOperator, deflated: list[Any], tolerance: float, vector: Any) -> float:
    """The least real part of an eigenvalue, or NaN. `vector` gets its Schur vector."""
    lattice, matrix = dirac.lattice, dirac.matrix("K")
    vector.setArray(dirac.noise(Stream(len(deflated)), "sign", lattice.sites[lattice.even], 1))
    eps = SLEPc.EPS().create(matrix.getComm())
    try:
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        eps.setDimensions(nev=1, ncv=min(24, matrix.getSize()[0] - len(deflated)))
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(tol=tolerance, max_it=2000)
        eps.setInitialSpace([vector])
        if deflated:
            eps.setDeflationSpace(deflated)
        set_from_options(eps)
        try:
            with unwrapped_errors():
                eps.solve()
        except BaseException:
            eps.incRef()  # as in `solvers.eigenvalues`
            raise
        if eps.getConvergedReason() <= 0 or eps.getConverged() < 1:
            return math.nan
        return float(eps.getEigenpair(0, vector).real)
    except PETSc.Error as error:
        raise ConvergenceError(
            f"SLEPc found no sign of det D: {cause(error)}. Check the -{PREFIX} options"
        ) from None
    finally:
        eps.destroy()
