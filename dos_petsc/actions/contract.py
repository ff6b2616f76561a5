"""What hybrid Monte Carlo asks of a term in the action. All calls are collective."""

from abc import ABC, abstractmethod
from typing import Any

from dos_petsc.kernels.calls import Call
from dos_petsc.lattice.random import Stream


class Action(ABC):
    """A term S of the weight e^{−S}: a function of a field that it follows, and perhaps of θ."""

    def refresh(self, stream: Stream) -> None:  # noqa: B027
        """Draw the term's pseudofermions from their weight, if it has any."""

    @abstractmethod
    def value(self) -> float:
        """S, precise enough for an accept step."""

    @abstractmethod
    def kick(self, momenta: Any, step: float) -> float:
        """p −= step ∂S/∂U on the field's momenta. Gives ∂S/∂θ.

        The force may be approximate, since the accept step corrects it. For the trajectory to be
        reversible it must depend on nothing but the field and θ, and on whether `value` was just
        called: that happens at both ends of a trajectory, and nowhere else.
        """

    def kick_calls(self, momenta: Any) -> list[Call] | None:
        """`kick` for a loop in C, if the term can do it there."""
        return None

    @property
    def iterations(self) -> int:
        """Those of all its solves for forces so far, each column counted."""
        return 0

    def loosen(self, factor: float) -> None:  # noqa: B027
        """Solve for forces to `factor` times the default tolerance, unless an option sets it."""

    def close(self) -> None:  # noqa: B027
        """Destroy the term's PETSc objects, if it has any."""
