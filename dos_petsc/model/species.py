"""The kinds of quark, and the determinants that they put into the weight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Species:
    """A kind of quark, which gives the weight a factor (det D(mass, charge μ))^power.

    The quark number is N = Σ charge × N_species.
    """

    name: str | None
    """None for the one species of a run file that gives `mass` and `flavors`."""
    mass: float
    power: float
    charge: int = 1


@dataclass(frozen=True)
class Determinant:
    """The factor (det D(mass, charge μ))^power of all species with this mass and this charge."""

    mass: float
    charge: int
    species: tuple[Species, ...]

    @property
    def power(self) -> float:
        """The sum of the species' powers. It is an `int` where it is whole."""
        return whole_if_close(math.fsum(one.power for one in self.species))

    @property
    def is_whole(self) -> bool:
        """Whether no root is taken, so that the factor is a polynomial in the fugacity."""
        return isinstance(self.power, int)


def determinants(species: Sequence[Species]) -> tuple[Determinant, ...]:
    """Species of equal mass and charge share one operator. The order is that of first mention."""
    groups: dict[tuple[float, int], list[Species]] = {}
    for one in species:
        groups.setdefault((one.mass, one.charge), []).append(one)
    return tuple(
        Determinant(mass, charge, tuple(group)) for (mass, charge), group in groups.items()
    )


def whole_if_close(power: float) -> float:
    """An `int` if the power is whole up to rounding, as a sum of thirds is."""
    nearest = round(power)
    return nearest if abs(power - nearest) <= 1e-14 * nearest else power
