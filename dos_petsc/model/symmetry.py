"""What symmetry says of ρ(θ) = Z(μ = iθ / N_T) = Σ_N Z_N e^{iNθ}."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Symmetry:
    """ρ is even by charge conjugation, and has the period 2π / `step`."""

    step: int
    """Z_N vanishes unless this divides N."""
    centre: int
    """The number of centre sectors of the field: 3 for SU(3) links that move, and otherwise 1."""
    saturation: int | None
    """The largest N, at which the Pauli principle fills the lattice. Roots of det D have none."""

    @property
    def theta_max(self) -> float:
        """The end of the range from 0 that fixes ρ everywhere."""
        return math.pi / self.step

    @property
    def theta_max_text(self) -> str:
        """The same as people write it."""
        return "π" if self.step == 1 else f"π/{self.step}"

    def quark_numbers(self, largest: int) -> NDArray[np.int64]:
        """The N from 0 to `largest` whose Z_N need not vanish."""
        last = largest if self.saturation is None else min(largest, self.saturation)
        return np.arange(0, last + 1, self.step)


def step_in_n(charges: Sequence[int], centre: int) -> int:
    """The spacing of the N that occur.

    N = Σ q_s N_s is a multiple of the charges' common divisor g. A centre transformation turns
    the phase of every species alike, so only states with Σ N_s = 0 modulo `centre` survive the
    integral over the links. If the q_s / g agree modulo `centre`, that makes N / g a multiple of
    it: Roberge and Weiss, Nucl. Phys. B275 (1986) 734.
    """
    divisor = math.gcd(*charges)
    if divisor == 0:  # nothing depends on θ
        return 1
    alike = len({charge // divisor % centre for charge in charges}) == 1
    return divisor * (centre if alike else 1)
