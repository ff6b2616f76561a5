"""The analysis of `llr`: the slope of ln ρ in each interval, from where its searches end.

The end of a search is the mean of its λ, corrected to first order by the distance of its mean θ
from the midpoint: k = ⟨λ⟩ − 12 (⟨θ⟩ − θ_mid) / Δ², where ρ falls as e^{−kθ} in a width Δ. That is
the fit of `ffa` to one chain at ⟨λ⟩. So both go through one fit, and get the same errors and the
same treatment of curvature.
"""

from collections.abc import Sequence

from dos_petsc.estimates import Analysis
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.ffa.analysis import fit_chains


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """All sections under `llr`."""
    return fit_chains(run, chains, estimator="llr", fits="llr_fits")
