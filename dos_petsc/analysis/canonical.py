"""The analysis of a canonical run: each estimator on its chains, and then their comparison."""

from collections.abc import Callable, Sequence
from functools import partial

from dos_petsc.analysis import (
    canonical_compare,
    canonical_ffa,
    canonical_histogram,
    canonical_plan,
    number,
    spectral,
)
from dos_petsc.estimates import Analysis
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, Samples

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
    for name, stage in canonical_plan.stages(samples.run).items():
        if stage not in samples.stages:
            analysis.warnings.append(f"{name}: its chains have not started yet")
            continue
        part = ESTIMATORS[name](samples.run, samples.stages[stage])
        for section, tables in part.tables.items():
            analysis.tables.setdefault(section, {}).update(tables)
        analysis.diagnostics |= part.diagnostics
        analysis.warnings += part.warnings
    canonical = analysis.tables.get("canonical", {})
    analysis.best = canonical_compare.best(canonical)
    analysis.warnings += canonical_compare.disagreements(canonical)
    return analysis
