"""Fills halos through PETSc star forests, and sums over ranks, when the kernels call back."""

import ctypes
import functools
from typing import Any

import numpy as np

from dos_petsc.lattice.callbacks import CallbackGuard
from dos_petsc.lattice.cells import Cells
from dos_petsc.lattice.decomposition import Decomposition
from dos_petsc.runtime.engine import MPI, PETSc


@functools.cache
def _unit(size: int) -> Any:
    """The MPI datatype of `size` bytes, as which one cell of a field is sent."""
    return MPI.DOUBLE.Create_contiguous(size // 8).Commit()


class Halo:
    """The exchange pattern of a split lattice, in whole cells. All calls are collective."""

    def __init__(self, decomposition: Decomposition, cells: Cells, comm: Any) -> None:
        self._cells = cells
        self._comm = comm
        self.guard = CallbackGuard()
        self._forests = [self._forest(decomposition, parity) for parity in (0, 1)]
        self._in_flight: tuple[Any, ...] = ()

    def _forest(self, decomposition: Decomposition, parity: int) -> Any:
        cells, comm = self._cells, self._comm
        lowest_sites = cells.sites[cells.first[parity] :, 0]
        own = lowest_sites[: cells.own[parity]]
        wanted = lowest_sites[len(own) : len(own) + cells.halo[parity]]
        owners = decomposition.owner(wanted)
        # Only its owner knows where a cell is stored.
        questions = comm.alltoall([wanted[owners == rank] for rank in range(comm.size)])
        order = np.argsort(own)
        answers = comm.alltoall([order[np.searchsorted(own[order], asked)] for asked in questions])
        remote = np.zeros((len(wanted), 2), dtype=PETSc.IntType)
        remote[:, 0] = owners
        remote[np.argsort(owners, kind="stable"), 1] = np.concatenate(answers)
        forest = PETSc.SF().create(comm)
        forest.setGraph(len(own), None, remote.ravel())
        forest.setUp()
        return forest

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
