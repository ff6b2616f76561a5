"""A canonical chain with a dynamic field: HMC of the field and theta, and a move between sectors.

All calls are collective.
"""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.ffa.window import Window
from dos_petsc.io.runfile import Run
from dos_petsc.io.store.ladders import COUPLING
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.estimators.spectral.measurement import SpectralMeter
from dos_petsc.runner.chain import Arrays, Parameters
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.sampling.moves import sector_move
from dos_petsc.sampling.quark_observables import QuarkObservables

SPECTRAL_CENTRE_EVERY = 10
"""Z_N[U] is the same in all sectors, so chains for `spectral` alone seldom need the move."""


class DynamicChain:
    """Links and θ in an interval, with the model's weight at μ = iθ / N_T times e^{λθ}.

    An interval of no width fixes θ. The chains of `canonical.chains` serve `spectral` alone, and
    measure no traces.
    """

    def __init__(
        self, lattice: Lattice, run: Run, key: int, parameters: Parameters, extras: frozenset[str]
    ) -> None:
        """`extras` are the estimators, `number` or `spectral`, whose series this chain gives."""
        whole = run  # The spacing of spectra goes by the storage that all couplings need.
        if COUPLING in parameters:
            run = run.at(parameters[COUPLING])
        self._run, self._key, self._extras = run, key, extras
        self._window = Window(*(float(parameters[name]) for name in ("lower", "upper", "lam")))
        middle, moving = self._window.middle, self._window if self._window.width else None
        traces = plan.settings(run).chains is None
        self._parts = ExitStack()
        own = self._parts.enter_context
        self._sampler = own(closing(ImaginarySampler(lattice, run, key, middle, moving)))
        self.field = self._sampler.field
        system = self._sampler.system
        every = None if traces else SPECTRAL_CENTRE_EVERY
        self._move = own(closing(sector_move(system, every)))
        self._quarks = own(closing(QuarkObservables(system))) if traces else None
        self._meter = own(closing(SpectralMeter(system, whole))) if "spectral" in extras else None

    @property
    def lam(self) -> float:
        """The factor of theta in the logarithm of the weight."""
        return float(self._window.lam)

    @lam.setter
    def lam(self, value: float) -> None:
        self._sampler.angle.window = self._window = replace(self._window, lam=value)

    def step(self, index: int) -> Mapping[str, Any]:
        """One trajectory and one move between sectors; after thermalisation, the measurements."""
        run = self._run
        stream = Stream(run.seed, self._key, index)
        row: dict[str, Any] = dict(self._sampler.update(index))
        thermalised = index >= run.hmc.thermalization
        row |= self._move.update(stream, thermalised)
        if not thermalised:
            return {}
        row["theta"] = self.position()
        row |= self._sampler.system.loops(run.model.action_observables)
        if quarks := self._quarks:
            row |= (quarks.with_slope if "number" in self._extras else quarks.condensates)(stream)
        elif not run.model.action_observables:
            row["plaquette"] = 1.0  # marks the step as measured, as in `[ensemble]`
        if self._meter is not None:
            row |= self._meter.measure(index - run.hmc.thermalization)
        return row

    def position(self) -> float:
        """The present theta."""
        return float(self._sampler.angle.value)

    def factors(self) -> NDArray[np.float64]:
        """What multiplies `actions` in the weight's exponent, and differs along a ladder."""
        couplings = self._run.model.couplings
        assert couplings is not None
        return np.array([couplings.factor(couplings.values[0]), -self.lam])

    def actions(self) -> NDArray[np.float64]:
        """The field's action at unit coupling, and θ."""
        couplings = self._run.model.couplings
        assert couplings is not None
        loops = self._sampler.system.loops(couplings.observables)
        return np.array([couplings.action(loops), self.position()])

    def swap(self, other: "DynamicChain") -> None:
        """Exchange the field and θ with a chain in the same interval. Each keeps its steps."""
        mine, theirs = self.state(), other.state()
        self.restore(theirs | self._sampler.tuning())
        other.restore(mine | other._sampler.tuning())

    def state(self) -> Arrays:
        """The sampler's state. The other parts have none."""
        return self._sampler.state()

    def restore(self, state: Arrays) -> None:
        """Go on from what `state` gave."""
        self._sampler.restore(state)

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._parts.close()
