"""What a model asks of its bosonic field and that field's own action."""

from typing import ClassVar, Protocol


class Bosons(Protocol):
    """`GaugeAction` and each `FourFermi` keep this."""

    field: ClassVar[str]
    """The kind of field, by which `sampling.kinds` finds its code."""
    colours: ClassVar[int]
    """Those of the fermions. It is also the number of centre sectors."""
    winding_loops: ClassVar[tuple[str, ...]]
    """Complex loops around time, which `[ensemble]` stores, and reports as NAME_abs."""
    with_spectra: ClassVar[tuple[str, ...]]
    """Further functions of the field that `spectral` needs, and does not report."""
    key: ClassVar[str]
    """That of the coupling in the run file."""
    divides: ClassVar[bool]
    """Whether the action is divided by the coupling, and not multiplied."""
    real_determinant: ClassVar[bool]
    """Whether det D is real at real μ too, so that there is no sign problem."""

    @property
    def coupling(self) -> float | None:
        """None unless the run file gives exactly one."""

    def observables(self, dim: int) -> tuple[str, ...]:
        """The functions of the field that every method reports."""

    def terms(self, shape: tuple[int, ...]) -> dict[str, float]:
        """The action at unit coupling, as a coefficient for each observable. It may have none."""

    def describe(self, coupling: str) -> str:
        """The action in a few words, around this text of its coupling."""
