"""The `spectral` estimator: every Z_N and the density, from the eigenvalues that chains stored."""

from collections.abc import Sequence

from dos_petsc.errors import ConvergenceError
from dos_petsc.estimates import Analysis, Table
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.estimators.spectral import free
from dos_petsc.methods.canonical.estimators.spectral.dynamic import Reweighted
from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import largest_needed
from dos_petsc.methods.canonical.estimators.spectral.samples import collect
from dos_petsc.methods.canonical.estimators.spectral.stored.action_check import check_action
from dos_petsc.methods.canonical.estimators.spectral.stored.copies import without_copies
from dos_petsc.methods.canonical.estimators.spectral.stored.sectors import sector_warnings
from dos_petsc.methods.canonical.sums.tables import canonical_table, derived_tables, sum_warnings

NAME = "spectral"


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """All sections under `spectral`. Chains that have no spectrum yet are passed over."""
    model, settings, edges = run.model, plan.settings(run), plan.edges(run)
    warnings: list[str] = []
    if model.is_stored:
        chains, warnings = without_copies(run, chains)
    samples = collect(run, chains)
    if samples is None:
        return Analysis(warnings=["spectral: no spectrum has been measured yet"])
    analysis = Analysis(best=NAME)
    if model.is_stored:
        analysis.diagnostics["schwinger_dyson"], of_action = check_action(model, chains)
        warnings += of_action + sector_warnings(samples.weight, run.gauge.theta)
    largest = largest_needed(samples.weight, settings.max_n, settings.mu)
    tables: dict[str, Table] = {}
    if model.is_free:
        weight = samples.weight.rows(slice(1))
        sums = free.canonical_sums(weight, largest)
        ln_rho = free.density(weight, edges)
        tables["lee_yang"] = free.zeros(weight)
        warnings += free.rounding_warnings(sums, settings.max_n)
    else:
        try:
            ensemble = Reweighted(samples)
        except ConvergenceError as error:  # the other estimators of the run still stand
            return Analysis(warnings=[f"spectral: no results, because {error}"])
        sums, tables["spectral_quality"] = ensemble.canonical_sums(largest, settings.max_n)
        ln_rho = ensemble.density(edges)
        warnings += ensemble.warnings
    analysis.warnings = [f"spectral: {text}" for text in warnings + sum_warnings(run, sums)]
    tables["canonical"] = canonical_table(run, sums)
    tables["density"] = {"x": edges, "ln_rho": ln_rho}
    for section, table in {**derived_tables(run, sums), **tables}.items():
        analysis.tables[section] = {NAME: table}
    return analysis
