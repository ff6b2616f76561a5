"""The scales of a grand canonical chain, which it learns while it thermalises and then keeps.

They set how far moves reach. No value of them changes the distribution that is sampled.
"""

from dataclasses import astuple, dataclass

import numpy as np

from dos_petsc.sampling.grand_fields import Floats


@dataclass
class Scales:
    """Running means. Zero stands for one that has not been measured."""

    softness: float = 0.0
    """S / φ†φ: the eigenvalue of A that is typical of φ."""
    reach: float = 0.0
    """How far X changes along a line before S changes by about one."""
    tilt: float = 0.0
    """−d ln ρ / dx where the chain is."""

    def learn(self, softness: Floats, reach: Floats, tilt: Floats, rate: float) -> None:
        """Move part of the way toward what the walkers measured, skipping what they could not."""
        self.softness = _toward(self.softness, softness, rate)
        self.reach = _toward(self.reach, reach, rate)
        if self.reach and np.isfinite(tilt).all():
            # Single estimates have long tails on tiny lattices.
            most = 5 / self.reach
            self.tilt += rate * float(np.clip(tilt - self.tilt, -most, most).mean())

    def as_array(self) -> Floats:
        return np.array(astuple(self))


def _toward(old: float, measured: Floats, rate: float) -> float:
    new = float(measured.mean())
    if not 0 < new < np.inf:
        return old
    return float(old * (new / old) ** rate) if old else new
