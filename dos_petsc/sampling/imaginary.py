"""Exact hybrid Monte Carlo at imaginary chemical potential, with θ fixed or inside a window."""

import math
import time
from pathlib import Path

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.ffa.window import Window
from dos_petsc.fields.su3.files import read_field
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.hmc.integrators import forces_per_step
from dos_petsc.hmc.tuning import StepTuner
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.runner.chain import RESUMING, Arrays

# Below this the steps are limited by stability more than by accuracy, and fourth order loses.
_FOURTH_ORDER_VOLUME = 20_000
_UNCHECKED_UPDATES = 10


def start_is_gone(run: Run) -> bool:
    """Whether `gauge.start` names a file that is not there. Chains that have begun need none."""
    return run.gauge.start not in ("cold", "hot") and not Path(run.gauge.start).exists()


def starting_field(lattice: Lattice, run: Run, key: int) -> GaugeField:
    """The links that `gauge.start` asks for. Collective."""
    start = run.gauge.start
    if start not in ("cold", "hot") and not RESUMING.get():
        try:
            return read_field(start, lattice, run.gauge.ignore_checksums)
        except InputError as error:
            raise InputError(f"a new chain needs gauge.start: {error}") from None
    field = GaugeField(lattice)
    if start == "hot":
        field.randomize(Stream(run.seed, key))
    return field


class ImaginarySampler:
    """The updates of one chain, without its measurements. All calls are collective."""

    def __init__(
        self, lattice: Lattice, run: Run, key: int, theta: float = 0.0, window: Window | None = None
    ) -> None:
        self._run, self._key = run, key
        self.field = starting_field(lattice, run, key)
        self.dirac = DiracOperator(self.field, run.fermions.mass)
        self._dynamics = Dynamics(self.dirac, run.gauge.beta, run.fermions.flavors)
        self.theta = theta
        self.window = window

        hmc = run.hmc
        self.integrator: str = hmc.integrator
        if self.integrator == "auto":
            # Steps that the user counts must mean the same on every lattice.
            large = hmc.steps is None and lattice.volume >= _FOURTH_ORDER_VOLUME
            self.integrator = "omelyan4" if large else "omelyan2"
        forces = hmc.length * (4 + 1.5 * lattice.volume**0.25)  # a cautious guess to tune from
        steps = hmc.steps or math.ceil(forces / forces_per_step(self.integrator))
        self.tuner = StepTuner(steps, hmc.thermalization, fixed=hmc.steps is not None)

    @property
    def theta(self) -> float:
        return self._dynamics.theta

    @theta.setter
    def theta(self, theta: float) -> None:
        self._dynamics.theta = theta

    @property
    def window(self) -> Window | None:
        """Setting a window that θ is not in moves θ to its middle."""
        return self._dynamics.window

    @window.setter
    def window(self, window: Window | None) -> None:
        self._dynamics.window = window
        if window and not window.lower <= self.theta <= window.upper:
            self.theta = window.middle

    def update(self, index: int) -> dict[str, float]:
        """One trajectory and its accept step."""
        started = time.perf_counter()
        hmc = self._run.hmc
        stream = Stream(self._run.seed, self._key, index)
        links, theta = self.field.snapshot(), self.theta
        self._dynamics.refresh(stream)
        delta_h = self._dynamics.trajectory(self.integrator, self.tuner.steps, hmc.length)
        self.tuner.record(index, delta_h)
        # Far from equilibrium ΔH grows with the volume, and would hold a large lattice for ever.
        unchecked = index < min(_UNCHECKED_UPDATES, hmc.thermalization // 4)
        accepted = math.log(stream.uniform("accept")) < -delta_h or (
            unchecked and bool(np.isfinite(delta_h))
        )
        if not accepted:
            self.field.revert(links)
        self.theta = self.theta if accepted else theta
        return {"accepted": accepted, "delta_h": delta_h, "seconds": time.perf_counter() - started}

    def state(self) -> Arrays:
        state = {"sites/links": self.field.links, "theta": np.array(self.theta)}
        return state | self.tuner.state()

    def restore(self, state: Arrays) -> None:
        self.field.links = state["sites/links"]
        self.theta = float(state["theta"])
        self.tuner.restore(state)

    def close(self) -> None:
        self._dynamics.close()
        self.dirac.close()
