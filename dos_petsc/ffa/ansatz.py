"""A smooth function as one Legendre series in each interval, from few free parameters.

    f(x) = Σ_l c_il P_l(t),    with t from −1 to 1 across interval i, and l < TERMS.

An interval's leading coefficient is *free*, which means fitted to its own samples: the slope of
ln ρ, or the mean of an insertion. The higher ones are interpolated: they are those of the
polynomial that has the leading coefficients of the neighbours as well. That removes the bias of
straight pieces and adds next to no noise. Where the samples are more precise than the
interpolation, higher coefficients are free too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import sparse

from dos_petsc.ffa.intervals import TERMS
from dos_petsc.stats.statistics import Floats

Mask = NDArray[np.bool_]

NEIGHBOURS = 3  # on each side
LEAST_WIDTH = 0.3  # a neighbour narrower than this part of an interval would only bring it noise
NEGLIGIBLE = 0.3  # a bias below this part of the statistical error is left to `systematic`
REMAINDER = 0.01  # the terms above those that the neighbours give, as a part of their last two
SIGNIFICANT = 4.5  # standard deviations by which a moment must contradict the neighbours


@dataclass(frozen=True)
class Ansatz:
    """How the coefficients (intervals, TERMS) of one function follow from those that are free."""

    edges: Floats
    mirrors: tuple[int, int]
    """At each end: 1 if the function is even about it, -1 if odd, 0 if nothing is known."""
    leading: int
    """The degree that is free in every interval: 1 for ln rho, 0 for an insertion."""

    @cached_property
    def interpolation(self) -> sparse.csr_matrix:
        """All coefficients from the leading ones, as a matrix on the flattened coefficients."""
        return self._from_neighbours(coarse=False)

    @cached_property
    def coarse_interpolation(self) -> sparse.csr_matrix:
        """The same with fewer neighbours. The difference estimates the interpolation's bias."""
        return self._from_neighbours(coarse=True)

    def leading_only(self) -> Mask:
        """The mask in which only the leading coefficients are free."""
        return np.tile(np.arange(TERMS) == self.leading, (len(self.edges) - 1, 1))

    def expansion(self, free: Mask, coarse: bool = False) -> sparse.csr_matrix:
        """The matrix that makes all coefficients from the free ones."""
        flat = free.ravel().astype(float)
        interpolation = self.coarse_interpolation if coarse else self.interpolation
        return sparse.csr_matrix(sparse.diags(flat) + sparse.diags(1 - flat) @ interpolation)[
            :, flat > 0
        ]

    def free_coefficients(self, coefficients: Floats, pulls: Floats, errors: Floats) -> Mask:
        """Which coefficients the samples determine better than the neighbours do.

        `pulls` are how many standard deviations each moment is from its interpolation, and
        `errors` are the statistical errors that the coefficients would have if they were free.
        """
        free = self.leading_only()
        bias = np.abs(
            (self.interpolation - self.coarse_interpolation) @ coefficients.ravel()
        ).reshape(free.shape)
        for i in range(len(free)):
            # The neighbours know nothing above this degree, where the series may fall slowly.
            top = self.leading + len(self._stencil(i, coarse=False)) - 1
            bias[i, -1] = REMAINDER * np.linalg.norm(bias[i, max(top - 1, 0) : top + 1])
            for last in range(self.leading, TERMS - 1):
                noise = np.linalg.norm(errors[i, self.leading : last + 1])
                # Where one moment contradicts the neighbours, they are no guide to the next two.
                contradicted = np.any(
                    np.abs(pulls[i, max(last - 1, self.leading + 1) :]) > SIGNIFICANT
                )
                contradicted |= (
                    min(len(free), top + 1 - self.leading) <= 2 and last < self.leading + 2
                )
                if not (
                    contradicted or np.linalg.norm(bias[i, last + 1 :]) > NEGLIGIBLE * noise > 0
                ):
                    break
                free[i, last + 1] = True
        return free

    def _from_neighbours(self, coarse: bool) -> sparse.csr_matrix:
        count = len(self.edges) - 1
        nodes, weights = legendre.leggauss(TERMS)
        project = (
            legendre.legvander(nodes, TERMS - 1).T * weights * (np.arange(TERMS) + 0.5)[:, None]
        )
        rows, columns, entries = [], [], []
        for i in range(count):
            stencil = self._stencil(i, coarse)
            ends = np.array([(lower, upper) for lower, upper, _, _ in stencil.values()])
            points = ends.mean(axis=1)[:, None] + np.diff(ends) / 2 * nodes
            scaled = 2 * (points - ends.min()) / np.ptp(ends) - 1
            basis = legendre.legvander(scaled, self.leading + len(stencil) - 1)[..., self.leading :]
            local = project @ basis  # (interval, local degree, polynomial)
            block = local[list(stencil).index(i)] @ np.linalg.inv(local[:, self.leading])
            for column, (_, _, source, sign) in zip(block.T, stencil.values(), strict=True):
                rows.append(i * TERMS + np.arange(self.leading, TERMS))
                columns.append(np.full(TERMS - self.leading, source * TERMS + self.leading))
                entries.append(sign * column[self.leading :])
        index = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_matrix((np.concatenate(entries), index), shape=(count * TERMS,) * 2)

    def _stencil(self, centre: int, coarse: bool) -> dict[int, tuple[float, float, int, int]]:
        """The intervals around one, by position."""
        images = {j: self._image(j) for j in range(centre - NEIGHBOURS, centre + NEIGHBOURS + 1)}
        least = LEAST_WIDTH * (self.edges[centre + 1] - self.edges[centre])
        found = {j: image for j, image in images.items() if image and image[1] - image[0] > least}
        farthest = max(abs(j - centre) for j in found)
        reach = max(farthest - 1, 0) if coarse else farthest
        return {j: image for j, image in found.items() if abs(j - centre) <= reach}

    def _image(self, position: int) -> tuple[float, float, int, int] | None:
        """An interval or its mirror image: its ends, the original, and the coefficient's sign."""
        count = len(self.edges) - 1
        if 0 <= position < count:
            return self.edges[position], self.edges[position + 1], position, 1
        above = position >= count
        parity = self.mirrors[above]
        inner = self._image((2 * count if above else 0) - 1 - position) if parity else None
        if inner is None:
            return None
        lower, upper, source, sign = inner
        wall = self.edges[-1 if above else 0]
        return 2 * wall - upper, 2 * wall - lower, source, sign * parity * (-1) ** self.leading
