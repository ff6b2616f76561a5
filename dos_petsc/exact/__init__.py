"""Closed forms for free fields and one dimension, for any species of staggered or Wilson quark.

They share no numerical code with what they check. `canonical`, `ensemble` and `grand_canonical`
make the results of the methods of those names; the formulas are in `dispersion`, `free`,
`one_dimension`, `thirring` and `modes`.
"""

from dos_petsc.estimates import Analysis
from dos_petsc.exact import canonical, ensemble, grand_canonical
from dos_petsc.io.runfile import Run
from dos_petsc.model.by_coupling import join_analyses

__all__ = ["solve"]


def solve(run: Run) -> Analysis:
    """The results of `run` under the estimator `exact`, or `InputError` if no formula is known."""
    couplings, listed = run.model.couplings, run.report_couplings
    if couplings is not None and listed is not None:
        joined = join_analyses({value: solve(run.at(value)) for value in listed}, couplings)
        joined.best = "exact"
        return joined
    if run.method == "grand_canonical":
        return grand_canonical.solve(run)
    return canonical.solve(run) if run.method == "canonical" else ensemble.solve(run)
