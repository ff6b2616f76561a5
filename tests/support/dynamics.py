"""The molecular dynamics of any theory on random links."""

from contextlib import closing, contextmanager

from dos_petsc.actions.restraint import RestraintAction
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.dynamics import link_actions
from support.four_fermi import some_field, system_of
from support.solver_cases import some_links, system_on


def _system(shape, fermions, bosons, links):
    """`bosons` is the table `[gauge]`, or `[four_fermi]` if it names a model."""
    if "model" in bosons:
        run = {"lattice": {"shape": shape}, "fermions": fermions, "four_fermi": bosons}
        field = some_field(bosons["model"], shape) if links is None else links
        return system_of(run | {"ensemble": {}}, field)
    links = some_links(shape, 0.4, seed=1) if links is None else links
    return system_on(shape, links, fermions, bosons)


@contextmanager
def dynamics_on(shape, fermions, gauge, window=None, seed=1, links=None, mu=None, restraint=None):
    """With fresh momenta and pseudofermions, at θ = 0.4 or at a real `mu` that θ leaves alone."""
    with _system(shape, fermions, gauge, links) as system:
        system.mu = mu or 0.0
        actions = system.actions() if mu is None else link_actions(system)
        if restraint:
            terms = system.field_terms()
            actions.append(RestraintAction(restraint, lambda: terms[0].value(), terms[:1], 1.0))
        angle = Angle(system.set_theta if mu is None else lambda theta: None, fastest=0.5)
        angle.value, angle.window = 0.4, window
        with closing(Dynamics(system.momenta(), angle, actions)) as dynamics:
            dynamics.refresh(Stream(seed))
            yield dynamics


def slope(value, drift, step=1e-4):
    """The derivative of `value()` along `drift(step)`, by a central difference."""
    drift(step)
    above = value()
    drift(-2 * step)
    below = value()
    drift(step)
    return (above - below) / (2 * step)
