"""The `spectral` estimator: every Z_N and the density, from the eigenvalues that chains stored."""

from collections.abc import Sequence

from dos_petsc.errors import ConvergenceError
from dos_petsc.estimates import Analysis, Estimates, Table, Unresolved
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.estimators.spectral import free
from dos_petsc.methods.canonical.estimators.spectral.dynamic import Reweighted
from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import largest_needed
from dos_petsc.methods.canonical.estimators.spectral.pool import Pool
from dos_petsc.methods.canonical.estimators.spectral.samples import collect
from dos_petsc.methods.canonical.estimators.spectral.signs import NegativeDeterminant
from dos_petsc.methods.canonical.estimators.spectral.spectra import QuarkWeight
from dos_petsc.methods.canonical.estimators.spectral.stored.action_check import check_action
from dos_petsc.methods.canonical.estimators.spectral.stored.copies import without_copies
from dos_petsc.methods.canonical.estimators.spectral.stored.sectors import sector_warnings
from dos_petsc.methods.canonical.sums.reasons import explain
from dos_petsc.methods.canonical.sums.tables import (
    CanonicalSums,
    canonical_table,
    derived_tables,
    sum_warnings,
)
from dos_petsc.model.by_coupling import join_analyses

NAME = "spectral"


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """All sections under `spectral`. Chains that have no spectrum yet are passed over."""
    model, settings = run.model, plan.settings(run)
    warnings: list[str] = []
    if model.is_stored:
        chains, warnings = without_copies(run, chains)
    try:
        samples = collect(run, chains)
    except NegativeDeterminant as error:
        if settings.estimators == (NAME,):
            raise
        return Analysis(warnings=[f"spectral: no results, because {error}"])
    if samples is None:
        return Analysis(warnings=["spectral: no spectrum has been measured yet"])
    diagnostics = {}
    if model.is_stored:
        diagnostics["schwinger_dyson"], of_action = check_action(model, chains)
        warnings += of_action + sector_warnings(samples.weight, run.gauge.theta)
    largest = largest_needed(samples.weight, settings.max_n, settings.mu)
    if model.is_free:
        analysis = _on_free_field(run, samples.weight.rows(slice(1)), largest)
    else:
        try:
            analysis = _at_every_coupling(run, Pool(samples, largest, plan.edges(run)))
        except ConvergenceError as error:  # the other estimators of the run still stand
            return Analysis(warnings=[f"spectral: no results, because {error}"])
    analysis.warnings = [f"spectral: {text}" for text in warnings + analysis.warnings]
    analysis.diagnostics, analysis.best = diagnostics, NAME
    return analysis


def _on_free_field(run: Run, weight: QuarkWeight, largest: int) -> Analysis:
    sums = free.canonical_sums(weight, largest)
    ln_rho = free.density(weight, plan.edges(run))
    warnings = free.rounding_warnings(sums, plan.settings(run).max_n)
    return _conclude(run, sums, ln_rho, {"lee_yang": free.zeros(weight)}, warnings)


def _at_every_coupling(run: Run, pool: Pool) -> Analysis:
    couplings = run.model.couplings
    if couplings is None or run.report_couplings is None:
        return _reweighted(run, Reweighted(pool, pool.couplings[0]))
    parts = {}
    for value in run.report_couplings:
        ensemble = Reweighted(pool, value)
        parts[value] = part = _reweighted(run.at(value), ensemble)
        if not ensemble.is_reached:
            remedy = f"add {couplings.text(value)} to {couplings.key}"
            if min(couplings.values) < value < max(couplings.values):
                remedy += ", or raise canonical.measurements"
            if run.model.is_stored:
                remedy = f"that needs an ensemble nearer to {couplings.text(value)}"
            part.warnings = [f"nothing is resolved, because no chain overlaps with it; {remedy}"]
            text = f"No chain overlaps with this coupling: {remedy}."
            part.unresolved = [
                Unresolved(section, NAME, "overlap", text)
                for section in part.tables
                if section != "spectral_quality"
            ]
            _make_unresolved(part)
    return join_analyses(parts, couplings)


def _reweighted(run: Run, ensemble: Reweighted) -> Analysis:
    sums, quality = ensemble.canonical_sums(plan.settings(run).max_n)
    tables = {"spectral_quality": quality}
    return _conclude(run, sums, ensemble.density(), tables, ensemble.warnings)


def _conclude(
    run: Run, sums: CanonicalSums, ln_rho: Estimates, own: dict[str, Table], warnings: list[str]
) -> Analysis:
    tables = derived_tables(run, sums) | own
    tables["canonical"] = canonical_table(run, sums)
    tables["density"] = {"x": plan.edges(run), "ln_rho": ln_rho}
    return Analysis(
        {section: {NAME: table} for section, table in tables.items()},
        warnings=warnings + sum_warnings(run, sums),
        unresolved=explain(run, NAME, sums, tables),
    )


def _make_unresolved(analysis: Analysis) -> None:
    """Even what holds by definition, such as ln Z_0 / Z_0 = 0, which would look like a result."""
    for tables in analysis.tables.values():
        for name, column in tables[NAME].items():
            if isinstance(column, Estimates):
                tables[NAME][name] = column.only(False)
