"""Closed forms for free fields and for one dimension. They share no code with what they check."""

from dos_petsc.estimates import Analysis
from dos_petsc.exact import canonical, grand_canonical
from dos_petsc.io.runfile import Run

__all__ = ["solve"]


def solve(run: Run) -> Analysis:
    """The results of `run` under the estimator `exact`, or `InputError` if no formula is known."""
    if run.method == "grand_canonical":
        return grand_canonical.solve(run)
    return canonical.solve(run) if run.method == "canonical" else canonical.solve_ensemble(run)
