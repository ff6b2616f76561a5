"""One real coordinate beside the field, on which the actions depend: the angle θ."""

from collections.abc import Callable

import numpy as np

from dos_petsc.ffa.window import Window
from dos_petsc.lattice.random import Stream


class Angle:
    """θ, fixed or moving between the walls of a window with the action −λθ.

    In a window it has a momentum π with the energy ½ π², and dθ/dt = v π. It bounces off the
    walls, which keeps the motion reversible and its phase space volume: Neal, MCMC using
    Hamiltonian dynamics, arXiv:1206.1901.
    """

    def __init__(self, assign: Callable[[float], object], fastest: float) -> None:
        """`assign` hands each new θ to the actions, and `fastest` is a bound on v."""
        self._assign, self._fastest = assign, fastest
        self._window: Window | None = None
        self.momentum = 0.0
        self.value = 0.0

    @property
    def value(self) -> float:
        return self._value

    @value.setter
    def value(self, theta: float) -> None:
        self._value = float(theta)
        self._assign(self._value)

    @property
    def window(self) -> Window | None:
        """None holds θ fixed. Setting a window that θ is not in moves θ to its middle."""
        return self._window

    @window.setter
    def window(self, window: Window | None) -> None:
        self._window = window
        if window and not window.lower <= self._value <= window.upper:
            self.value = window.middle

    def refresh(self, stream: Stream) -> None:
        if self._window:
            self.momentum = float(stream.normal("theta", np.zeros(1, np.int64), 1)[0, 0])

    def kinetic_energy(self) -> float:
        return 0.5 * self.momentum**2 if self._window else 0.0

    def action(self) -> float:
        return -self._window.lam * self._value if self._window else 0.0

    def kick(self, by_theta: float, step: float, own: bool = True) -> None:
        """Move the momentum by the force, given ∂S/∂θ of other terms, and by its `own` term −λθ."""
        if window := self._window:
            self.momentum += step * self._velocity(window) * (own * window.lam - by_theta)

    def drift(self, step: float) -> None:
        if window := self._window:
            width = window.width
            moved = self._value - window.lower + step * self._velocity(window) * self.momentum
            folded = moved % (2 * width)
            if folded > width:
                folded, self.momentum = 2 * width - folded, -self.momentum
            self.value = min(window.lower + folded, window.upper)

    def _velocity(self, window: Window) -> float:
        """v: enough to cross the window in one trajectory, if that is allowed."""
        return min(0.8 * window.width, self._fastest)
