"""What the analysis must know of each kind of lattice fermion. Operators are in `fermions`."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Discretisation:
    """Each function takes the number of dimensions."""

    name: str
    tastes: Callable[[int], int]
    """The continuum flavours that one power of det D describes."""
    spins: Callable[[int], int]
    """The components of a quark field at one site, for each colour."""
    levels: Callable[[int], int]
    """The quarks of one colour that fit on a spatial site, for one power of det D."""


DISCRETISATIONS = {
    "staggered": Discretisation(
        "staggered", tastes=lambda dim: 2 ** (dim // 2), spins=lambda _: 1, levels=lambda _: 1
    ),
}
