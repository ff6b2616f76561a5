"""Changes to links that need no check of unitarity, made in the kernels' layout. Collective."""

import numpy as np

from dos_petsc.fields.su3.links import GaugeField


def transform(field: GaugeField, element: complex, conjugate: bool) -> None:
    """Conjugate all links if asked, then multiply the last slice's temporal ones by `element`.

    For an element of the centre that changes no closed loop but those that wind around time.
    """
    lattice, blocks, packed = field.lattice, field._blocks, field._packed
    if conjugate:
        packed[:, :, :, 1::2] *= -1
    last = lattice.coordinates[:, -1] == lattice.shape[-1] - 1
    temporal = (blocks.block[last], -1, slice(None), slice(None), blocks.lane[last])
    rows = np.ascontiguousarray(packed[temporal]).view(np.complex128)
    packed[temporal] = (element * rows).view(np.float64)
    blocks.fill_halo(packed)
    field.version += 1
