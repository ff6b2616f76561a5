"""One KSP for many right-hand sides, which petsc4py 3.18 does not offer."""

from dos_petsc.errors import ConvergenceError
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import cause


def solve_columns(ksp: PETSc.KSP, sources: PETSc.Mat, solutions: PETSc.Mat) -> None:
    """Solve for each column of a dense matrix: all at once if the KSP is a bare LU. Collective."""
    pc = ksp.getPC()
    if ksp.getType() == "preonly" and pc.getType() == "lu":
        try:
            ksp.setUp()
            pc.matApply(sources, solutions)
        except PETSc.Error as error:
            raise ConvergenceError(f"the LU factorisation failed: {cause(error)}") from None
        return
    solution, source = ksp.getOperators()[0].createVecs()
    try:
        for column in range(sources.getSize()[1]):
            source.setArray(sources.getDenseArray()[:, column])
            ksp.solve(source, solution)
            if ksp.getType() == "preonly" or ksp.getConvergedReason() <= 0:
                raise ConvergenceError(
                    f"the solver {ksp.getOptionsPrefix()} did not converge (KSP type "
                    f"{ksp.getType()}, reason {ksp.getConvergedReason()}); its default is exact"
                )
            solutions.getDenseArray()[:, column] = solution.array_r
    finally:
        source.destroy()
        solution.destroy()
