"""The growing half of a sparse reduced matrix's eigenvalues, by subspace iteration.

A mass parts the growing solutions from the decaying ones by a factor |ξ|² in each period, for the
largest ξ. So n columns, taken round the lattice a dozen times, span the growing ones. An LU
factorisation every few periods keeps them independent. P restricted to that span is a dense matrix
of size n, whose eigenvectors give the derivatives by the mass. Nothing here is collective.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import zgemm, zswap, ztrsm
from scipy.linalg.lapack import zgetrf

from dos_petsc.fermions.contract import Matrix
from dos_petsc.fermions.sparse import SparseTransfer

LARGEST_SPREAD = 11.0
"""The e-folds that one period may span. Beyond them its product needs stabilising."""
_LEAK = 3e-10
"""How far P may take a unit vector out of the span."""
_ROUNDING = 1e-14
"""The leak that rounding leaves, before it grows with the periods of a step."""
_FIRST_SPREAD = 32.0
"""The most e-folds that the first step may span, which must stay below those of a double."""
_MOST_PERIODS = 60
"""By then the dense factors, whose cost grows only as ln 1/m, would have been cheaper."""
_TOLERANCE = 5e-8
"""The largest bound on a relative error that passes. True errors are ten times smaller or more."""


def growing_modes(
    transfer: SparseTransfer, eigenpairs: Callable[[Matrix], tuple[Matrix, Matrix]]
) -> tuple[Matrix, Matrix] | None:
    """ln ξ and ∂ ln ξ / ∂m, or None if this way is too slow or too coarse for these links."""
    graph = _growing_span(transfer) if transfer.spread < LARGEST_SPREAD else None
    if graph is None:
        return None
    restricted = np.eye(transfer.size, dtype=complex, order="F")
    transfer.advance(restricted, graph.copy("F"), 1)
    values, vectors = eigenpairs(restricted)
    if not np.abs(values).min() > 1:
        return None
    rates, error = transfer.rates(vectors, zgemm(1.0, graph, vectors), values)
    return (-np.log(-values), rates) if error < _TOLERANCE else None


def _growing_span(transfer: SparseTransfer) -> Matrix | None:
    """The matrix Z that gives the bottom half of any growing solution from its top half."""
    size = transfer.size
    top, bottom = np.eye(size, dtype=complex, order="F"), np.zeros((size, size), complex, "F")
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((2, size))).T
    periods, total, leak = math.floor(_FIRST_SPREAD / max(transfer.spread, 3.0)), 0, math.inf
    while True:
        transfer.advance(top, bottom, periods)
        total += periods
        top, swaps, _ = zgetrf(top, overwrite_a=1)
        growth = np.log(np.abs(top.diagonal()).max()) / periods
        bottom = ztrsm(1.0, top, bottom, side=1, overwrite_b=1)
        bottom = ztrsm(1.0, top, bottom, side=1, lower=1, diag=1, overwrite_b=1)
        for column in reversed(range(size)):
            zswap(bottom[:, column], bottom[:, swaps[column]])
        before, leak = leak, _leak(transfer, bottom, probes)
        if leak < _LEAK:
            return bottom
        if not leak < min(before, 1.0):
            return None
        decay = -math.log(leak) / total
        needed = math.ceil(math.log(leak / _LEAK) / decay)
        if total + needed > _MOST_PERIODS:
            return None
        # Rounding grows by growth − decay / 2 e-folds a period, and limits what a step can gain.
        periods = max(1, min(needed, round(math.log(leak / _ROUNDING) / (growth + decay / 2))))
        top[:] = 0
        np.fill_diagonal(top, 1)


def _leak(transfer: SparseTransfer, graph: Matrix, probes: Matrix) -> float:
    """How far P takes vectors of unit length out of the span."""
    top, bottom = probes.copy("F"), zgemm(1.0, graph, probes)
    transfer.advance(top, bottom, 1)
    return float(np.linalg.norm(bottom - zgemm(1.0, graph, top)) / np.linalg.norm(probes))
