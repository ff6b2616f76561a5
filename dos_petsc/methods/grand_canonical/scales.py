"""The step sizes of a grand canonical chain, which it tunes while it thermalises and then keeps.

No value of them changes the distribution that is sampled.
"""

from dataclasses import astuple, dataclass

import numpy as np

from dos_petsc.methods.grand_canonical.pseudofermions import Floats

LINE_DELTA_H = 0.35  # the mean |ΔH| of the steps off the surface of constant X and back, as a goal
RELATIVE_WIDTHS = (0.25, 1.3)


@dataclass
class Scales:
    """Running means. Zero stands for one that has not been measured. Checkpoints keep the order."""

    eigenvalue: float = 0.0
    """The Rayleigh quotient φ†Aφ / φ†φ: the eigenvalue of A that is typical of φ."""
    x_step: float = 0.0
    """How far X changes along a line before S changes by about one."""
    decay_rate: float = 0.0
    """−d ln ρ / dx where the chain is."""
    relative_width: float = 0.8
    """The spring's width over `x_step`. A wider one costs acceptance, and a narrower one steps."""

    def learn(self, eigenvalue: Floats, x_step: Floats, decay_rate: Floats, gain: float) -> None:
        """Move the fraction `gain` toward the mean over the walkers, where that is finite."""
        self.eigenvalue = _toward(self.eigenvalue, eigenvalue, gain)
        self.x_step = _toward(self.x_step, x_step, gain)
        if self.x_step and np.isfinite(decay_rate).all():
            # Single estimates have long tails on tiny lattices.
            most = 5 / self.x_step
            change = np.clip(decay_rate - self.decay_rate, -most, most)
            self.decay_rate += gain * float(change.mean())

    def learn_spring(self, delta_h: Floats, gain: float) -> None:
        """ln width += gain × (LINE_DELTA_H − ⟨|ΔH|⟩), given the lines' ΔH for each walker.

        Robbins and Monro, Ann. Math. Statist. 22 (1951) 400.
        """
        sizes = np.minimum(np.abs(delta_h[np.isfinite(delta_h)]), 1.5)
        if len(sizes):
            factor = np.exp(gain * (LINE_DELTA_H - sizes.mean()))
            self.relative_width = float(np.clip(self.relative_width * factor, *RELATIVE_WIDTHS))

    def as_array(self) -> Floats:
        return np.array(astuple(self))


def _toward(old: float, measured: Floats, gain: float) -> float:
    new = float(measured.mean())
    if not 0 < new < np.inf:
        return old
    return float(old * (new / old) ** gain) if old else new
