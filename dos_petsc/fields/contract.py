"""What chains ask of a field and of its momenta. All calls are collective."""

from collections.abc import Mapping
from typing import Any, Protocol

from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream


class Field(Protocol):
    """A bosonic field on a lattice, which may be split over ranks."""

    lattice: Lattice

    @property
    def version(self) -> int:
        """Changes whenever the field does, so that operators can follow it."""

    def snapshot(self) -> Any:
        """An opaque copy to `revert` to, should a trajectory be rejected."""

    def revert(self, snapshot: Any) -> None:
        """Go back to a snapshot."""

    def _images(self, centre: bool) -> Mapping[str, "Field"]:
        """New fields, by the words for what made them from this one: charge conjugation, and
        with `centre` a centre transformation. Any that leaves the field as it is is left out."""


class FieldMomenta(Protocol):
    """The momenta conjugate to a field, with the kinetic energy Σ p² / (2 mass)."""

    @property
    def field(self) -> Field:
        """The field that they move."""

    def at_rest(self) -> "FieldMomenta":
        """New momenta of the same field and mass, all zero."""

    def refresh(self, stream: Stream) -> None:
        """Draw them from the weight exp(−energy)."""

    def energy(self) -> float:
        """The kinetic energy of the whole lattice."""

    def drift(self, step: float) -> None:
        """Move the field for the time `step` at these momenta."""
