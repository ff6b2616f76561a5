"""Copies of a field of links, SU(3) or U(1), from which some links are removed. Collective."""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.u1.links import PhaseField

Links = GaugeField | PhaseField


def unit_links(like: Links) -> Links:
    """A new field of the same group on the same lattice, never a smeared one."""
    return PhaseField(like.lattice) if isinstance(like, PhaseField) else GaugeField(like.lattice)


def copy_without(source: Links, target: Links, removed: NDArray[np.bool_]) -> None:
    """Give `target` the links of `source`, but zero where `removed[site, direction]` is true."""
    blocks, packed = target._blocks, target._packed
    packed[...] = source._packed
    sites, directions = np.nonzero(removed)
    packed[blocks.block[sites], directions, ..., blocks.lane[sites]] = 0
    blocks.fill_halo(packed)
    target.version += 1
