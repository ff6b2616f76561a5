"""A coupling as a number that multiplies a measured action, which is all that reweighting needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Couplings:
    """The values of a coupling g that enters the weight only as exp(−factor(g) × action[U])."""

    key: str
    """Its key in the run file, such as "gauge.beta"."""
    values: tuple[float, ...]
    """Those that are sampled, in the order of the run file."""
    listed: bool
    """Whether the run file gives a list, even of one."""
    terms: tuple[tuple[str, float], ...]
    """The action is Σ coefficient × observable over these, up to a constant."""
    divides: bool = False
    """Whether the action is divided by g, and not multiplied."""

    @property
    def name(self) -> str:
        """Its name in messages, and that of its column."""
        return self.key.rpartition(".")[2]

    @property
    def report_key(self) -> str:
        """The key of `[canonical]` that lists the values to report at."""
        return f"report_{self.name}"

    @property
    def observables(self) -> tuple[str, ...]:
        """The functions of the field that `action` needs."""
        return tuple(name for name, _ in self.terms)

    def factor(self, value: float) -> float:
        """What multiplies the action at this coupling. The map is its own inverse."""
        return 1 / value if self.divides else value

    def action(self, observables: Mapping[str, Any]) -> Any:
        """The action of unit factor, from numbers or from arrays of them."""
        return sum(coefficient * observables[name] for name, coefficient in self.terms)

    def summary(self) -> str:
        """The sampled values in short: "beta = 5", or "beta = 4.9 to 5.2 (12 values)"."""
        if len(self.values) <= 3:
            return f"{self.name} = " + ", ".join(f"{value:g}" for value in self.values)
        ends = f"{min(self.values):g} to {max(self.values):g}"
        return f"{self.name} = {ends} ({len(self.values)} values)"

    def text(self, *values: float) -> str:
        """Some values for a message: "beta = 4.9, 5"."""
        return f"{self.name} = " + ", ".join(f"{value:.10g}" for value in values)


class Restraint(NamedTuple):
    """A chain's extra weight exp[−κ (S − S₀)² / 2], with S the action of unit factor."""

    stiffness: float = 0.0
    """κ."""
    centre: float = 0.0
    """S₀."""

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "Restraint":
        """That of a chain with these parameters. Most have none, and κ = 0."""
        return cls(*(float(parameters.get(name, 0.0)) for name in cls._fields))

    def potential(self, action: Any) -> Any:
        """κ (S − S₀)² / 2, of a number or an array."""
        return self.stiffness * (action - self.centre) ** 2 / 2
