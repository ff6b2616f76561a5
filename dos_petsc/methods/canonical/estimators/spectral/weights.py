"""The weight that each chain gives to a configuration, up to the gauge action that all share.

Theta is integrated out, so that chains in different intervals overlap. A configuration also stands
for its six images under the centre and charge conjugation, which the gauge action does not tell
apart. That projects on real Z_N with N a multiple of 3, and removes the noise of all the rest.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dos_petsc.errors import ConvergenceError
from dos_petsc.methods.canonical.estimators.spectral.polynomial import (
    Reals,
    Spectra,
    ln_determinants,
)

CENTRE = 2 * np.pi / 3 * np.arange(3)
_ORDERS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 512)
_BLOCK = 4096


class Window(NamedTuple):
    """Theta between two edges with the weight e^{lam theta}. Equal edges fix it."""

    lower: float
    upper: float
    lam: float


def ln_symmetric_determinants(spectra: Spectra, flavors: int, theta: Reals) -> Reals:
    """ln of (det D)^f averaged over the images of each configuration; a column for each angle."""
    images = np.concatenate([CENTRE[:, None] + theta, CENTRE[:, None] - theta])
    result = np.empty((len(spectra.ln_scale), len(theta)))
    for start in range(0, len(result), _BLOCK):
        block = slice(start, start + _BLOCK)
        values = ln_determinants(spectra.rows(block), flavors, images.ravel())
        result[block] = _ln_sum(values.reshape(-1, *images.shape)) - np.log(len(images))
    return result


def ln_chain_weights(spectra: Spectra, flavors: int, windows: Sequence[Window]) -> Reals:
    """A row for each configuration and a column for each window."""
    count = len(spectra.ln_scale)
    trial = spectra.rows(slice(0, count, 1 + count // 32))
    result = np.empty((count, len(windows)))
    for edges in {window[:2] for window in windows}:
        columns = [index for index, window in enumerate(windows) if window[:2] == edges]
        lambdas = np.array([windows[index].lam for index in columns])
        order = _sufficient_order(trial, flavors, edges, lambdas)
        result[:, columns] = _ln_integrals(spectra, flavors, edges, lambdas, order)
    return result


def _sufficient_order(
    spectra: Spectra, flavors: int, edges: tuple[float, float], lambdas: Reals
) -> int:
    if edges[0] == edges[1]:
        return 1
    coarse = _ln_integrals(spectra, flavors, edges, lambdas, _ORDERS[0])
    for order, next_order in pairwise(_ORDERS):
        fine = _ln_integrals(spectra, flavors, edges, lambdas, next_order)
        if np.abs(fine - coarse).max() < 1e-6:
            return order
        coarse = fine
    raise ConvergenceError(
        f"the weight of theta in [{edges[0]:.4g}, {edges[1]:.4g}] is too steep to integrate; "
        "use more canonical.intervals or smaller canonical.lambdas"
    )


def _ln_integrals(
    spectra: Spectra, flavors: int, edges: tuple[float, float], lambdas: Reals, order: int
) -> Reals:
    """Gauss's rule for the mean of e^{lam theta} (det D)^f between the edges."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    theta = edges[0] + (edges[1] - edges[0]) * (nodes + 1) / 2
    values = ln_symmetric_determinants(spectra, flavors, theta) + np.log(weights / 2)
    return np.stack([_ln_sum(values + lam * theta) for lam in lambdas], axis=1)


def _ln_sum(values: Reals) -> Reals:
    """logsumexp over the second axis, for finite values: several times faster than SciPy's."""
    largest = values.max(axis=1)
    return np.asarray(largest + np.log(np.exp(values - largest[:, None]).sum(axis=1)))
