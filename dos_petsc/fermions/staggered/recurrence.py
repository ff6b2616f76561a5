"""The reduced matrix of staggered quarks as a sparse recurrence in time.

In temporal gauge, with H_t the spatial hops of slice t, Dψ = 0 reads

    ψ(t + 1) = ψ(t − 1) − 2 (m + H_t) ψ(t),

so a state is (ψ(0), ψ(−1)): Gibbs, Phys. Lett. B172 (1986) 53.

The derivatives by the mass follow from those of the factors in transfer.py, written in the basis of
the growing eigenvectors. With e_t and o_t their even and odd sites on slice t, as columns,

    ∂ ln ξ_i / ∂m = −Σ_{odd t} (G_t⁻¹ Y_t)_ii,      Y_t = 2m Σ_{s ≤ t} e_s† e_s,
    G_t = (e_t† e_t + e_{t+1}† e_{t+1}) / 4 + m (o_t† e_{t+1} − e_t† o_{t+1}) / 2.

G is the pivot X in that basis, and so positive. The sum over earlier periods is a geometric series.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import zherk
from scipy.linalg.lapack import zpotrf

from dos_petsc.fermions.contract import Matrix
from dos_petsc.kernels.library import address, load, panel


class Recurrence:
    """A `SparseTransfer`. The sites of a slice are ordered with the even points of space first.

    `hops` holds the blocks of D to the `neighbours` (sites, hops) within each slice, and `forward`
    those to the next slice. They are shaped (slices, sites, [hops,] colours, colours).
    """

    def __init__(
        self,
        neighbours: NDArray[np.int32],
        hops: Matrix,
        forward: Matrix,
        mass: float,
        spread: float,
    ) -> None:
        self._slices, self._sites, self._colours, _ = forward.shape
        self.size, self.spread = self._sites * self._colours, spread
        # Only the straight line through time gives the highest power of z: a half for each link.
        self.ln_leading = -self._slices * self.size * math.log(2)
        self.signs = np.repeat([1.0, -1.0], self.size // 2)
        self._neighbours, self._mass = neighbours, mass
        self._kernels, self._work = load().c, panel(2 * self.size)
        lines = np.empty((self._slices + 1, *forward.shape[1:]), complex)
        lines[0] = np.eye(self._colours)
        for t, links in enumerate(forward):
            lines[t + 1] = lines[t] @ (2 * links)
        back = lines.conj().swapaxes(-1, -2)
        self._blocks = np.ascontiguousarray(-2 * lines[:-1, :, None] @ hops @ back[:-1, neighbours])
        self._closing = back[-1].copy()

    def advance(
        self, top: Matrix, bottom: Matrix, periods: int, history: Matrix | None = None
    ) -> None:
        """Multiply by a power of P, in place."""
        for half in (top, bottom):
            assert half.flags.f_contiguous
            assert half.shape == (self.size, top.shape[1])
        self._kernels.dos_recurrence(
            *(self._colours, *self._neighbours.shape, self._slices),
            *map(address, (self._neighbours, self._blocks, self._closing)),
            *(self._mass, periods, top.shape[1], address(top.T), address(bottom.T)),
            None if history is None else address(history),
            address(self._work),
        )

    def rates(self, top: Matrix, bottom: Matrix, values: Matrix) -> tuple[Matrix, float]:
        """∂ ln ξ / ∂m, and a bound on the worst relative error of a λ. Overwrites the vectors."""
        history = np.empty((self._slices + 1, 2, self.size, self.size // 2), complex)
        residuals = self._trace(top, bottom, values, history)
        even = [history[t, t % 2].T for t in range(self._slices + 1)]
        odd = [history[t, 1 - t % 2].T for t in range(self._slices + 1)]
        # Of all Hermitian matrices here, only the upper triangle is filled.
        squares = [zherk(0.25, part, trans=2) for part in even[:-1]]
        growth = np.outer(values, values.conj()).T
        squares.append(growth * squares[0])
        growth -= 1
        past = sum(squares[1:-1], squares[0])
        past *= np.reciprocal(growth, out=growth)
        sums, inverse = np.zeros(self.size, complex), np.empty(self.size)
        condition = np.ones(self.size)
        for t in range(1, self._slices, 2):
            past += squares[t - 1]
            past += squares[t]
            pivot = squares[t]
            pivot += squares[t + 1]
            self._add_upper(pivot, self._mass / 2, odd[t], even[t + 1])
            self._add_upper(pivot, -self._mass / 2, even[t], odd[t + 1])
            lengths = pivot.diagonal().real.copy()
            factor, failed = zpotrf(pivot, overwrite_a=1, clean=0)
            if failed:
                return sums, math.inf
            arrays: tuple[Any, ...] = (
                factor.T,
                1 / factor.diagonal(),
                past.T,
                sums,
                inverse,
                self._work,
            )
            self._kernels.dos_inverse_diagonals(self.size, *map(address, arrays))
            condition = np.maximum(condition, np.sqrt(lengths * inverse))
        return -8 * self._mass * sums, float(np.max(condition * (residuals + 1e-16 * condition)))

    def _add_upper(self, total: Matrix, factor: float, a: Matrix, b: Matrix) -> None:
        """total += factor a† b, on the diagonal and above it."""
        arrays: tuple[Any, ...] = (a.T, b.T, total.T, self._work)
        self._kernels.dos_upper_product(*a.shape, factor, *map(address, arrays))

    def _trace(
        self, top: Matrix, bottom: Matrix, values: Matrix, history: Matrix
    ) -> NDArray[np.float64]:
        """Fill in the slices of each eigenvector, and give its relative residual."""
        expected = top * values, bottom * values
        self.advance(top, bottom, 1, history)
        top -= expected[0]
        bottom -= expected[1]
        squares = _squared_lengths(top) + _squared_lengths(bottom)
        return np.asarray(np.sqrt(squares / _squared_lengths(expected[0])))


def _squared_lengths(columns: Matrix) -> NDArray[np.float64]:
    parts = columns.T.view(float)
    return np.asarray(np.einsum("ij,ij->i", parts, parts))
