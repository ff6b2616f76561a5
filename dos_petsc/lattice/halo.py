"""Fills halos through PETSc star forests, and sums over ranks, when the kernels call back.

This is `-halo_exchange petsc`. It is slower than direct_halo.py, but `-log_view` sees it.
"""

import ctypes
import functools
from typing import Any

import numpy as np

from dos_petsc.kernels import library
from dos_petsc.lattice.callbacks import CallbackGuard
from dos_petsc.lattice.cells import Cells
from dos_petsc.lattice.decomposition import Decomposition, Indices
from dos_petsc.runtime.engine import MPI, PETSc


@functools.cache
def _unit(size: int) -> Any:
    """The MPI datatype of `size` bytes, as which one cell of a field is sent."""
    return MPI.DOUBLE.Create_contiguous(size // 8).Commit()


def halo_sources(
    decomposition: Decomposition, cells: Cells, comm: Any, parity: int
) -> tuple[Indices, list[Indices]]:
    """The owner of each halo cell, and for each rank the cells that it wants from this one.

    Those are counted within the parity, and come in the order of that rank's halo. Collective.
    """
    lowest_sites = cells.sites[cells.first[parity] :, 0]
    own = lowest_sites[: cells.own[parity]]
    wanted = lowest_sites[len(own) : len(own) + cells.halo[parity]]
    owners = decomposition.owner(wanted)
    questions = comm.alltoall([wanted[owners == rank] for rank in range(comm.size)])
    order = np.argsort(own)
    return owners, [order[np.searchsorted(own[order], asked)] for asked in questions]


class Halo:
    """The exchange pattern of a split lattice, in whole cells. All calls are collective.

    `kernels` are those to use on it. Each raises what its callbacks raised.
    """

    def __init__(
        self, decomposition: Decomposition, cells: Cells, comm: Any, kernels: library.Kernels
    ) -> None:
        self._cells = cells
        self._comm = comm
        self.guard = CallbackGuard()
        self.kernels = self.guard.guarded(kernels)
        self._forests = [self._forest(decomposition, parity) for parity in (0, 1)]
        self._in_flight: tuple[Any, ...] = ()

    def _forest(self, decomposition: Decomposition, parity: int) -> Any:
        cells, comm = self._cells, self._comm
        owners, asked = halo_sources(decomposition, cells, comm, parity)
        answers = comm.alltoall(asked)  # Only its owner knows where a cell is stored.
        remote = np.zeros((len(owners), 2), dtype=PETSc.IntType)
        remote[:, 0] = owners
        remote[np.argsort(owners, kind="stable"), 1] = np.concatenate(answers)
        forest = PETSc.SF().create(comm)
        forest.setGraph(int(cells.own[parity]), None, remote.ravel())
        forest.setUp()
        return forest

    def functions(self, parts: int) -> tuple[Any, Any]:
        """`exchange` and `sum` for a Grid that has `parts` blocks in each cell."""

        def exchange(parity: int, field: int, block_bytes: int, finish: int) -> None:
            self.exchange(parity, field, block_bytes * parts, bool(finish))

        watch = self.guard.watch
        return library.Exchange(watch(exchange)), library.GlobalSum(watch(self.sum))

    def exchange(self, parity: int, field: int, cell_bytes: int, finish: bool) -> None:
        """Start, or finish, filling one parity's halo in the field at this address."""
        if self.guard.failed:
            return
        if finish:
            self._forests[parity].bcastEnd(*self._in_flight)
            return
        own = int(self._cells.own[parity]) * cell_bytes
        size = own + int(self._cells.halo[parity]) * cell_bytes
        start = field + int(self._cells.first[parity]) * cell_bytes
        memory = np.frombuffer(memoryview((ctypes.c_char * size).from_address(start)), np.uint8)
        self._in_flight = (_unit(cell_bytes), memory[:own], memory[own:], MPI.REPLACE)
        self._forests[parity].bcastBegin(*self._in_flight)

    def sum(self, values: Any, count: int) -> None:
        """Replace `count` doubles by their sums over the ranks."""
        memory = (ctypes.c_double * count).from_address(ctypes.addressof(values.contents))
        if self.guard.failed:
            memory[:] = [np.nan] * count  # ends any iteration in the kernel
        else:
            self._comm.Allreduce(MPI.IN_PLACE, [memory, MPI.DOUBLE])

    def close(self) -> None:
        for forest in self._forests:
            if self.guard.failed:
                forest.incRef()  # PETSc cannot destroy one that has messages under way
            forest.destroy()
