"""The analysis of a canonical run: each estimator on its chains, and then their comparison."""

from collections import Counter
from collections.abc import Sequence
from importlib import import_module

import numpy as np

from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.results.notation import with_error
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.io.store.ladders import COUPLING
from dos_petsc.methods import signs
from dos_petsc.methods.canonical import compare, plan
from dos_petsc.methods.canonical.moments import insertion_series
from dos_petsc.model.by_coupling import join_analyses, split_tables

_CARRYING_SIGNS = ("ffa", "llr", "histogram")


def analyze(samples: Samples) -> Analysis:
    """Every estimator's tables. In an unfinished run, what has no samples yet is unresolved."""
    run, analysis = samples.run, Analysis()
    for name, stage in plan.stages(run).items():
        if stage not in samples.stages:
            analysis.warnings.append(f"{name}: its chains have not started yet")
            continue
        chains = samples.stages[stage]
        if name != "spectral" and signs.any_negative(chains):  # which has a check of its own
            if name not in _CARRYING_SIGNS:
                analysis.warnings.append(
                    f"{name}: no results, since the determinant is negative on some "
                    f"configurations. That sign is carried by {', '.join(_CARRYING_SIGNS)}."
                )
                continue
            analysis.warnings.append(f"{name}: {signs.warning(chains)}")
            chains = signs.times_sign(chains, insertion_series(run, chains).values())
        part = _by_estimator(name, run, chains)
        for section, tables in part.tables.items():
            analysis.tables.setdefault(section, {}).update(tables)
        analysis.diagnostics |= part.diagnostics
        analysis.warnings += part.warnings
        analysis.unresolved += part.unresolved
    couplings = run.model.couplings
    if couplings is None or run.report_couplings is None:
        verdict = _compared(analysis)
        _coexistence_as_warning(analysis)
    else:
        parts = split_tables(analysis, couplings.name)
        verdicts = {value: _compared(part) for value, part in parts.items()}
        verdict = join_analyses(verdicts, couplings)
        votes = Counter(verdicts[one].best for one in run.report_couplings if one in verdicts)
        verdict.best = max(votes, key=votes.__getitem__, default=None)
    analysis.best = verdict.best
    analysis.warnings += verdict.warnings
    return analysis


def _by_estimator(name: str, run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """One that cannot reweight is given the chains of each coupling in turn.

    Its diagnostics are then under `NAME_by_coupling`, with an entry for each.
    """
    estimator = import_module(f"{__package__}.estimators.{name}.analysis")
    couplings = run.model.couplings
    if name in plan.REWEIGHTING or couplings is None or run.report_couplings is None:
        whole: Analysis = estimator.analyze(run, chains)
        return whole
    parts = {}
    for value in couplings.values:
        own = [chain for chain in chains if chain.parameters.get(COUPLING, value) == value]
        if any(chain.series for chain in own):  # one that was just added may have none yet
            parts[value] = estimator.analyze(run.at(value), own)
    joined = join_analyses(parts, couplings)
    entries = [{couplings.name: value, **part.diagnostics} for value, part in parts.items()]
    joined.diagnostics[f"{name}_by_coupling"] = entries
    return joined


def _coexistence_as_warning(analysis: Analysis) -> None:
    """Only a run whose tables have a column for the coupling has the table `coexistence`."""
    for estimator, table in analysis.tables.pop("coexistence", {}).items():
        name = next(iter(table))
        if len(coupling := np.asarray(table[name])):
            numbers = ", ".join(
                f"{key} = {with_error(one.value[0], one.total_error[0])}"
                for key in ("mu", "n_low", "n_high")
                if isinstance(one := table[key], Estimates)
            )
            analysis.warnings.append(
                f"{estimator}: mu(N) falls, and two phases coexist at {numbers}. For the table "
                f"`coexistence`, give the coupling as a list: {name} = [{coupling[0]:.10g}]."
            )


def _compared(analysis: Analysis) -> Analysis:
    canonical = analysis.tables.get("canonical", {})
    return Analysis(warnings=compare.disagreements(canonical), best=compare.best(canonical))
