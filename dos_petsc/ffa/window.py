"""The interval to which a restricted chain is held."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Window:
    """x, which is θ or X, between `lower` and `upper` with the extra weight exp(`lam` x)."""

    lower: float
    upper: float
    lam: float = 0.0

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def middle(self) -> float:
        return (self.lower + self.upper) / 2

    def holds(self, x: NDArray[np.float64]) -> bool:
        """Whether every walker is inside."""
        return bool(np.all((self.lower <= x) & (x <= self.upper)))

    def walk(
        self, x: NDArray[np.float64], reach: float, random: np.random.Generator
    ) -> NDArray[np.float64]:
        """A symmetric proposal, reflected at the walls."""
        offset = x - self.lower + min(reach, self.width) * random.standard_normal(x.shape)
        return np.asarray(self.upper - np.abs(offset % (2 * self.width) - self.width))
