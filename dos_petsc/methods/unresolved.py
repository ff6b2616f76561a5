"""No unresolved value is left without a reason."""

from dos_petsc.estimates import Analysis, Estimates, Reason, Table, Unresolved
from dos_petsc.ffa.quality import first_bent
from dos_petsc.io.runfile import Run
from dos_petsc.model.by_coupling import split_table


def add_missing_reasons(analysis: Analysis, run: Run) -> None:
    """Where an estimator has given none, its samples were too few to say more."""
    analysis.unresolved = [one for one in analysis.unresolved if one.section in analysis.tables]
    given = {(one.section, one.estimator, one.coupling) for one in analysis.unresolved}
    remedy = "Add gauge.files" if run.model.is_stored else f"Raise {run.method}.measurements"
    text = f"The samples are too few, or unusable; see the warnings. {remedy} 4 times or more."
    couplings = run.model.couplings if run.report_couplings else None
    for section, tables in analysis.tables.items():
        for estimator, table in tables.items():
            parts: dict[float | None, Table] = {None: table}
            if couplings is not None:
                parts = dict(split_table(table, couplings.name).items())
            for value, part in parts.items():
                if (section, estimator, value) not in given and _lacks_a_value(part):
                    reason = _too_wide(analysis, estimator, run) or Reason("noise", text)
                    analysis.unresolved.append(Unresolved(section, estimator, *reason, value))
    for section, summary in analysis.summaries.items():
        if any(isinstance(one, Estimates) and not one.resolved[0] for one in summary.values()):
            analysis.unresolved.append(Unresolved(section, None, "noise", text))


def _too_wide(analysis: Analysis, estimator: str, run: Run) -> Reason | None:
    """The reason, if ln rho is far from straight in one of this estimator's intervals."""
    key = "fits" if estimator == "ffa" else f"{estimator}_fits"
    fits = analysis.diagnostics.get(key, [])
    if (first := first_bent(fits)) == len(fits):
        return None
    where = f"[{fits[first]['lower']:.4g}, {fits[first]['upper']:.4g}]"
    text = f"ln rho is too far from straight in {where}. Double {run.method}.intervals."
    return Reason("systematic", text)


def _lacks_a_value(table: Table) -> bool:
    return any(isinstance(one, Estimates) and not one.resolved.all() for one in table.values())
