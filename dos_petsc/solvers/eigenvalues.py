"""The ends of a Hermitian matrix's spectrum, from SLEPc."""

from typing import Literal

import numpy as np

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.runtime.engine import PETSc, SLEPc
from dos_petsc.runtime.settings import cause, set_from_options, unwrapped_errors

_ENDS = {"smallest": SLEPc.EPS.Which.SMALLEST_REAL, "largest": SLEPc.EPS.Which.LARGEST_REAL}


def extreme_eigenvalue(
    matrix: PETSc.Mat, which: Literal["smallest", "largest"], prefix: str = "extreme_"
) -> float:
    """The smallest or largest eigenvalue, with its sign, of a Hermitian `matrix`. Collective.

    The matrix may be assembled or backed by the kernels. The result depends on it alone, and not
    on earlier calls. Raises ConvergenceError rather than give a value that has not converged.
    """
    if which not in _ENDS:
        raise InputError(f"which = {which!r}: give 'smallest' or 'largest'")
    start = _start_vector(matrix)
    eps = SLEPc.EPS().create(matrix.getComm())
    try:
        eps.setOptionsPrefix(prefix)
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(_ENDS[which])
        eps.setDimensions(nev=1, ncv=min(24, matrix.getSize()[0]))
        # A relative test could never be met where an eigenvalue passes through zero.
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(tol=1e-8, max_it=20000)
        eps.setInitialSpace([start])
        set_from_options(eps)
        try:
            with unwrapped_errors():
                eps.solve()
        except BaseException:
            # SLEPc cannot destroy a solver that was interrupted, and its error would hide ours.
            eps.incRef()
            raise
        if eps.getConvergedReason() <= 0 or eps.getConverged() < 1:
            raise ConvergenceError(
                f"the {which} eigenvalue did not converge in {eps.getIterationNumber()} restarts; "
                f"raise -{prefix}eps_max_it or -{prefix}eps_ncv"
            )
        values = [eps.getEigenvalue(index).real for index in range(eps.getConverged())]
        return float(min(values) if which == "smallest" else max(values))
    except PETSc.Error as error:
        raise ConvergenceError(
            f"SLEPc found no {which} eigenvalue: {cause(error)}. Check the -{prefix} options"
        ) from None
    finally:
        eps.destroy()
        start.destroy()


def _start_vector(matrix: PETSc.Mat) -> PETSc.Vec:
    """Fixed noise. A regular vector can be orthogonal to the wanted mode on symmetric links."""
    vector = matrix.createVecRight()
    first, last = vector.getOwnershipRange()
    vector.setArray(np.random.default_rng(first).standard_normal(2 * (last - first)).view(complex))
    return vector
