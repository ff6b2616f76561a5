"""An exact Metropolis move between the ways in which U(1) links can make up for θ.

Adding a to every temporal A is the same to a fermion of charge q as adding N_T a to qθ. The
fermions favour a total of zero modulo 2π, so the links wind one way or the other to cancel θ. Near
qθ = π both ways count, and at high temperature trajectories do not cross between them.

The proposals leave every det D as it is, so the field's own action alone decides:

    one charge         A → −A, then a = (2πk − 2qθ) / N_T, for a whole k next to qθ / π,
    several charges    a = ±2π / N_T.

The first is its own inverse, and at qθ = π it is an exact symmetry.
"""

import cmath
import math

from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.system import System


class WindingMove:
    """A `Move` that needs no solve, and is tried at every step."""

    def __init__(self, system: System) -> None:
        self._system = system
        (self._action,) = system.field_terms()
        self._reflects = len({one.charge for one in system.model.determinants}) == 1

    def update(self, stream: Stream, thermalised: bool) -> dict[str, bool]:
        field, extent = self._system.field, self._system.model.time_extent
        snapshot, before, links = field.snapshot(), self._action.value(), field.links
        upward = stream.uniform("winding/direction") < 0.5
        if self._reflects:
            angle = self._system.operators[0].mu.imag * extent
            links = links.conj()
            total = 2 * math.pi * (math.floor(angle / math.pi) + upward) - 2 * angle
        else:
            total = 2 * math.pi if upward else -2 * math.pi
        links[:, -1] *= cmath.exp(1j * total / extent)
        field.links = links
        accepted = math.log(stream.uniform("winding/accept")) < before - self._action.value()
        if not accepted:
            field.revert(snapshot)
        return {"winding_tried": True, "winding_accepted": accepted}

    def close(self) -> None:
        """There is nothing to destroy."""
