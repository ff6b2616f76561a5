"""The `spectral` estimator: every Z_N and the density, from the eigenvalues that chains stored."""

from collections.abc import Sequence

import numpy as np

from dos_petsc.errors import ConvergenceError
from dos_petsc.estimates import Analysis, Table
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.spectral import dynamic as spectral_dynamic
from dos_petsc.methods.canonical.estimators.spectral import free as spectral_free
from dos_petsc.methods.canonical.estimators.spectral.copies import without_copies
from dos_petsc.methods.canonical.estimators.spectral.polynomial import Reals
from dos_petsc.methods.canonical.estimators.spectral.samples import collect
from dos_petsc.methods.canonical.sums.tables import canonical_table, derived_tables

NAME = "spectral"


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """All sections under `spectral`. Chains that have no spectrum yet are passed over."""
    assert run.canonical is not None
    of_copies: list[str] = []
    if run.gauge.field == "files":
        chains, of_copies = without_copies(run, chains)
    samples = collect(run, chains)
    if samples is None:
        return Analysis(warnings=["spectral: no spectrum has been measured yet"])
    edges = _edges(run)
    analysis = Analysis(best=NAME)
    tables: dict[str, Table] = {}
    if run.gauge.field == "free":
        sums = spectral_free.canonical_sums(run, samples)
        ln_rho = spectral_free.density(run, samples, edges)
        tables["lee_yang"] = spectral_free.zeros(run, samples)
    else:
        try:
            ensemble = spectral_dynamic.Reweighted(run, samples)
        except ConvergenceError as error:  # the other estimators of the run still stand
            return Analysis(warnings=[f"spectral: no results, because {error}"])
        sums, tables["spectral_quality"] = ensemble.canonical_sums()
        ln_rho = ensemble.density(edges)
        analysis.warnings = [f"spectral: {text}" for text in of_copies + ensemble.warnings]
    tables["canonical"] = canonical_table(run, sums)
    tables["density"] = {"x": edges, "ln_rho": ln_rho}
    for section, table in {**derived_tables(run, sums), **tables}.items():
        analysis.tables[section] = {NAME: table}
    return analysis


def _edges(run: Run) -> Reals:
    assert run.canonical is not None
    if isinstance(run.canonical.intervals, int):
        return np.linspace(0, run.theta_max, run.canonical.intervals + 1)
    return np.array(run.canonical.intervals)
