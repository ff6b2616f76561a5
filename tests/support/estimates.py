"""Estimates put together for tests."""

import numpy as np
from scipy import linalg

from dos_petsc.estimates import Estimates


def join(parts):
    """Estimates from independent chains, one after the other."""
    return Estimates(
        np.concatenate([part.value for part in parts]),
        linalg.block_diag(*(part.covariance for part in parts)),
        np.concatenate([part.systematic for part in parts]),
    )
