"""How fields lie in memory for the kernels, and the tables that go with it.

A block is one vector's worth of sites: a whole cell in single precision, and a cell or half of one
in double precision. A lattice with too few lane translations to fill a single-precision vector is
held in double precision only.
"""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.kernels import library
from dos_petsc.lattice.cells import Cells, corner_shifts, neighbour_shifts, shifted
from dos_petsc.lattice.decomposition import Decomposition, Indices, site_index
from dos_petsc.lattice.direct_halo import DirectHalo, mpi_functions
from dos_petsc.lattice.halo import Halo
from dos_petsc.runtime.settings import choice


def _find(values: Indices, wanted: Indices) -> Indices:
    """The index in `values` of each of `wanted`. It is arbitrary for one that is absent."""
    order = np.argsort(values)
    places = np.searchsorted(values[order], wanted)
    found: Indices = order[np.minimum(places, len(order) - 1)]
    return found


class Blocks:
    """This rank's blocks in one precision, with `parts` blocks in each cell.

    `address` is that of the C structure `Grid` that describes them to the kernels.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        own_sites: Indices,
        cells: Cells,
        parts: int,
        dtype: type[np.floating[Any]],
        vector_bytes: int,
        halo: DirectHalo | Halo | None,
    ) -> None:
        self.dtype = dtype
        self.width = vector_bytes // np.dtype(dtype).itemsize
        self.sites = cells.sites.reshape(len(cells.sites) * parts, -1)
        self.count, self.lanes = self.sites.shape
        self.block, self.lane = self.locate(own_sites)
        """Where each of this rank's sites is stored."""
        self._halo = halo

        even_sites = int(cells.own[0]) * parts * self.lanes
        position = np.zeros(self.sites.shape, dtype=np.int32)
        position[self.block, self.lane] = np.arange(len(own_sites))
        position[parts * cells.first[1] :] -= even_sites
        self._tables = [
            position,
            self._steps(neighbour_shifts(len(shape)), shape),
            self._steps(corner_shifts(len(shape)), shape),
            self._shuffles(cells.translations[: self.lanes], shape, vector_bytes),
        ]
        self._grid = library.Grid(
            len(shape),
            self.lanes,
            (even_sites, len(own_sites) - even_sites),
            *(tuple(parts * counts) for counts in (cells.interior, cells.own, cells.first)),
            self.count,
            *(library.address(table) for table in self._tables),
        )
        if halo is not None:
            self._grid.exchange, self._grid.sum = halo.functions(parts)
        self.address = ctypes.addressof(self._grid)

    def locate(self, sites: Indices) -> tuple[Indices, Indices]:
        """The blocks and lanes of sites that this rank holds, or has in its halo."""
        return np.divmod(_find(self.sites.ravel(), sites), self.lanes)

    def _steps(self, shifts: Indices, shape: tuple[int, ...]) -> NDArray[np.int32]:
        """For each block and shift, the block that it reaches and a shuffle: (blocks, shifts, 2).

        The shuffle is numbered by the lane in which the block's first site lands.
        """
        landing = self.locate(shifted(self.sites[:, 0], shifts, shape))
        return np.ascontiguousarray(np.stack(landing, axis=-1), dtype=np.int32)

    def _shuffles(self, group: Indices, shape: tuple[int, ...], size: int) -> NDArray[np.int32]:
        """For each translation of the cell, the permutation of a vector's 32-bit words."""
        lanes = np.tile(np.arange(self.width), (len(group), 1))
        sums = site_index(group[:, None] + group[None, :], shape)
        lanes[:, : len(group)] = _find(site_index(group, shape), sums)
        words = size // 4 // self.width
        table = library.aligned_zeros((len(group), self.width, words), np.int32)
        table[...] = lanes[..., None] * words + np.arange(words)
        return table

    def zeros(self, *shape: int) -> NDArray[Any]:
        """A field with numbers of this shape at every site: `[block, *shape, lane]`."""
        return library.aligned_zeros((self.count, *shape, self.width), self.dtype)

    def put(self, field: NDArray[Any], rows: NDArray[Any]) -> None:
        """Store a row for each of this rank's sites."""
        field[self.block, ..., self.lane] = rows

    def take(self, field: NDArray[Any]) -> NDArray[Any]:
        """The row of each of this rank's sites."""
        return np.ascontiguousarray(field[self.block, ..., self.lane])

    def fill_halo(self, field: NDArray[Any]) -> None:
        """Copy the neighbouring ranks' boundary sites into the field's halo. Collective."""
        if self._halo is not None:
            fill = self._halo.kernels.c.dos_fill_halo
            fill(self.address, library.address(field), field[0].nbytes)


def _halo(
    decomposition: Decomposition, cells: Cells, comm: Any, kernels: library.Kernels
) -> DirectHalo | Halo:
    """The quickest way to exchange halos that every rank is allowed and able to use. Collective."""
    asked = choice("halo_exchange", ("shared", "mpi", "petsc"), "shared")
    ways = comm.allgather(asked if mpi_functions() else "petsc")
    if "petsc" in ways:
        return Halo(decomposition, cells, comm, kernels)
    return DirectHalo(decomposition, cells, comm, kernels, share_memory="mpi" not in ways)


class Layout:
    """The kernels of one lattice, its blocks in both precisions, and its scratch memory."""

    def __init__(self, decomposition: Decomposition, sites: Indices, comm: Any) -> None:
        self.kernels = library.load_together(comm)
        size, shape = self.kernels.vector_bytes, decomposition.shape
        cells = Cells(decomposition, sites, size // 4)
        halo = _halo(decomposition, cells, comm, self.kernels) if comm.size > 1 else None
        self.halo = halo
        if halo is not None:
            self.kernels = halo.kernels
        full = len(cells.translations) == size // 4
        self.double = Blocks(shape, sites, cells, 2 if full else 1, np.float64, size, halo)
        self.single = Blocks(shape, sites, cells, 1, np.float32, size, halo) if full else None
        self._scratch = self.double.zeros(0)
        self._scratch_columns = self._scratch_address = 0

    def scratch(self, columns: int) -> int:
        """The address of room for this many packed spinor columns. Any kernel overwrites it."""
        if columns > self._scratch_columns:
            self._scratch = library.aligned_empty(
                (self.double.count, columns, 6, self.double.width)
            )
            self._scratch_columns, self._scratch_address = columns, library.address(self._scratch)
        return self._scratch_address

    def close(self) -> None:
        if self.halo is not None:
            self.halo.close()
