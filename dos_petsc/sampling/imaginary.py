"""Exact hybrid Monte Carlo at imaginary chemical potential, with θ fixed or inside a window."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.ffa.window import Window
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.hmc.nested import NestedMonteCarlo
from dos_petsc.hmc.update import HybridMonteCarlo
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.model import Model
from dos_petsc.runner.chain import Arrays
from dos_petsc.sampling.kinds import KINDS
from dos_petsc.sampling.preconditioning import (
    choose_masses,
    choosing_steps,
    field_cost,
    preconditioned,
)
from dos_petsc.sampling.system import System


def start_is_gone(run: Run) -> bool:
    """Whether `gauge.start` names a file that is not there. Chains that have begun need none."""
    return run.gauge.start not in ("cold", "hot") and not Path(run.gauge.start).exists()


def starting_field(lattice: Lattice, run: Run, key: int) -> Any:
    """The field that the chain with this key begins from. Collective."""
    return KINDS[run.model.bosons.field].start(lattice, run, key)


class ImaginarySampler:
    """The updates of one chain, without its measurements. All calls are collective.

    Its weight is the model's at μ = iθ / N_T, times e^{λθ} in a window. `angle` holds θ and the
    window, and `system` the field and its operators.
    """

    def __init__(
        self, lattice: Lattice, run: Run, key: int, theta: float = 0.0, window: Window | None = None
    ) -> None:
        self._seed, self._key, self._settings = run.seed, key, run.hmc
        self.field = starting_field(lattice, run, key)
        self.system = System(run.model, self.field)
        self.angle = Angle(self.system.set_theta, _fastest_theta(run.model))
        self.angle.value, self.angle.window = theta, window
        self._added: list[Action] = []
        self._build(run.hmc.hasenbusch or ())
        self._choosing = set() if self.system.kind.has_poles else choosing_steps(run.hmc)

    def add_term(self, term: Action) -> None:
        """Add a function of the field to the action. It must hold nothing to close."""
        self._added.append(term)
        self._rebuild(self.masses)

    def update(self, index: int) -> dict[str, float]:
        """One trajectory and its accept step."""
        stream = Stream(self._seed, self._key, index)
        if index in self._choosing:
            self._use(choose_masses(self.system, stream, self.masses))
        return self.hmc.update(stream)

    def tuning(self) -> Arrays:
        """The part of the state that was chosen while thermalising."""
        return self.hmc.state() | {"hasenbusch": np.array(self.masses, dtype=float)}

    def state(self) -> Arrays:
        return self.system.state() | {"theta": np.array(self.angle.value)} | self.tuning()

    def restore(self, state: Arrays) -> None:
        self.system.restore(state)
        self.angle.value = float(state["theta"])
        self._use(tuple(map(float, state.get("hasenbusch", ()))))
        self.hmc.restore(state)

    def _use(self, masses: tuple[float, ...]) -> None:
        if masses != self.masses:
            self._rebuild(masses)

    def _rebuild(self, masses: tuple[float, ...]) -> None:
        self.hmc.dynamics.close()
        self._build(masses)

    def _build(self, masses: tuple[float, ...]) -> None:
        system, volume = self.system, self.system.lattice.volume
        self.masses = masses
        """Those of Hasenbusch's preconditioning."""
        self.hmc: HybridMonteCarlo
        if masses:
            nested = preconditioned(system, self.angle, masses, self._added)
            self.hmc = NestedMonteCarlo(nested, self._settings, volume, field_cost(system.model))
        else:
            actions = [*system.actions(), *self._added]
            dynamics = Dynamics(system.momenta(), self.angle, actions, system.kind.has_poles)
            self.hmc = HybridMonteCarlo(dynamics, self._settings, volume)

    def close(self) -> None:
        self.hmc.dynamics.close()
        self.system.close()


def _fastest_theta(model: Model) -> float:
    """The dθ/dt beyond which θ would need shorter steps than the links do.

    A change of θ turns every temporal link by qθ / N_T, so the pseudofermions hold θ with a
    stiffness of about q² V / N_T², where they hold one link with a stiffness of order one.
    """
    charge = max(1, *(abs(one.charge) for one in model.species))
    return model.time_extent / (charge * math.sqrt(model.volume))
