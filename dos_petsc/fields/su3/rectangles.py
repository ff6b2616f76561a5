"""The 2 x 1 Wilson loops that improved gauge actions add to the plaquette. Calls are collective.

R and R' are Re Tr / 3 of the two rectangles at a site and in a plane, one long in each direction
(Lüscher and Weisz, Commun. Math. Phys. 97 (1985) 59).
"""

from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.runtime.engine import PETSc

_RECTANGLE_FORCE = PETSc.Log.Event("RectangleForce")
SCRATCH_COLUMNS = 8  # the four staples of a plane, each of two rows as long as a spinor


def rectangle(field: GaugeField) -> float:
    """The mean of R and R' over sites and planes. One dimension has no loops, and gives 1."""
    lattice = field.lattice
    loops = lattice.volume * lattice.dim * (lattice.dim - 1)
    if not loops:
        return 1.0
    kernel = lattice._layout.kernels.c.dos_rectangle_sum
    return float(kernel(field._blocks.address, field._address)) / (3 * loops)


def rectangle_kick(momenta: Momenta, coupling: float, step: float) -> None:
    """p -= step ∂S/∂U for S = coupling Σ [(1 - R) + (1 - R')], over sites and planes."""
    field = momenta.field
    layout, links = field.lattice._layout, field._address
    scratch = layout.scratch(SCRATCH_COLUMNS)
    _RECTANGLE_FORCE.begin()
    layout.kernels.c.dos_rectangle_kick(
        layout.double.address, links, momenta.address, coupling, step, scratch
    )
    _RECTANGLE_FORCE.end()
