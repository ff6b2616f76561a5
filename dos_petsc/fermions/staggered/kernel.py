"""What makes the hopping term staggered: its signs."""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.kernel import KernelLinks, boundary_signs
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.lattice.decomposition import Indices


def hop_signs(coordinates: Indices, times: int) -> NDArray[np.int64]:
    """The signs of the hops +0, -0, +1, -1, ... from each site, along a new last axis.

    They hold the staggered phase, the minus of a backward hop, and the antiperiodic boundary.
    """
    phases = 1 - 2 * ((np.cumsum(coordinates, axis=-1) - coordinates) % 2)
    signs = np.repeat(phases, 2, axis=-1)
    signs[..., 1::2] *= -1
    return signs * boundary_signs(coordinates, times)


class KernelOperator(KernelLinks):
    """The kernels' structure with the staggered signs."""

    def __init__(self, field: GaugeField, mass: float) -> None:
        super().__init__(field, mass, hop_signs)
