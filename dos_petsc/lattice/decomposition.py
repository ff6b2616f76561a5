"""Cuts a lattice into one box for each rank."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError

Indices = NDArray[np.int64]


def site_index(coordinates: Indices, shape: Sequence[int]) -> Indices:
    """The global index, with the first direction fastest. Coordinates wrap around."""
    index: Indices = (coordinates % np.array(shape)) @ np.cumprod([1, *shape[:-1]])
    return index


def site_coordinates(sites: Indices, shape: Sequence[int]) -> Indices:
    """The inverse of `site_index`."""
    return np.stack(np.unravel_index(sites, tuple(shape), order="F"), axis=-1)


def _automatic_grid(shape: Sequence[int], ranks: int) -> list[int]:
    """The number of ranks along each direction.

    Each cut keeps as many vector lanes as it can. Among equals it spares the first direction, and
    takes the longest local extent.
    """
    grid = [1] * len(shape)
    while ranks > 1:
        factor = max(p for p in range(2, ranks + 1) if ranks % p == 0 and _is_prime(p))
        room = [extent // parts for extent, parts in zip(shape, grid, strict=True)]
        direction = max(
            range(len(shape)),
            key=lambda d: (
                room[d] >= factor,
                _lanes_left(shape, grid, d),
                d > 0,
                shape[d] % (grid[d] * factor) == 0,
                room[d],
                d,
            ),
        )
        grid[direction] *= factor
        ranks //= factor
    return grid


def _lanes_left(shape: Sequence[int], grid: Sequence[int], cut: int) -> int:
    """The lanes that factors of two in the uncut extents fill, after a cut in this direction.

    They count up to the widest vectors' 16, so that the grid does not depend on the processor.
    """
    uncut = math.prod(n for d, n in enumerate(shape) if grid[d] == 1 and d != cut)
    return math.gcd(uncut, 2 * 16) // 2  # half of the translations change parity


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))


class Decomposition:
    """A grid of boxes, whose extents differ by at most one. Ranks are numbered as sites are."""

    def __init__(self, shape: Sequence[int], ranks: int, grid: Sequence[int] | None) -> None:
        self.shape = tuple(shape)
        self.grid = tuple(_automatic_grid(shape, ranks) if grid is None else grid)
        if len(self.grid) != len(shape) or min(self.grid) < 1 or math.prod(self.grid) != ranks:
            raise InputError(
                f"lattice.grid = {list(self.grid)} must give the parts in each of the "
                f"{len(shape)} directions, and multiply to the lattice's {ranks} ranks."
            )
        pairs = list(zip(shape, self.grid, strict=True))
        if math.prod(extent // parts for extent, parts in pairs) < 2:
            raise InputError(
                f"a lattice of shape {list(shape)} cannot be cut into {list(self.grid)} parts: "
                "each rank needs even and odd sites. Lower lattice.ranks, or set lattice.grid."
            )
        self._cuts = [np.arange(parts + 1) * extent // parts for extent, parts in pairs]

    def place(self, rank: int) -> Indices:
        """A rank's coordinates in the grid."""
        return site_coordinates(np.array(rank), self.grid)

    def box(self, rank: int) -> list[Indices]:
        """The coordinates that a rank holds in each direction."""
        places = zip(self._cuts, self.place(rank), strict=True)
        return [np.arange(cuts[place], cuts[place + 1]) for cuts, place in places]

    def sites(self, rank: int) -> Indices:
        """A rank's sites, ascending."""
        corners = np.stack(np.meshgrid(*self.box(rank), indexing="ij"), axis=-1)
        return np.sort(site_index(corners, self.shape), axis=None)

    def owner(self, sites: Indices) -> Indices:
        """The rank that holds each site."""
        coordinates = site_coordinates(sites, self.shape)
        places = [
            np.searchsorted(cuts, coordinates[..., direction], side="right") - 1
            for direction, cuts in enumerate(self._cuts)
        ]
        return site_index(np.stack(places, axis=-1), self.grid)
