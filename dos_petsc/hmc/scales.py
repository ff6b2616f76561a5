"""Tunes the steps and the force tolerances of several time scales, while thermalising.

Each scale has its own share of ΔH: the change of its terms of the action, plus the change that its
kicks made in the kinetic energy. The shares add up to ΔH. With n steps of an integrator of order k
in a trajectory, the mean square of a share is w / n^{2k}. The tuner measures each w, and each
scale's cost from its solver's iterations, and takes the cheapest steps that keep the sum of the
mean squares under a bound. No clock is read.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dos_petsc.hmc.integrators import order, total_steps
from dos_petsc.hmc.tuning import MARGIN, MOST_STEPS, SPIKE

Reals = NDArray[np.float64]

VARIANCE = 0.25
"""Of ΔH. The acceptance is then erfc(√(variance / 8)) = 80%: Gupta et al., PLB 242 (1990) 437."""
FORCE_ERROR = 0.1
"""For a scale, the norm of its force's error times the length: about what it adds to ΔH."""
MEMORY = 40
"""In trajectories. Older measurements fade, since the field was not yet in equilibrium."""


class ScaleTuner:
    """`steps` holds those of the coarsest scale, and then each finer one's in a drift of the last.

    `loosening` holds for each scale the factor on the default tolerance of its forces.
    """

    def __init__(
        self,
        integrator: str,
        volume: int,
        steps: Sequence[int],
        fixed: Sequence[bool],
        field_cost: float = 15.0,
    ) -> None:
        """`steps` is a first guess. Those of its entries that are `fixed` stay.

        `field_cost` is that of a drift and of the field's own forces, in iterations of a solver.
        """
        self._integrator, self._power = integrator, 2 * order(integrator)
        self._fixed, self.steps = fixed, tuple(steps)
        # A force from its solution, and the calls from Python, in iterations on this lattice.
        self._overhead = np.full(len(steps), 6 + 2000 / volume)
        self._overhead[-1] += field_cost
        self.loosening = np.ones(len(steps))
        self._weights, self._costs, self._counts, self._fewest = np.zeros((4, len(steps)))

    def record(self, shares: Reals, iterations: Reals, settled: bool) -> None:
        """Learn from one trajectory: each scale's share of ΔH, and its iterations for a force.

        Until the field is `settled`, a spike may be due to the start, and is soon forgotten.
        """
        totals = self._totals(self.steps)
        sizes = np.nan_to_num(np.abs(shares), nan=np.inf)
        if not settled:
            self._fewest *= 0.8
        seen = np.ones(len(sizes), bool)
        if sizes.max() > SPIKE:  # One scale was unstable, and spoilt the shares of the others.
            seen = np.arange(len(sizes)) == sizes.argmax()
            self._fewest[seen] = np.maximum(self._fewest, MARGIN * totals)[seen]
        self._counts = (self._counts + seen).clip(max=MEMORY if settled else 4)
        rate = seen / self._counts.clip(1)
        self._weights += rate * (sizes.clip(max=1.5) ** 2 * totals**self._power - self._weights)
        self._costs += rate * (iterations - self._costs)
        # One lucky trajectory must not cut the steps, but a spike raises them at once.
        if self._counts.min() >= 3:
            self.steps = self._cheapest()
        elif not seen.all():
            self.steps = self._cheapest(at_least=totals)

    def record_force_errors(self, errors: Reals) -> None:
        """Learn from the norm of each scale's force error, times the trajectory's length."""
        ratio = FORCE_ERROR / np.nan_to_num(errors, nan=np.inf).clip(1e-12)
        # Errors have long tails, so a tolerance tightens more readily than it loosens.
        change = np.where(ratio > 1, ratio**0.3, ratio**0.7).clip(0.2, 2.0)
        self.loosening = (self.loosening * change).clip(0.01, 1e4)

    def _totals(self, steps: Sequence[int]) -> Reals:
        """The steps of each scale in a whole trajectory."""
        return np.array(total_steps(self._integrator, steps), dtype=float)

    def _cheapest(self, at_least: Reals | float = 0.0) -> tuple[int, ...]:
        fewest = np.maximum(self._fewest, at_least)
        finer = [
            [steps] if fixed else range(3)
            for steps, fixed in zip(self.steps[1:], self._fixed[1:], strict=True)
        ]
        options = []
        for inner in itertools.product(*finer):
            totals = self._totals((1, *inner))
            variance = (self._weights / totals**self._power).sum()
            needed = max((variance / VARIANCE) ** (1 / self._power), (fewest / totals).max())
            outer = self.steps[0] if self._fixed[0] else min(max(math.ceil(needed), 1), MOST_STEPS)
            cost = outer * totals @ (self._costs + self._overhead)
            # Where no choice has enough steps, the one that lacks the least comes first.
            options.append((max(round(needed / outer, 1), 1.0), cost, (outer, *inner)))
        return min(options)[2]

    def state(self) -> dict[str, Reals]:
        rows = self.steps, self.loosening, self._weights, self._costs, self._counts, self._fewest
        return {"tuner": np.array(rows, dtype=float)}

    def restore(self, state: Mapping[str, Reals]) -> None:
        steps, self.loosening, *rest = np.array(state["tuner"])
        self._weights, self._costs, self._counts, self._fewest = rest
        self.steps = tuple(map(int, steps))
