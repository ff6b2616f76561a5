"""Chooses the Hasenbusch masses of a chain, and sorts its action into time scales. Collective."""

import math
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.actions.hasenbusch import factors, mass_squared_per_shift
from dos_petsc.actions.pseudofermion import SHIFTED_PREFIX
from dos_petsc.actions.quarks import QuarkAction
from dos_petsc.actions.terms import determinant_term
from dos_petsc.errors import InputError
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.nested import NestedDynamics
from dos_petsc.io.runfile.schema import Hmc
from dos_petsc.lattice.random import Stream
from dos_petsc.model import Model
from dos_petsc.sampling.system import System
from dos_petsc.solvers.multishift import MultishiftSolver

HEAVIEST_CONDITION = 7.0
"""Largest over smallest singular value of D at the heaviest mass."""
MASS_RATIO = 3.0
"""Of neighbouring masses, as near as a whole number of them allows."""
MOST_MASSES = 4
LEAST_WORK = 30_000
"""Rows of D times its condition number. Below it, the calls cost more than they save."""
LEAST_THERMALIZATION = 20


def choosing_steps(settings: Hmc) -> set[int]:
    """The updates before which the masses are chosen: none unless all is left to the program."""
    updates = settings.thermalization
    is_automatic = settings.hasenbusch is None and settings.steps is None and settings.algorithm > 1
    if is_automatic and settings.integrator == "auto" and updates >= LEAST_THERMALIZATION:
        return {min(10, updates // 4), updates // 2}
    return set()


def field_cost(model: Model) -> float:
    """A drift, the field's own force and the smearing, in CG iterations: counted, not timed."""
    smearing_steps = model.smearing.steps if model.smearing else 0
    return 15.0 + 25 * ("rectangle" in model.action_observables) + 30 * smearing_steps


def choose_masses(system: System, stream: Stream, present: Sequence[float]) -> tuple[float, ...]:
    """Masses in a geometric series, between the ends of the lightest quark's spectrum.

    The ends are the Ritz values of one solve, so a field with a gap needs fewer masses than its
    quark mass would suggest. The `present` masses stay if they are near enough.
    """
    operator = min(system.operators, key=lambda one: one.effective_mass())
    rows = system.lattice.volume * operator.components
    lower, upper = operator.schur_bounds
    if rows * math.sqrt(upper / lower) < LEAST_WORK:
        return ()
    with closing(MultishiftSolver(operator, SHIFTED_PREFIX)) as solver:
        sites = system.lattice.sites[: operator.sites_of(operator.positive)]
        solver.solve(operator.noise(stream, "spectrum", sites, 1), 0.0, 1e-4, rough=True)
        spectrum = np.abs(solver.spectrum_seen() or upper)
    lowest, highest = np.sqrt(mass_squared_per_shift(operator) * spectrum.clip(lower))
    heaviest = highest / HEAVIEST_CONDITION
    count = min(round(math.log(heaviest / lowest, MASS_RATIO)), MOST_MASSES)
    condition = highest / lowest
    # A solve takes a few times as many iterations, and must outweigh the smearing to be worth it.
    if count < 1 or rows * condition < LEAST_WORK or 2 * condition < field_cost(system.model):
        return ()
    # Two digits, so that rounding in the solve seldom matters, and chains share approximations.
    masses = [float(f"{mass:.2g}") for mass in np.geomspace(lowest, heaviest, count + 1)[1:]]
    masses = [mass for mass in masses if mass > operator.effective_mass()]
    if len(masses) == len(present) and np.allclose(np.log(masses), np.log(present), atol=0.4):
        return tuple(present)
    return tuple(masses)


def preconditioned(
    system: System, angle: Angle, masses: Sequence[float], added: Sequence[Action] = ()
) -> NestedDynamics:
    """The model's dynamics: a term for the ratios that end at each mass, and one for the rest."""
    if system.kind.has_poles:
        raise InputError("hmc.hasenbusch needs quarks whose mass is the same on all sites")
    if masses[0] <= (least := min(one.effective_mass() for one in system.operators)):
        raise InputError(f"hmc.hasenbusch = {list(masses)}: each mass must be above {least:g}")
    splits = [factors(operator, masses) for operator in system.operators]
    quarks = list(zip(system.operators, system.model.determinants, splits, strict=True))
    terms = []
    for index in range(len(masses) + 1):
        parts, charges = [], []
        for operator, determinant, split in quarks:
            if (factor := split[index]) is not None:
                parts.append(determinant_term(operator, determinant.power, factor))
                charges.append(determinant.charge)
        terms.append(QuarkAction(parts, charges))
    smearing = None if system.quark_field is system.field else system.quark_field
    return NestedDynamics(system.momenta, angle, terms, [*system.field_terms(), *added], smearing)
