"""A term that holds the field's action near a given value."""

from collections.abc import Callable, Sequence
from typing import Any

from dos_petsc.actions.contract import Action
from dos_petsc.model.couplings import Restraint


class RestraintAction(Action):
    """κ (S − S₀)² / 2. Its force is that of S, at the coupling κ (S − S₀)."""

    def __init__(
        self,
        restraint: Restraint,
        measure: Callable[[], float],
        terms: Sequence[Action],
        factor: float,
    ) -> None:
        """`measure` gives S, and the `terms` add up to `factor` × S and a constant."""
        self._restraint, self._measure = restraint, measure
        self._terms, self._factor = terms, factor

    def value(self) -> float:
        return float(self._restraint.potential(self._measure()))

    def kick(self, momenta: Any, step: float) -> float:
        slope = self._restraint.stiffness * (self._measure() - self._restraint.centre)
        for term in self._terms:
            term.kick(momenta, step * slope / self._factor)
        return 0.0

    def close(self) -> None:
        for term in self._terms:
            term.close()
