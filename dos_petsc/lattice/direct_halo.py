"""Halos and sums that never leave C: the kernels call the MPI library that mpi4py has loaded.

They are given the addresses of four of its functions, and so need neither its headers nor a link
to it. See kernels/c/messages.h.
"""

import ctypes
import functools
from collections.abc import Callable
from ctypes import c_int32, c_size_t, c_ssize_t, c_void_p
from typing import Any

import numpy as np

from dos_petsc.errors import RunError
from dos_petsc.kernels import library
from dos_petsc.lattice.callbacks import OUT_OF_STEP, wrapped
from dos_petsc.lattice.cells import Cells
from dos_petsc.lattice.decomposition import Decomposition
from dos_petsc.lattice.halo import halo_sources
from dos_petsc.lattice.mailboxes import SLOT_BYTES, open_mailboxes
from dos_petsc.runtime.engine import MPI

_FUNCTIONS = ("Irecv", "Isend", "Wait", "Allreduce")
_NO_MEMORY = -1


class _Peer(ctypes.Structure):
    """Mirrors `Peer` in c/messages.h."""

    _fields_ = (
        ("rank", c_int32),
        *((name, c_int32 * 2) for name in ("sends", "receives")),
        *((n, c_void_p) for n in ("outbox", "inbox", "send_request", "receive_request", "arrival")),
    )


class _Messages(ctypes.Structure):
    """Mirrors `Messages` in c/messages.h."""

    _fields_ = (
        *((name.lower(), c_void_p) for name in _FUNCTIONS),
        *((name, c_ssize_t) for name in ("comm", "type_double", "op_sum")),
        *((name, c_int32) for name in ("pointers", "error", "peer_count", "slot_bytes", "turn")),
        ("peers", ctypes.POINTER(_Peer)),
        *((name, c_void_p * 2) for name in ("sent", "received")),
        ("buffer", c_void_p),
        ("capacity", c_size_t),
    )


@functools.cache
def mpi_functions() -> tuple[int, ...] | None:
    """The addresses that the kernels need, or None if they cannot call this MPI."""
    sizes = {MPI._sizeof(kind) for kind in (MPI.Comm, MPI.Datatype, MPI.Op, MPI.Request)}
    if sizes not in ({ctypes.sizeof(ctypes.c_int)}, {ctypes.sizeof(c_void_p)}):
        return None
    # In the order of the dynamic linker, so that a preloaded MPI or profiler is the one found.
    for path in (None, MPI.__file__):
        try:
            found, started = ctypes.CDLL(path), ctypes.c_int(0)
            found.MPI_Initialized(ctypes.byref(started))
            functions = [getattr(found, f"MPI_{name}") for name in _FUNCTIONS]
        except (OSError, AttributeError):
            continue
        if started.value:
            return tuple(ctypes.cast(function, c_void_p).value or 0 for function in functions)
    return None


class DirectHalo:
    """The exchange pattern of a split lattice, in whole cells. All calls are collective.

    `kernels` are those to use on it. Each raises the error that MPI gave it, if any. A Ctrl-C is
    raised when the kernel returns, as on one rank. After either, the lattice refuses further work.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        cells: Cells,
        comm: Any,
        kernels: library.Kernels,
        share_memory: bool,
    ) -> None:
        self._c = kernels.c
        self._comm = comm.Dup()  # so that halos never meet the caller's own messages
        self._refusal = ""
        sends, receives = np.zeros((2, comm.size, 2), dtype=int)
        self._sent, self._received = [], []
        for parity, first in enumerate(cells.first):
            owners, asked = halo_sources(decomposition, cells, comm, parity)
            sends[:, parity] = [len(one) for one in asked]
            receives[:, parity] = np.bincount(owners, minlength=comm.size)
            halo = first + cells.own[parity] + np.argsort(owners, kind="stable")
            self._sent.append((first + np.concatenate(asked)).astype(np.int32))
            self._received.append(halo.astype(np.int32))
        # Both parities have the same peers, as the turns of the mailboxes need.
        ranks = np.flatnonzero((sends + receives).any(axis=1)).tolist()
        self.mailboxes = open_mailboxes(comm, ranks) if share_memory else {}
        self._peers = (_Peer * len(ranks))()
        for peer, rank in zip(self._peers, ranks, strict=True):
            peer.rank, peer.sends, peer.receives = rank, tuple(sends[rank]), tuple(receives[rank])
            if rank in self.mailboxes:
                peer.outbox, peer.inbox = map(library.address, self.mailboxes[rank])
        self._messages = _Messages(
            *(mpi_functions() or ()),
            *map(MPI._handleof, (self._comm, MPI.DOUBLE, MPI.SUM)),
            pointers=MPI._sizeof(MPI.Comm) == ctypes.sizeof(c_void_p),
            peer_count=len(ranks),
            slot_bytes=SLOT_BYTES,
            peers=self._peers,
            sent=tuple(map(library.address, self._sent)),
            received=tuple(map(library.address, self._received)),
        )
        self.kernels = wrapped(kernels, self._raising)

    def functions(self, parts: int) -> tuple[Any, Any]:
        """`exchange` and `sum` for a Grid that has one or two blocks in each cell."""
        exchange = self._c.dos_exchange_whole if parts == 1 else self._c.dos_exchange_halves
        total = self._c.dos_sum_over_ranks
        return ctypes.cast(exchange, library.Exchange), ctypes.cast(total, library.GlobalSum)

    def _raising(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        messages, use = self._messages, self._c.dos_use_messages
        address = ctypes.addressof(messages)

        def call(*arguments: Any) -> Any:
            if self._refusal:
                raise RunError(self._refusal)
            self._refusal = OUT_OF_STEP  # stays if anything below raises
            use(address)
            result = kernel(*arguments)
            if messages.error == _NO_MEMORY:
                raise MemoryError("no room for the halo's messages")
            if messages.error:
                raise MPI.Exception(messages.error)
            self._refusal = ""
            return result

        return call

    def close(self) -> None:
        if self._refusal:  # closed already, or messages may still be under way
            return
        self._refusal = "this lattice has been closed."
        self._c.dos_free_messages(ctypes.addressof(self._messages))
        self.mailboxes.clear()
        self._comm.Free()
