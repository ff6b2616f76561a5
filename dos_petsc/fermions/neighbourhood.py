"""What an assembled matrix needs of each site: its neighbours' numbers, and the links to them."""

from typing import Any

import numpy as np

from dos_petsc.fermions.contract import Matrix
from dos_petsc.io.gauge.su3 import complete
from dos_petsc.lattice.cells import neighbour_shifts, shifted


class Neighbourhood:
    """The hops +0, -0, +1, -1, ... onto the sites `rows` from the sites `columns`. Collective.

    Either both are all sites, or they are the two parities. A site's number is its place among
    the `columns`, counted through the ranks in turn.
    """

    def __init__(self, field: Any, rows: slice, columns: slice) -> None:
        lattice, blocks = field.lattice, field._blocks
        self._field = field
        sites = lattice.sites[rows]
        neighbours = shifted(sites, neighbour_shifts(lattice.dim), lattice.shape)
        holders = neighbours.copy()
        holders[:, ::2] = sites[:, None]
        self._holders = blocks.locate(holders)

        # The halo tells each rank the numbers of its neighbours' sites.
        self.width = len(lattice.sites[columns])
        numbers = np.zeros((len(lattice.sites), 1))
        numbers[columns, 0] = np.arange(self.width) + (lattice.comm.exscan(self.width) or 0)
        packed = blocks.zeros(1)
        blocks.put(packed, numbers)
        blocks.fill_halo(packed)
        block, lane = blocks.locate(neighbours)
        own = [numbers[rows]] if rows == columns else []
        self.targets = np.hstack([packed[block, 0, lane], *own]).astype(np.int64)
        """For each row the numbers of its neighbours, and then its own if it is a column too."""

    def stored_links(self) -> Matrix:
        """The link that each hop runs along, as the field stores it now: (rows, hops, ...)."""
        block, lane = self._holders
        held = self._field._packed[block, np.arange(block.shape[1]) // 2, ..., lane]
        return np.ascontiguousarray(held).view(np.complex128)

    def links(self) -> Matrix:
        """U forward and U† backward, for SU(3) links: (rows, hops, 3, 3)."""
        links = complete(self.stored_links())
        links[:, 1::2] = links[:, 1::2].conj().swapaxes(-1, -2)
        return links
