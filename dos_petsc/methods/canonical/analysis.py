"""The analysis of a canonical run: each estimator on its chains, and then their comparison."""

from importlib import import_module

from dos_petsc.estimates import Analysis
from dos_petsc.io.store import Samples
from dos_petsc.methods.canonical import compare, plan


def analyze(samples: Samples) -> Analysis:
    """Every estimator's tables. In an unfinished run, what has no samples yet is unresolved."""
    analysis = Analysis()
    for name, stage in plan.stages(samples.run).items():
        if stage not in samples.stages:
            analysis.warnings.append(f"{name}: its chains have not started yet")
            continue
        estimator = import_module(f"{__package__}.estimators.{name}.analysis")
        part: Analysis = estimator.analyze(samples.run, samples.stages[stage])
        for section, tables in part.tables.items():
            analysis.tables.setdefault(section, {}).update(tables)
        analysis.diagnostics |= part.diagnostics
        analysis.warnings += part.warnings
    canonical = analysis.tables.get("canonical", {})
    analysis.best = compare.best(canonical)
    analysis.warnings += compare.disagreements(canonical)
    return analysis
