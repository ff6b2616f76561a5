"""The links and the signs of a hopping term, as the kernels need them."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.kernels import library
from dos_petsc.kernels.calls import Call
from dos_petsc.lattice.decomposition import Indices, site_coordinates
from dos_petsc.lattice.layout import Blocks

HopSigns = Callable[[Indices, int], NDArray[np.int64]]
"""Takes coordinates and N_T. Gives the signs of the hops +0, -0, +1, -1, ... along a last axis."""


def boundary_signs(coordinates: Indices, times: int) -> NDArray[np.int64]:
    """The `HopSigns` of an antiperiodic boundary in time."""
    signs = np.ones((*coordinates.shape[:-1], 2 * coordinates.shape[-1]), dtype=np.int64)
    signs[..., -2] = np.where(coordinates[..., -1] == times - 1, -1, 1)
    signs[..., -1] = np.where(coordinates[..., -1] == 0, -1, 1)
    return signs


@functools.lru_cache(maxsize=4)
def _sign_tables(
    hop_signs: HopSigns, blocks: Blocks, shape: tuple[int, ...]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The few distinct vectors of signs, and which of them each hop of each block takes."""
    negative = hop_signs(site_coordinates(blocks.sites, shape), shape[-1]) < 0
    bits = 1 << np.arange(blocks.width)
    masks, index = np.unique(bits[: blocks.lanes] @ negative, return_inverse=True)
    signs = library.aligned_zeros((len(masks), blocks.width), blocks.dtype)
    signs[...] = np.where(masks[:, None] & bits, -0.5, 0.5)
    return index.astype(np.int32).ravel(), signs


class KernelLinks:
    """The kernels' `Dirac` structure, with a single-precision copy of the links of a field."""

    def __init__(self, field: GaugeField, diagonal: float, hop_signs: HopSigns) -> None:
        self._field, self._hop_signs = field, hop_signs
        self._layout = layout = field.lattice._layout
        self._arrays: list[NDArray[Any]] = []  # alive as long as the structure points into them
        self.structure = library.Dirac(self._stencil(layout.double, field._packed), mass=diagonal)
        if single := layout.single:
            links = library.aligned_empty((single.count, field.lattice.dim, 12, single.width), "f4")
            self.structure.single = self._stencil(single, links)
        self._address = ctypes.addressof(self.structure)
        self._narrowed = -1
        self._mu = 0j

    def _stencil(self, blocks: Blocks, links: NDArray[Any]) -> library.KernelStencil:
        arrays = [links, *_sign_tables(self._hop_signs, blocks, self._field.lattice.shape)]
        self._arrays += arrays
        return library.KernelStencil(blocks.address, *map(library.address, arrays))

    def follow_calls(self) -> list[Call]:
        """What `current` does in single precision, for a loop in C."""
        return [Call("narrow_links", (self._address,))] if self._layout.single else []

    def current(self, mu: complex, single: bool = False) -> int:
        """The structure's address; with `single`, once the copy of the links is up to date."""
        if mu != self._mu:
            self._mu, self.structure.mu_real, self.structure.mu_imag = mu, mu.real, mu.imag
        version = self._field.version  # always read: that brings smeared links up to date
        if single and self._layout.single and self._narrowed != version:
            self._layout.kernels.c.dos_narrow_links(self._address)
            self._narrowed = version
        return self._address
