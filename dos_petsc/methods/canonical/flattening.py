"""Ladders that sample all values of the action S evenly, also those between two phases.

Exchanges alone do not make the values between two peaks any less rare. So each rung gets the
extra weight exp[−κ (S − S₀)² / 2], as θ is held to an interval. With κ = 1 / Var S of a pure phase
a rung has one peak, and neighbours overlap through the gap. The S₀ run linearly in the coupling,
from beyond the mean that a pilot run finds at one end to beyond that at the other. Reweighting
takes the extra weight out.

All calls are collective.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dos_petsc.actions.restraint import RestraintAction
from dos_petsc.errors import RunError
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.io.store.ladders import COUPLING
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.methods.canonical.dynamic_chain import DynamicChain
from dos_petsc.model.couplings import Couplings, Restraint
from dos_petsc.runner.chain import Parameters

STAGE = "pilot"
PILOT_MEASUREMENTS = 100
OVERHANG = 2
"""Standard deviations of S by which the outermost S₀ lie beyond their means.

A rung has half the variance of a plain chain. Without an overhang, the weights that give back the
outer tail at the first or the last coupling would have an infinite variance.
"""


def restraints(couplings: Couplings, pilot: Sequence[ChainSamples]) -> dict[float, Restraint]:
    """For each coupling, from plain chains at the lowest and the highest."""
    actions = {chain.parameters[COUPLING]: couplings.action(chain.series) for chain in pilot}
    ordered = sorted(couplings.values, key=couplings.factor)
    ends = [actions[ordered[0]], actions[ordered[-1]]]
    variance = float(np.mean([action.var() for action in ends]))
    if not variance > 0:
        raise RunError(
            "the pilot run for canonical.flatten accepted no trajectory; raise hmc.steps or "
            "hmc.thermalization, in a new folder"
        )
    factors = [couplings.factor(value) for value in ordered]
    overhang = OVERHANG * np.sqrt(variance)  # S falls as its factor rises.
    outermost = [ends[0].mean() + overhang, ends[1].mean() - overhang]
    centres = np.interp(factors, [factors[0], factors[-1]], outermost)
    return {
        value: Restraint(1 / variance, float(centre))
        for value, centre in zip(ordered, centres, strict=True)
    }


class RestrainedChain(DynamicChain):
    """A rung whose parameters hold a `Restraint`."""

    def __init__(
        self, lattice: Lattice, run: Run, key: int, parameters: Parameters, extras: frozenset[str]
    ) -> None:
        super().__init__(lattice, run, key, parameters, extras)
        self._restraint = Restraint.of(parameters)
        terms = self._sampler.system.field_terms()
        factor = float(super().factors()[0])
        term = RestraintAction(self._restraint, lambda: float(self.actions()[0]), terms, factor)
        self._sampler.add_term(term)

    def factors(self) -> NDArray[np.float64]:
        """The restraint adds −κ S₀ to the factor of S. Its term in S² is the same on all rungs."""
        factors = super().factors()
        factors[0] -= self._restraint.stiffness * self._restraint.centre
        return factors
