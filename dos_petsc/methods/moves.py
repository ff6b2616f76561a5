"""How often each move beside the trajectory was tried and accepted, with warnings.

A move NAME has the series NAME_tried and NAME_accepted, with a row for each measured step. Chains
that an earlier version began have them only for their later steps, or not at all.
"""

from collections.abc import Sequence

import numpy as np

from dos_petsc.estimates import Analysis
from dos_petsc.io.store import ChainSamples, Samples

MOVES = (
    "centre",
    "winding",
    "reflection",
    "shift",
    "site",
    "rescaling",
    "line",
    "refinement",
    "exchange",
)
STUCK = 0.1
"""The share of its time in the favoured centre sector, below which a chain is stuck outside."""
LEAST_STEPS = 20  # fewer may lie outside that sector by chance
_PILOT_STAGES = ("pilot", "scouts")
"""The stored names of the pilot runs, which enter no result."""
_UNRECORDED_SITES = 32
"""Up to this volume, `[ensemble]` chains without a record of the centre move did make it."""


def add_moves(analysis: Analysis, samples: Samples) -> None:
    """Count the moves of the main stage under `sampling`, and warn of a missing centre move."""
    for move in MOVES:
        stage = samples.stages.get("main", [])
        counts = [_counts(chain, move) for chain in stage if f"{move}_tried" in chain.series]
        if counts:
            tried, accepted = map(sum, zip(*counts, strict=True))
            analysis.summaries["sampling"] |= {f"{move}_tried": tried, f"{move}_accepted": accepted}
    chains = [
        chain
        for name, stage in samples.stages.items()
        for chain in stage
        if name not in _PILOT_STAGES and "accepted" in chain.series
    ]
    if samples.run.model.is_dynamic and samples.run.model.symmetry.centre > 1:
        analysis.warnings += _centre_warnings(samples, chains)


def _counts(chain: ChainSamples, move: str) -> tuple[int, int]:
    """Tries and acceptances, over the steps for which both are known."""
    tried = chain.series[f"{move}_tried"]
    return int(tried.sum()), int(chain.series[f"{move}_accepted"][-len(tried) :].sum())


def _centre_warnings(samples: Samples, chains: Sequence[ChainSamples]) -> list[str]:
    """A move that is always rejected is no fault in itself: the other sectors may weigh nothing."""
    method = samples.run.method
    recorded = [chain for chain in chains if "centre_tried" in chain.series]
    warnings = []
    if untried := sum(not chain.series["centre_tried"].any() for chain in recorded):
        remedy = "Raise measurements, or lower -centre_every."
        if method == "grand_canonical":
            remedy = (
                "The larger the lattice, the rarer it is, and the largest have none. Raise "
                "measurements, or check the results against the canonical method."
            )
        warnings.append(
            f"The centre move was never tried in {untried} of {len(chains)} chains, so at high "
            f"temperature they may have missed a centre sector that counts. {remedy}"
        )
    if stuck := sum(map(_is_stuck, recorded)):
        warnings.append(
            "The centre move was seldom or never accepted into the sector that the quarks favour: "
            f"{stuck} of {len(chains)} chains lie outside it, so the results may be those of a "
            "wrong sector. Raise -centre_steps and hmc.thermalization, in a new folder."
        )
    large = samples.run.lattice.volume > _UNRECORDED_SITES
    if method == "grand_canonical" or (method == "ensemble" and large):
        without = sum(
            len(chain.series["accepted"]) - len(chain.series.get("centre_tried", ()))
            for chain in chains
        )
        if without:
            warnings.append(
                f"{without} measurements come from an earlier version, which made no centre move "
                "in such a run. At high temperature they may have missed a centre sector that "
                "counts. Run it again in a new folder."
            )
    return warnings


def _is_stuck(chain: ChainSamples) -> bool:
    """The count of acceptances cannot tell, as some reflections map a sector onto itself."""
    favoured = chain.series.get("centre_favoured", np.empty(0))
    return len(favoured) >= LEAST_STEPS and bool(favoured.mean() < STUCK)
