"""Waiting for other ranks, and raising one rank's error on all of them."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from dos_petsc.errors import InputError, RunError
from dos_petsc.runtime.engine import MPI

T = TypeVar("T")

_FAILURE_TAG = 32001
_FAILURE_PATIENCE = 2.0


def wait_idly(request: Any) -> None:
    """Poll an MPI request, sleeping in between. MPI_Wait spins, and slows ranks that work."""
    start = time.monotonic()
    while not request.Test():
        time.sleep(min(0.1 * (time.monotonic() - start), 0.01))


def on_root(comm: Any, task: Callable[[], T]) -> T:
    """Do a task on rank 0, and give its result or raise its error on every rank. Collective."""
    if comm.size == 1:
        return task()
    result: Any = None
    failure = shared = None
    if comm.rank == 0:
        try:
            result = task()
        except Exception as error:
            failure = error
            known = isinstance(error, InputError | RunError)
            shared = error if known else RunError(f"rank 0 failed with {error!r}")
    wait_idly(comm.Ibarrier())
    copy, shared = comm.bcast((result, shared))
    if shared is not None:
        raise failure or shared
    return result if comm.rank == 0 else copy  # type: ignore[no-any-return]


def all_ranks_failed() -> bool:
    """After an error, learn whether every rank has met one. Not collective.

    If not, the others may be waiting for this rank, and the job can only be aborted. False is
    returned to the lowest failing rank first, so that it alone reports and aborts.
    """
    world = MPI.COMM_WORLD
    others = [rank for rank in range(world.size) if rank != world.rank]
    notices = [world.isend(world.rank, rank, _FAILURE_TAG) for rank in others]
    failed = {world.rank}
    deadline = time.monotonic() + _FAILURE_PATIENCE
    while len(failed) < world.size and time.monotonic() < deadline:
        # By source, so that a notice of a rank's next failure is not taken for this one.
        for rank in others:
            if rank not in failed and world.iprobe(rank, _FAILURE_TAG):
                failed.add(world.recv(source=rank, tag=_FAILURE_TAG))
        time.sleep(0.005)
    if len(failed) == world.size:
        MPI.Request.Waitall(notices)
        return True
    if min(failed) < world.rank:
        time.sleep(10 * _FAILURE_PATIENCE)
    return False
