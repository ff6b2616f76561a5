"""A canonical chain with dynamic links: HMC of the links and theta, and the centre move.

All calls are collective.
"""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from dos_petsc.ffa.window import Window
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.canonical.estimators.spectral.measurement import SpectralMeter
from dos_petsc.runner.chain import Arrays, Parameters
from dos_petsc.sampling.centre import CentreMove
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.sampling.quark_observables import QuarkObservables


class DynamicChain:
    """Links and θ in an interval, with the model's weight at μ = iθ / N_T times e^{λθ}."""

    def __init__(
        self, lattice: Lattice, run: Run, key: int, parameters: Parameters, extras: frozenset[str]
    ) -> None:
        """`extras` are the estimators, `number` or `spectral`, whose series this chain gives."""
        self._run, self._key, self._extras = run, key, extras
        self._window = Window(*(float(parameters[name]) for name in ("lower", "upper", "lam")))
        middle = self._window.middle
        self._parts = ExitStack()
        own = self._parts.enter_context
        self._sampler = own(closing(ImaginarySampler(lattice, run, key, middle, self._window)))
        self.field = self._sampler.field
        system = self._sampler.system
        self._centre = own(closing(CentreMove(system)))
        self._quarks = own(closing(QuarkObservables(system)))
        self._meter = own(closing(SpectralMeter(system, run))) if "spectral" in extras else None

    @property
    def lam(self) -> float:
        """The factor of theta in the logarithm of the weight."""
        return float(self._window.lam)

    @lam.setter
    def lam(self, value: float) -> None:
        self._sampler.angle.window = self._window = replace(self._window, lam=value)

    def step(self, index: int) -> Mapping[str, Any]:
        """One trajectory and one centre move; after thermalisation, the measurements."""
        run = self._run
        stream = Stream(run.seed, self._key, index)
        row: dict[str, Any] = dict(self._sampler.update(index))
        thermalised = index >= run.hmc.thermalization
        row |= self._centre.update(stream, thermalised)
        if not thermalised:
            return {}
        row["theta"] = self.position()
        row |= self._sampler.system.loops(run.model.field_observables)
        measure = self._quarks.with_slope if "number" in self._extras else self._quarks.condensates
        row |= measure(stream)
        if self._meter is not None:
            row |= self._meter.measure(index - run.hmc.thermalization)
        return row

    def position(self) -> float:
        """The present theta."""
        return float(self._sampler.angle.value)

    def state(self) -> Arrays:
        """The sampler's state. The other parts have none."""
        return self._sampler.state()

    def restore(self, state: Arrays) -> None:
        """Go on from what `state` gave."""
        self._sampler.restore(state)

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._parts.close()
