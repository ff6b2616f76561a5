"""The gauge actions, and the smearing of the links that the quarks see."""

import math
from dataclasses import dataclass
from typing import ClassVar

COLOURS = 3

GAUGE_ACTIONS = {"wilson": 0.0, "symanzik": -1 / 12}
"""The coefficient c₁ of the rectangles, by the action's name in the run file.

Wilson, Phys. Rev. D10 (1974) 2445. The tree-level Symanzik action is that of Weisz, Nucl. Phys.
B212 (1983) 1.
"""


@dataclass(frozen=True)
class GaugeAction:
    """S = β Σ [c₀ (1 − P) + c₁ (1 − R) + c₁ (1 − R′)], over sites and planes, with β = 6 / g².

    P is Re Tr / 3 of the plaquette, and R and R′ of the two 2 × 1 rectangles. This keeps the
    contract `Bosons`.
    """

    name: str
    beta: float | None
    """None where the run file gives none, as it need not for a stored ensemble."""

    field: ClassVar[str] = "su3"
    colours: ClassVar[int] = COLOURS
    winding_loops: ClassVar[tuple[str, ...]] = ("polyakov_loop",)
    with_spectra: ClassVar[tuple[str, ...]] = ()
    key: ClassVar[str] = "gauge.beta"
    divides: ClassVar[bool] = False
    real_determinant: ClassVar[bool] = False

    @property
    def coupling(self) -> float | None:
        return self.beta

    @property
    def c1(self) -> float:
        return GAUGE_ACTIONS[self.name]

    @property
    def c0(self) -> float:
        """1 − 8 c₁, which keeps the continuum limit."""
        return 1 - 8 * self.c1

    def observables(self, dim: int) -> tuple[str, ...]:
        """One dimension has no loops."""
        return ("plaquette",) if dim > 1 else ()

    def terms(self, shape: tuple[int, ...]) -> dict[str, float]:
        plaquettes = math.prod(shape) * math.comb(len(shape), 2)
        terms = {"plaquette": -plaquettes * self.c0, "rectangle": -2 * plaquettes * self.c1}
        return {name: coefficient for name, coefficient in terms.items() if coefficient}

    def describe(self, coupling: str) -> str:
        return f"{coupling} ({self.name.capitalize()})" if self.c1 else coupling


@dataclass(frozen=True)
class Stout:
    """`steps` steps U → e^{iQ} U of weight `rho`: Morningstar and Peardon, hep-lat/0311018."""

    steps: int
    rho: float

    @staticmethod
    def largest_rho(dim: int) -> float:
        """The ρ from which even one step makes a weak field rougher instead of smoother.

        A step multiplies a transverse mode by 1 − ρ p², with p² = Σ 4 sin²(p_ν / 2): Capitani,
        Dürr and Hoelbling, hep-lat/0607006. The mean of its square over all modes is
        1 − 4dρ + (4d² + 2d) ρ².
        """
        return 2 / (2 * dim + 1)

    def gain(self, dim: int) -> float:
        """What all steps multiply the shortest wave by, in a weak field: |1 − 4dρ|^steps.

        It exceeds 1 for ρ > 1 / 2d, which is harmless in a few steps, as at the usual ρ = 0.15.
        """
        return abs(1 - 4 * dim * self.rho) ** self.steps
