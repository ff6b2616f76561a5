"""Memory that neighbouring ranks on one node share, through which small faces are passed.

MPI takes several microseconds to agree on a message of a few kilobytes, and copies it once more.
Its own shared windows would serve, but freeing one waits for all ranks, even after one has failed.
"""

import contextlib
import mmap
import os
import tempfile
import uuid
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

FOLDER = "/dev/shm"
SLOT_BYTES = 1 << 17
"""The largest face that is passed this way. A mailbox has two slots, which are used in turn."""

Mailbox = NDArray[np.uint8]


def open_mailboxes(comm: Any, peers: list[int]) -> dict[int, tuple[Mailbox, Mailbox]]:
    """For each peer that can share memory with this rank, the boxes to it and from it. Collective.

    The files are gone on return, and the memory goes with the arrays.
    """
    with contextlib.ExitStack() as files:
        path, outgoing, incoming = None, None, {}
        with contextlib.suppress(OSError, AttributeError):  # no such folder, no room, or not Linux
            prefix = f"dos-petsc-{uuid.uuid4().hex}"  # so that no other node has this name
            file = files.enter_context(tempfile.NamedTemporaryFile(prefix=prefix, dir=FOLDER))
            os.posix_fallocate(file.fileno(), 0, len(peers) * 2 * SLOT_BYTES)
            outgoing, path = _mapped(file.name), file.name
        offers = comm.allgather((path, peers))
        for peer in peers:
            their_path, their_peers = offers[peer]
            if path and their_path:
                with contextlib.suppress(OSError):
                    incoming[peer] = _mapped(their_path)[their_peers.index(comm.rank)]
        opened = comm.allgather(set(incoming))
    return {
        peer: (outgoing[peers.index(peer)], box)
        for peer, box in incoming.items()
        if outgoing is not None and comm.rank in opened[peer]
    }


def _mapped(path: str) -> Mailbox:
    with Path(path).open("r+b") as file:
        memory = mmap.mmap(file.fileno(), 0)
    return np.frombuffer(memory, np.uint8).reshape(-1, 2 * SLOT_BYTES)
