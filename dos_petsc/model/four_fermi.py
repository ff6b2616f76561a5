"""The four-fermi models: staggered fermions without colour, and a Hubbard–Stratonovich field.

Thirring       the links are U = e^{iA}, and S = Σ (1 − cos A) / coupling over the links.
Gross–Neveu    the mass is m + σ̄(x), and S = Σ σ² / (2 coupling) over the sites. σ̄(x) is the mean
               of σ(x − c) over the corners c of a unit cube.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from dos_petsc.model.discretisations import DISCRETISATIONS, Discretisation


@dataclass(frozen=True)
class FourFermi(ABC):
    """Keeps the contract `Bosons`."""

    coupling: float | None
    """None where the run file lists several."""

    name: ClassVar[str]
    """In the run file."""
    title: ClassVar[str]
    field: ClassVar[str]
    discretisation: ClassVar[Discretisation] = DISCRETISATIONS["staggered"]
    key: ClassVar[str] = "four_fermi.coupling"
    divides: ClassVar[bool] = True
    real_determinant: ClassVar[bool] = False
    colours: ClassVar[int] = 1
    winding_loops: ClassVar[tuple[str, ...]] = ()
    with_spectra: ClassVar[tuple[str, ...]] = ()

    def observables(self, dim: int) -> tuple[str, ...]:
        return ("auxiliary",)

    @abstractmethod
    def terms(self, shape: tuple[int, ...]) -> dict[str, float]:
        """S × coupling, up to a constant."""

    def describe(self, coupling: str) -> str:
        return coupling


class Thirring(FourFermi):
    """`auxiliary` is the mean of cos A."""

    name, title, field = "thirring", "Thirring model", "u1"
    with_spectra = ("time_links",)

    def terms(self, shape: tuple[int, ...]) -> dict[str, float]:
        return {"auxiliary": -len(shape) * math.prod(shape)}


class GrossNeveu(FourFermi):
    """`auxiliary` is the mean of σ, `auxiliary_abs` its modulus, `auxiliary_square` that of σ²."""

    name, title, field = "gross-neveu", "Gross–Neveu model", "scalar"
    real_determinant = True
    # σ can cancel any mass, so no μ is safe from zeros of det D.
    discretisation = replace(FourFermi.discretisation, gap=lambda _: 0.0, has_recurrence=False)

    def observables(self, dim: int) -> tuple[str, ...]:
        return ("auxiliary", "auxiliary_abs")

    def terms(self, shape: tuple[int, ...]) -> dict[str, float]:
        return {"auxiliary_square": math.prod(shape) / 2}


FOUR_FERMI: dict[str, type[FourFermi]] = {kind.name: kind for kind in (Thirring, GrossNeveu)}
"""By the value of `four_fermi.model` in the run file."""
