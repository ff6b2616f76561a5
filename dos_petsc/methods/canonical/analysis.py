"""The analysis of a canonical run: each estimator on its chains, and then their comparison."""

from collections.abc import Callable, Sequence
from functools import partial

from dos_petsc.estimates import Analysis
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.methods.canonical import compare, plan
from dos_petsc.methods.canonical.estimators.ffa import analysis as canonical_ffa
from dos_petsc.methods.canonical.estimators.histogram import analysis as canonical_histogram
from dos_petsc.methods.canonical.estimators.number import analysis as number
from dos_petsc.methods.canonical.estimators.spectral import analysis as spectral

ESTIMATORS: dict[str, Callable[[Run, Sequence[ChainSamples]], Analysis]] = {
    "ffa": canonical_ffa.analyze,
    "number": number.analyze,
    "spectral": spectral.analyze,
    "llr": partial(canonical_ffa.analyze, estimator="llr"),
    "histogram": canonical_histogram.analyze,
}


def analyze(samples: Samples) -> Analysis:
    """Every estimator's tables. In an unfinished run, what has no samples yet is unresolved."""
    analysis = Analysis()
    for name, stage in plan.stages(samples.run).items():
        if stage not in samples.stages:
            analysis.warnings.append(f"{name}: its chains have not started yet")
            continue
        part = ESTIMATORS[name](samples.run, samples.stages[stage])
        for section, tables in part.tables.items():
            analysis.tables.setdefault(section, {}).update(tables)
        analysis.diagnostics |= part.diagnostics
        analysis.warnings += part.warnings
    canonical = analysis.tables.get("canonical", {})
    analysis.best = compare.best(canonical)
    analysis.warnings += compare.disagreements(canonical)
    return analysis
