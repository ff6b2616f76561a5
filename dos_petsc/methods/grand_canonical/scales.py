"""The scales of a grand canonical chain, which it learns while it thermalises and then keeps.

They set how far moves reach. No value of them changes the distribution that is sampled.
"""

from dataclasses import astuple, dataclass

import numpy as np

from dos_petsc.methods.grand_canonical.pseudofermions import Floats

MISMATCH = 0.35  # the mean |ΔH| of the steps off the surface and back that the spring is set for
LOOSENESS = (0.25, 1.3)


@dataclass
class Scales:
    """Running means. Zero stands for one that has not been measured."""

    softness: float = 0.0
    """S / φ†φ: the eigenvalue of A that is typical of φ."""
    reach: float = 0.0
    """How far X changes along a line before S changes by about one."""
    tilt: float = 0.0
    """−d ln ρ / dx where the chain is."""
    looseness: float = 0.8
    """The spring's width as a part of the reach: looser costs acceptance, and tighter steps."""

    def learn(self, softness: Floats, reach: Floats, tilt: Floats, rate: float) -> None:
        """Move part of the way toward what the walkers measured, skipping what they could not."""
        self.softness = _toward(self.softness, softness, rate)
        self.reach = _toward(self.reach, reach, rate)
        if self.reach and np.isfinite(tilt).all():
            # Single estimates have long tails on tiny lattices.
            most = 5 / self.reach
            self.tilt += rate * float(np.clip(tilt - self.tilt, -most, most).mean())

    def learn_spring(self, mismatch: Floats, rate: float) -> None:
        sizes = np.minimum(np.abs(mismatch[np.isfinite(mismatch)]), 1.5)
        if len(sizes):
            factor = np.exp(rate * (MISMATCH - sizes.mean()))
            self.looseness = float(np.clip(self.looseness * factor, *LOOSENESS))

    def as_array(self) -> Floats:
        return np.array(astuple(self))


def _toward(old: float, measured: Floats, rate: float) -> float:
    new = float(measured.mean())
    if not 0 < new < np.inf:
        return old
    return float(old * (new / old) ** rate) if old else new
