"""Tunes the number of steps in a trajectory during thermalisation, from ΔH and never a clock."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_ACCEPTANCE = 0.8
MOST_STEPS = 1000
SPIKE = 5.0
"""A ΔH beyond this shows an unstable integrator: it is ten times the usual spread."""
MARGIN = 1.2
"""The steps stay this factor above any count at which a spike was seen."""


class StepTuner:
    """Steers the acceptance to about 80% over the first `updates` updates, then stays frozen.

    This is a search ln n → ln n + gain × (0.8 − min(1, e^{−ΔH})) for the step count n, with a
    falling gain: Robbins and Monro, Ann. Math. Statist. 22 (1951) 400. Its second half is averaged,
    so that the frozen count reflects many trajectories and not the last few.

    Light quarks make the integrator unstable before they make it imprecise, and the acceptance
    alone would then settle on that edge. With `keeps_margin` the count stays MARGIN times above
    any at which the last two thirds of the updates had a spike.
    """

    def __init__(
        self, steps: int, updates: int, fixed: bool = False, keeps_margin: bool = False
    ) -> None:
        self.steps = steps
        self._updates = 0 if fixed else updates
        self._log_steps = self._average = math.log(steps)
        self._keeps_margin, self._fewest = keeps_margin, 1

    def record(self, index: int, delta_h: float) -> None:
        """Learn from update `index`."""
        if index >= self._updates:
            return
        chance = math.exp(-max(delta_h, 0.0)) if math.isfinite(delta_h) else 0.0
        gain = max(0.6 / math.sqrt(1 + index / 4), 0.1)
        moved = self._log_steps + gain * (_ACCEPTANCE - chance)
        if self._keeps_margin and 3 * index >= self._updates and not delta_h < SPIKE:
            self._fewest = min(max(self._fewest, math.ceil(MARGIN * self.steps)), MOST_STEPS)
        self._log_steps = min(max(moved, math.log(self._fewest)), math.log(MOST_STEPS))
        self._average += (self._log_steps - self._average) / max(index - self._updates // 2 + 1, 1)
        if index < self._updates - 1:
            self.steps = round(math.exp(self._log_steps))
        else:  # Too few steps cost far more than too many, so lean to more.
            self.steps = max(math.ceil(math.exp(self._average) - 0.25), self._fewest)

    def state(self) -> dict[str, NDArray[np.float64]]:
        return {"tuner": np.array([self.steps, self._log_steps, self._average, self._fewest])}

    def restore(self, state: Mapping[str, NDArray[np.float64]]) -> None:
        """Version 0.1 stored no least count."""
        steps, self._log_steps, self._average, fewest = map(float, [*state["tuner"], 1][:4])
        self.steps, self._fewest = int(steps), int(fewest)
