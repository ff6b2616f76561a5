"""Tunes the number of steps in a trajectory during thermalisation, from ΔH and never a clock."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_ACCEPTANCE = 0.8
_MOST_STEPS = 1000


class StepTuner:
    """Steers the acceptance to about 80% over the first `updates` updates, then stays frozen.

    This is a search ln n → ln n + gain × (0.8 − min(1, e^{−ΔH})) for the step count n, with a
    falling gain: Robbins and Monro, Ann. Math. Statist. 22 (1951) 400. Its second half is averaged,
    so that the frozen count reflects many trajectories and not the last few.
    """

    def __init__(self, steps: int, updates: int, fixed: bool = False) -> None:
        self.steps = steps
        self._updates = 0 if fixed else updates
        self._log_steps = self._average = math.log(steps)

    def record(self, index: int, delta_h: float) -> None:
        """Learn from update `index`."""
        if index >= self._updates:
            return
        chance = math.exp(-max(delta_h, 0.0)) if math.isfinite(delta_h) else 0.0
        gain = max(0.6 / math.sqrt(1 + index / 4), 0.1)
        moved = self._log_steps + gain * (_ACCEPTANCE - chance)
        self._log_steps = min(max(moved, 0.0), math.log(_MOST_STEPS))
        self._average += (self._log_steps - self._average) / max(index - self._updates // 2 + 1, 1)
        if index < self._updates - 1:
            self.steps = round(math.exp(self._log_steps))
        else:  # Too few steps cost far more than too many, so lean to more.
            self.steps = math.ceil(math.exp(self._average) - 0.25)

    def state(self) -> dict[str, NDArray[np.float64]]:
        return {"tuner": np.array([self.steps, self._log_steps, self._average])}

    def restore(self, state: Mapping[str, NDArray[np.float64]]) -> None:
        steps, self._log_steps, self._average = map(float, state["tuner"])
        self.steps = int(steps)
