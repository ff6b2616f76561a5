"""A periodic lattice, and this rank's part of it."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.copies import read_only
from dos_petsc.errors import InputError
from dos_petsc.lattice.decomposition import Decomposition, site_coordinates
from dos_petsc.lattice.layout import Layout
from dos_petsc.runtime.engine import MPI


class Lattice:
    """A lattice of 1 to 4 even extents, time last, shared by the ranks of `comm`.

    By default this rank has the whole lattice to itself. `grid` gives the number of parts in each
    direction, and is chosen for you if absent. Making it, and every method, is collective.

    Arrays with a row for each site follow `sites`: this rank's even sites, then its odd ones, each
    ascending in the global index, in which the first direction runs fastest.
    """

    def __init__(
        self, shape: Sequence[int], comm: Any = None, grid: Sequence[int] | None = None
    ) -> None:
        if not 1 <= len(shape) <= 4 or not all(
            isinstance(extent, numbers.Integral) and extent > 0 and extent % 2 == 0
            for extent in shape
        ):
            raise InputError(f"a lattice needs 1 to 4 positive even extents, not {list(shape)}.")
        self.shape = tuple(int(extent) for extent in shape)
        self.dim = len(self.shape)
        self.volume = math.prod(self.shape)
        self.spatial_volume = self.volume // self.shape[-1]
        self.comm = MPI.COMM_SELF if comm is None else comm
        self._split = self.comm.size > 1
        self._decomposition = Decomposition(self.shape, self.comm.size, grid)
        self.grid = self._decomposition.grid

        sites = self._decomposition.sites(self.comm.rank)
        parity = site_coordinates(sites, self.shape).sum(axis=1) % 2
        self.sites = read_only(sites[np.argsort(parity, kind="stable")])
        self.coordinates = read_only(site_coordinates(self.sites, self.shape))
        self.even = slice(0, int(np.sum(parity == 0)))
        self.odd = slice(self.even.stop, len(sites))
        self._layout = Layout(self._decomposition, self.sites, self.comm)

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or an array, to the same bits on every rank."""
        if not self._split:
            return values
        total = np.array(values, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return total if total.ndim else total.item()

    def gather(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows of all ranks, in global order, on every rank: for small lattices only.

        The rows may be those of all sites, or of the even sites alone.
        """
        sites = self.sites[: len(rows)]
        if self._split:
            sites = np.concatenate(self.comm.allgather(sites))
            rows = np.concatenate(self.comm.allgather(rows))
        return rows[np.argsort(sites)]

    def close(self) -> None:
        """Free what exchanges halos."""
        self._layout.close()
