"""The hybrid Monte Carlo update: Duane et al., Phys. Lett. B195 (1987) 216."""

import math
import time
from collections.abc import Mapping
from typing import Any

from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.hmc.integrators import forces_per_step
from dos_petsc.hmc.tuning import StepTuner
from dos_petsc.io.runfile.schema import Hmc
from dos_petsc.lattice.random import Stream

# Below this the steps are limited by stability more than by accuracy, and fourth order loses.
FOURTH_ORDER_VOLUME = 20_000
UNCHECKED_UPDATES = 10


def first_guess(integrator: str, length: float, volume: int) -> int:
    """A cautious number of steps for heavy quarks, to tune from."""
    return math.ceil(length * (4 + 1.5 * volume**0.25) / forces_per_step(integrator))


class HybridMonteCarlo:
    """Trajectories of `dynamics`, each accepted with the probability min(1, e^{−ΔH}).

    Updates are exact once `settings.thermalization` of them are done. All calls are collective.
    """

    def __init__(self, dynamics: Dynamics, settings: Hmc, volume: int) -> None:
        self.dynamics, self._settings = dynamics, settings
        self.integrator: str = settings.integrator
        if self.integrator == "auto":
            # Steps that the user counts must mean the same on every lattice.
            large = settings.steps is None and volume >= FOURTH_ORDER_VOLUME
            self.integrator = "omelyan4" if large else "omelyan2"
        steps = settings.steps or first_guess(self.integrator, settings.length, volume)
        fixed, keeps_margin = settings.steps is not None, settings.algorithm > 1
        self.tuner: Any = StepTuner(steps, settings.thermalization, fixed, keeps_margin)

    def update(self, stream: Stream) -> dict[str, float]:
        """One trajectory and its accept step. Gives `accepted`, `delta_h` and `seconds`."""
        started = time.perf_counter()
        dynamics, field = self.dynamics, self.dynamics.momenta.field
        snapshot, theta = field.snapshot(), dynamics.angle.value
        dynamics.refresh(stream)
        delta_h = self._trajectory(stream.step)
        # Far from equilibrium ΔH grows with the volume, and would hold a large lattice for ever.
        unchecked = stream.step < min(UNCHECKED_UPDATES, self._settings.thermalization // 4)
        if self._settings.algorithm > 1 and delta_h > field.lattice.volume:
            unchecked = False  # The integrator diverged, and would wreck even a good start.
        accepted = math.log(stream.uniform("accept")) < -delta_h or (
            unchecked and math.isfinite(delta_h)
        )
        if not accepted:
            field.revert(snapshot)
            dynamics.angle.value = theta
        return {"accepted": accepted, "delta_h": delta_h, "seconds": time.perf_counter() - started}

    def state(self) -> dict[str, Any]:
        """What has been tuned."""
        return dict(self.tuner.state())

    def restore(self, state: Mapping[str, Any]) -> None:
        self.tuner.restore(state)

    def _trajectory(self, index: int) -> float:
        delta_h = self.dynamics.trajectory(self.integrator, self.tuner.steps, self._settings.length)
        self.tuner.record(index, delta_h)
        return delta_h
