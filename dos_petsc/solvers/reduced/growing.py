"""The growing half of a sparse reduced matrix's eigenvalues, by subspace iteration.

A mass parts the growing solutions from the decaying ones by a factor |ξ|² in each period, for the
largest ξ. So n columns, taken round the lattice a dozen times, span the growing ones. An LU
factorisation every few periods keeps them independent. P restricted to that span is a dense matrix
of size n, whose eigenvectors give the derivatives by the mass. Nothing here is collective.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import zgemm, zgemv
from scipy.linalg.lapack import dlaswp, zgetrf

from dos_petsc.fermions.contract import Matrix
from dos_petsc.fermions.sparse import SparseTransfer
from dos_petsc.kernels.library import address, load, panel
from dos_petsc.model.spread import LARGEST_PLAIN_SPREAD

Eigenpairs = Callable[[Matrix], tuple[Matrix, Matrix]]

_LEAK_TIMES_SIZE = 1e-6
"""How far P may take a unit vector out of the span, times n, since condition numbers grow as n."""
_LEAST_LEAK = 2e-10
"""That for a second attempt, and for matrices below `_SMALL`, where more periods cost little."""
_SMALL = 100
_ROUNDING = 2e-13
"""The leak that rounding leaves, before it grows with the periods of a step."""
_FIRST_SPREAD = 32.0
"""The most e-folds that the first step may span, which must stay below those of a double."""
_MOST_PERIODS = 60
"""By then the dense factors, whose cost grows only as ln 1/m, would have been cheaper."""
_TOLERANCE = 2e-7
"""The largest bound on a relative error that passes. True errors are under a twentieth of it."""


def growing_modes(transfer: SparseTransfer, eigenpairs: Eigenpairs) -> tuple[Matrix, Matrix] | None:
    """ln ξ and ∂ ln ξ / ∂m, or None if this way is too slow or too coarse for these links."""
    if not transfer.spread < LARGEST_PLAIN_SPREAD:
        return None
    first = [_LEAK_TIMES_SIZE / transfer.size] if transfer.size >= _SMALL else []
    for allowed in (*first, _LEAST_LEAK):
        if (graph := _growing_span(transfer, allowed)) is None:
            break
        if (found := _modes_in_span(transfer, graph, eigenpairs)) is not None:
            return found
    return None


def _modes_in_span(
    transfer: SparseTransfer, graph: Matrix, eigenpairs: Eigenpairs
) -> tuple[Matrix, Matrix] | None:
    restricted = np.eye(transfer.size, dtype=complex, order="F")
    transfer.advance(restricted, graph.copy("F"), 1)
    values, vectors = eigenpairs(restricted)
    del restricted
    if not np.abs(values).min() > 1:
        return None
    rates, error = transfer.rates(vectors, zgemm(1.0, graph, vectors), values)
    return (-np.log(-values), rates) if error < _TOLERANCE else None


def _growing_span(transfer: SparseTransfer, allowed: float) -> Matrix | None:
    """The matrix Z that gives the bottom half of any growing solution from its top half."""
    size = transfer.size
    graph = np.zeros((size, size), complex, "F")
    probes = np.exp(1j * np.outer([1.0, 2.0], np.arange(size) ** 2)).T  # as good as random
    periods, total, leak = math.floor(_FIRST_SPREAD / max(transfer.spread, 3.0)), 0, math.inf
    while True:
        graph, growth = _advanced(transfer, graph, periods)
        total += periods
        before, leak = leak, _leak(transfer, graph, probes)
        if leak < allowed:
            return graph
        if not leak < min(before, 1.0):
            return None
        decay = -math.log(leak) / total
        needed = math.ceil(math.log(leak / allowed) / decay)
        if total + needed > _MOST_PERIODS:
            return None
        # Rounding grows by growth − decay / 2 e-folds a period, and limits what a step can gain.
        periods = max(1, min(needed, round(math.log(leak / _ROUNDING) / (growth + decay / 2))))


def _advanced(transfer: SparseTransfer, graph: Matrix, periods: int) -> tuple[Matrix, float]:
    """Z some periods later, and roughly ln |largest λ|. The old Z is overwritten."""
    size = transfer.size
    top = np.eye(size, dtype=complex, order="F")
    transfer.advance(top, graph, periods)
    factors, swaps, _ = zgetrf(top, overwrite_a=1)
    order = dlaswp(np.arange(float(size))[:, None], swaps)[:, 0].astype(np.int64)
    with np.errstate(all="ignore"):
        inverse, later, work = 1 / factors.diagonal(), np.empty_like(graph), panel(size)
    arrays = (graph.T, factors.T, inverse, order, transfer.signs, later.T, work)
    load().c.dos_hermitian_quotient(size, *map(address, arrays))
    return later, float(np.log(np.abs(factors.diagonal()).max())) / periods


def _leak(transfer: SparseTransfer, graph: Matrix, probes: Matrix) -> float:
    """How far P takes vectors of unit length out of the span."""

    def bottom_of(top: Matrix) -> Matrix:
        return np.array([zgemv(1.0, graph, column) for column in top.T]).T

    top, bottom = probes.copy("F"), bottom_of(probes)
    transfer.advance(top, bottom, 1)
    return float(np.linalg.norm(bottom - bottom_of(top)) / np.linalg.norm(probes))
