"""Where the blocks of each time slice lie among the entries of the assembled D."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.lattice.cells import neighbour_shifts, shifted
from dos_petsc.lattice.decomposition import site_coordinates

Indices = NDArray[np.intp]


class HopPlaces(NamedTuple):
    """Indices into the entries, shaped (slices, sites, [hops,] colours, colours)."""

    neighbours: NDArray[np.int32]
    """(sites, hops) within a slice, whose sites are ordered with the even points of space first."""
    spatial: Indices
    forward: Indices
    mirror: Indices
    """The entries of the transpose of D at the places of `forward`."""


def hop_places(
    shape: tuple[int, ...], sites: Indices, rows: Indices, columns: Indices
) -> HopPlaces:
    """`sites` lists the lattice in the order of D, whose entries lie at `rows` and `columns`."""
    size, volume = rows.max() + 1, len(sites) // shape[-1]
    colours = np.arange(size // len(sites))
    keys = rows * size + columns
    order = np.argsort(keys)
    first_row = len(colours) * np.argsort(sites)

    def blocks(onto: Indices, source: Indices) -> Indices:
        row = first_row[onto][..., None, None] + colours[:, None]
        column = first_row[source][..., None, None] + colours
        return np.asarray(order[np.searchsorted(keys[order], row * size + column)])

    points = np.arange(volume)
    points = np.argsort(site_coordinates(points, shape).sum(axis=1) % 2, kind="stable")
    # In an extent of 2 both hops reach the same site, and D holds their sum.
    hops = [hop for hop in range(2 * len(shape) - 2) if hop % 2 == 0 or shape[hop // 2] > 2]
    around = shifted(points, neighbour_shifts(len(shape)), shape)[:, hops]
    starts = volume * np.arange(shape[-1])[:, None]
    here = starts + points
    later = np.roll(here, -1, axis=0)
    return HopPlaces(
        np.ascontiguousarray(np.argsort(points)[around], dtype=np.int32),
        blocks(here[..., None], starts[..., None] + around),
        blocks(here, later),
        blocks(later, here).swapaxes(-1, -2),
    )
