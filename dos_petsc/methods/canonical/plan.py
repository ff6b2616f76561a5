"""Which chains a canonical run has. Sampling and analysis both go by this."""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import Run
from dos_petsc.io.runfile.schema import Canonical

SHARING = ("ffa", "number", "spectral")
"""The estimators that are served by one set of chains, at fixed values of lambda."""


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
