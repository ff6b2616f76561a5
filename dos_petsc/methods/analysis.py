"""From stored samples to estimates. Needs no PETSc."""

from importlib import import_module

from dos_petsc.errors import InputError, RunError
from dos_petsc.estimates import Analysis
from dos_petsc.io.store import Samples
from dos_petsc.methods.diagnostics import add_sampling
from dos_petsc.methods.unresolved import add_missing_reasons


def analyze(samples: Samples) -> Analysis:
    """What the run's method concludes, and how well its chains sampled."""
    method = import_module(f"{__package__}.{samples.run.method}.analysis")
    if samples.finished:
        analysis: Analysis = method.analyze(samples)
    else:
        analysis = Analysis(warnings=["It has no measurements yet."])
        if any(chain.series for chain in samples.stages.get("main", [])):
            try:
                analysis = method.analyze(samples)
            except (InputError, RunError) as error:
                analysis = Analysis(warnings=[f"It has too few measurements yet: {error}"])
        steps = sum(chain.steps for chains in samples.stages.values() for chain in chains)
        analysis.warnings.insert(
            0,
            f"This run is unfinished: these results come from the {steps} steps stored so far. "
            "The command that began it resumes it.",
        )
    add_sampling(analysis, samples)
    add_missing_reasons(analysis, samples.run)
    while_sampling = [text for session in samples.sessions for text in session["warnings"]]
    analysis.warnings = list(dict.fromkeys(analysis.warnings + while_sampling))
    return analysis
