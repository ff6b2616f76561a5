"""Which chains a canonical run has. Sampling and analysis both go by this."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import Run
from dos_petsc.io.runfile.schema import Canonical
from dos_petsc.io.store.ladders import COUPLING, RUNGS, rungs_of
from dos_petsc.runner.chain import Parameters

Layout = Callable[[float | None], list[Parameters]]
"""Gives a stage's chains at one coupling, which is None if the run has no list of them."""

SHARING = ("ffa", "number", "spectral")
"""The estimators that are served by one set of chains, at fixed values of lambda."""
REWEIGHTING = ("spectral",)
"""Those that combine the chains of all couplings. The others report at each that is sampled."""


def settings(run: Run) -> Canonical:
    """The run's `[canonical]` table."""
    if run.canonical is None:
        raise InputError("the run file has no [canonical] table")
    return run.canonical


def edges(run: Run) -> NDArray[np.float64]:
    """The ends of the intervals of theta."""
    intervals = settings(run).intervals
    if isinstance(intervals, int):
        return np.linspace(0, run.model.symmetry.theta_max, intervals + 1)
    return np.array(intervals)


def stages(run: Run) -> dict[str, str]:
    """For each estimator that is asked for, the stage that holds its chains."""
    estimators = settings(run).estimators
    first = SHARING if estimators[0] in SHARING else estimators[:1]
    return {name: "main" if name in first else name for name in estimators}


def with_couplings(
    stored: Sequence[Parameters], couplings: Sequence[float], layout: Layout, exchange: bool
) -> list[Parameters]:
    """The stored chains of a stage, and then those of the couplings that it does not have yet.

    With `exchange`, the new couplings form ladders among themselves, one for each chain of the
    layout. The stored chains stay as they are, and so keep their samples.
    """
    present = {rung[COUPLING] for chain in stored for rung in rungs_of(chain)}
    new = [
        [{**parameters, COUPLING: coupling} for parameters in layout(coupling)]
        for coupling in sorted(set(couplings) - present)
    ]
    if exchange and len(new) > 1:
        return [*stored, *({RUNGS: list(rungs)} for rungs in zip(*new, strict=True))]
    return [*stored, *(chain for chains in new for chain in chains)]
