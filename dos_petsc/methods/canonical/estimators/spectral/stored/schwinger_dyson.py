"""Schwinger-Dyson identities of a model's whole weight e^{−S}, on one configuration. Collective.

Integration by parts over the Haar measure gives, for any vector field v[U] on the links,

    ⟨v · ∇S − ∇ · v⟩ = 0,

where ∇ is the derivative along U → e^{i ε T_a} U. If the links were sampled with another action
S′, the mean is ⟨v · ∇(S − S′)⟩ instead. So v should resemble the force of what may be wrong.

∇S includes the quarks, through the smearing, as the force of fresh pseudofermions. ∇ · v is
χ · (v[e^{iεχ} U] − v[U]) / ε for random signs χ. Both are unbiased, the second up to O(ε²).
"""

from collections.abc import Sequence
from contextlib import ExitStack, closing

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.actions.plaquette import PlaquetteAction
from dos_petsc.actions.rectangle import RectangleAction
from dos_petsc.actions.smeared import SmearedAction
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.canonical.estimators.spectral.spectra import Reals
from dos_petsc.sampling.system import System

DRAWS = 4
"""Of the pseudofermions and of χ."""
_STEP = 1e-3
_SMEARING_STEPS = (1, 2, 4)


def residuals(system: System, stream: Stream) -> dict[str, float]:
    """(v · ∇S − ∇ · v) / V for each direction v, by the name of the term whose force v is."""
    field, lattice = system.field, system.lattice
    momenta, start = Momenta(field), field.snapshot()
    with ExitStack() as stack:
        quarks, *gauge = (stack.enter_context(closing(action)) for action in system.actions())
        directions = {**_loops(system), "quarks": quarks}
        total = _force(gauge, momenta, stream)
        # The pseudofermions in ∇S must be independent of those in v.
        for draw in range(DRAWS):
            total += _force([quarks], momenta, stream.branch(1).branch(draw + 1)) / DRAWS
        found = dict.fromkeys(directions, 0.0)
        for draw in range(DRAWS):
            noise = stream.branch(2).branch(draw + 1)
            here = {name: _force([term], momenta, noise) for name, term in directions.items()}
            signs = np.sign(noise.normal("divergence", lattice.sites, 8 * lattice.dim))
            momenta.values = signs = signs.reshape(total.shape)
            momenta.drift(_STEP)
            for name, term in directions.items():
                change = (_force([term], momenta, noise) - here[name]) / _STEP
                found[name] += np.vdot(here[name], total) - np.vdot(signs, change)
            field.revert(start)
    return {name: float(lattice.sum(x)) / (DRAWS * lattice.volume) for name, x in found.items()}


def _loops(system: System) -> dict[str, Action]:
    """The loops of the gauge actions, and smeared plaquettes, which resemble the quarks' action."""
    field, dim = system.field, system.model.dim
    if dim == 1:
        return {}
    loops: dict[str, Action] = {
        "plaquette": PlaquetteAction(field, 1.0),
        "rectangle": RectangleAction(field, 1.0),
    }
    rho = 0.5 / dim  # the largest weight that amplifies no wave
    for steps in _SMEARING_STEPS:
        smeared = StoutField(field, steps, rho)
        loops[f"smeared_plaquette_{steps}"] = SmearedAction(PlaquetteAction(smeared, 1.0), smeared)
    return loops


def _force(actions: Sequence[Action], momenta: Momenta, stream: Stream) -> Reals:
    """∇ of the actions' sum, shaped (sites, directions, 8). Overwrites `momenta`.

    Pseudofermions are made anew from the stream's noise, so this is a smooth function of the links.
    """
    momenta.values = np.zeros_like(momenta.values)
    for action in actions:
        action.refresh(stream)
        action.value()  # makes the kick use precise solves
        action.kick(momenta, -1.0)
    return np.array(momenta.values)
