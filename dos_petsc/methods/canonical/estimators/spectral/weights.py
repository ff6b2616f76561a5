"""The weight that each chain gives to a configuration, up to the gauge action that all share.

    w[U] = mean over the chain's window of e^{λθ} W̄[U](θ)

θ is integrated out, so that chains in different intervals overlap. W̄ is the quarks' weight,
averaged over the six images of U under the centre and charge conjugation, which the gauge action
does not tell apart. That projects on Re Z_N[U] at triality zero, and removes the noise of the rest.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dos_petsc.errors import ConvergenceError
from dos_petsc.ffa.window import Window
from dos_petsc.methods.canonical.estimators.spectral.spectra import QuarkWeight, Reals

_ORDERS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 512)
_TOLERANCE = 1e-6
_BLOCK = 4096


def ln_averaged_weights(weight: QuarkWeight, theta: Reals) -> Reals:
    """ln W̄, shaped (configurations, angles). Conjugating the links is the same as θ → −θ."""
    parts = []
    for block in weight.blocks(_BLOCK):
        images = block.ln_in_sectors(np.concatenate([theta, -theta]))
        images = images.reshape(len(block), -1, len(theta))
        parts.append(_ln_sum(images) - np.log(images.shape[1]))
    return np.concatenate(parts)


def ln_chain_weights(weight: QuarkWeight, windows: Sequence[Window]) -> Reals:
    """ln w, shaped (configurations, windows). A window with equal edges fixes θ."""
    rows = np.arange(0, len(weight), 1 + len(weight) // 32)
    if weight.model.is_rooted:  # the hardest to integrate has its branch point closest to real θ
        rows = np.append(rows, weight.convergence_radii().argmin())
    trial = weight.rows(rows)
    result = np.empty((len(weight), len(windows)))
    for edges in {(window.lower, window.upper) for window in windows}:
        columns = [i for i, window in enumerate(windows) if (window.lower, window.upper) == edges]
        lambdas = np.array([windows[i].lam for i in columns])
        order = _sufficient_order(trial, edges, lambdas)
        result[:, columns] = _ln_integrals(weight, edges, lambdas, order)
    return result


def _sufficient_order(weight: QuarkWeight, edges: tuple[float, float], lambdas: Reals) -> int:
    """The first order of Gauss's rule that the next one confirms."""
    if edges[0] == edges[1]:
        return 1
    coarse = _ln_integrals(weight, edges, lambdas, _ORDERS[0])
    for order, next_order in pairwise(_ORDERS):
        fine = _ln_integrals(weight, edges, lambdas, next_order)
        if np.abs(fine - coarse).max() < _TOLERANCE:
            return order
        coarse = fine
    raise ConvergenceError(
        f"the weight of theta in [{edges[0]:.4g}, {edges[1]:.4g}] is too steep to integrate; "
        "use more canonical.intervals or smaller canonical.lambdas"
    )


def _ln_integrals(
    weight: QuarkWeight, edges: tuple[float, float], lambdas: Reals, order: int
) -> Reals:
    """ln w by Gauss's rule, shaped (configurations, lambdas)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    theta = edges[0] + (edges[1] - edges[0]) * (nodes + 1) / 2
    values = ln_averaged_weights(weight, theta) + np.log(weights / 2)
    return np.stack([_ln_sum(values + lam * theta) for lam in lambdas], axis=1)


def _ln_sum(values: Reals) -> Reals:
    """logsumexp over the second axis, for finite values: several times faster than SciPy's."""
    largest = values.max(axis=1)
    return np.asarray(largest + np.log(np.exp(values - largest[:, None]).sum(axis=1)))
