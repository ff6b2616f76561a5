"""Each kind of field has a move between sectors that trajectories seldom leave."""

from collections.abc import Callable, Mapping
from typing import Protocol

from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.centre import CentreMove
from dos_petsc.sampling.scalar_jumps import ScalarJumps
from dos_petsc.sampling.system import System
from dos_petsc.sampling.winding import WindingMove


class Move(Protocol):
    """Changes the field of a system, and leaves its weight at imaginary μ invariant. Collective."""

    def update(self, stream: Stream, thermalised: bool) -> Mapping[str, int]:
        """Attempt the move if it is due, and give a row of its series. Call this at every step."""

    def close(self) -> None:
        """Destroy the PETSc objects."""


_MOVES: dict[str, Callable[[System, int | None], Move]] = {
    "su3": lambda system, every: CentreMove(system, every=every),
    "u1": lambda system, _: WindingMove(system),
    "scalar": lambda system, _: ScalarJumps(system),
}


def sector_move(system: System, every: int | None = None) -> Move:
    """The move for this system's field. A dear one is tried only at `every`-th step, if given."""
    return _MOVES[system.model.bosons.field](system, every)
