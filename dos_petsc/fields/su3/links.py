"""SU(3) links, and what is measured from them alone."""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.copies import guarded_copy
from dos_petsc.errors import InputError
from dos_petsc.io.gauge.su3 import complete, projected
from dos_petsc.kernels.library import address
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream

Matrices = NDArray[np.complex128]


class GaugeField:
    """The links of a lattice, with no staggered phases or boundary signs in them.

    They start as unit matrices unless given. All calls but reading `links` are collective.
    """

    def __init__(self, lattice: Lattice, links: ArrayLike | None = None) -> None:
        self.lattice = lattice
        self.version = 0
        """Changes whenever the links do, so that operators can follow them."""
        self._blocks = lattice._layout.double
        self._packed = self._blocks.zeros(lattice.dim, 2, 6)  # two rows fix an SU(3) matrix
        self._packed[:, :, 0, 0] = self._packed[:, :, 1, 2] = 1.0
        self._address = address(self._packed)
        self._plaquette_sum = (-1, 0.0)
        if links is not None:
            self.links = np.asarray(links, dtype=np.complex128)

    @property
    def links(self) -> Matrices:
        """A copy of this rank's links: (sites, directions, 3, 3), in the order of `lattice.sites`.

        Assign to change them. A zero matrix is allowed too, and removes its link. A write that
        would be lost with the copy, such as `field.links[0] *= z`, raises ValueError.
        """
        return guarded_copy(
            complete(self._blocks.take(self._packed).view(np.complex128)),
            "Keep the copy and assign it: u = field.links; u[...] *= z; field.links = u.",
        )

    @links.setter
    def links(self, links: Matrices) -> None:
        links = np.asarray(links, dtype=np.complex128)
        shape = (len(self.lattice.sites), self.lattice.dim, 3, 3)
        if self.lattice.sum(int(links.shape != shape)):
            raise InputError(f"links must have the shape {shape} on this rank, not {links.shape}.")
        if self.lattice.sum(int(not all(map(_special_unitary, links.swapaxes(0, 1))))):
            raise InputError("links must be SU(3) matrices, to 1e-6. Reunitarise them first.")
        self._set_rows(links[..., :2, :])

    def _set_rows(self, rows: Matrices) -> None:
        self._blocks.put(self._packed, np.ascontiguousarray(rows).view(np.float64))
        self._blocks.fill_halo(self._packed)
        self.version += 1

    def randomize(self, stream: Stream) -> None:
        """Draw every link from the Haar measure: a hot start."""
        normal = stream.normal("links", self.lattice.sites, 12 * self.lattice.dim)
        rows = normal.view(np.complex128).reshape(-1, self.lattice.dim, 2, 3)
        self._set_rows(projected(rows)[..., :2, :])

    def snapshot(self) -> NDArray[np.float64]:
        """A copy to `revert` to, much quicker than `links` but opaque."""
        return self._packed.copy()

    def revert(self, snapshot: NDArray[np.float64]) -> None:
        """Go back to a snapshot of a field on this lattice."""
        self._packed[...] = snapshot
        self.version += 1

    def _images(self, centre: bool) -> dict[str, "GaugeField"]:
        images = {"conjugating all links": self.links.conj()}
        if centre:
            images["a centre transformation"] = turned = self.links
            turned[self.lattice.coordinates[:, -1] == 0, -1] *= np.exp(2j * np.pi / 3)
        return {change: GaugeField(self.lattice, links) for change, links in images.items()}

    @property
    def _plaquettes(self) -> int:
        return self.lattice.volume * self.lattice.dim * (self.lattice.dim - 1) // 2

    def plaquette(self) -> float:
        """The mean of Re Tr P / 3. One dimension has no plaquettes, and gives 1."""
        if not self._plaquettes:
            return 1.0
        if self._plaquette_sum[0] != self.version:
            kernel = self.lattice._layout.kernels.c.dos_plaquette_sum
            self._plaquette_sum = (self.version, kernel(self._blocks.address, self._address))
        return self._plaquette_sum[1] / (3 * self._plaquettes)

    def action(self, beta: float) -> float:
        """Wilson's action, β Σ (1 - Re Tr P / 3)."""
        return beta * self._plaquettes * (1.0 - self.plaquette())

    def polyakov_loop(self) -> complex:
        """The spatial mean of Tr Π U / 3 along time."""
        lattice, blocks = self.lattice, self._blocks
        order = np.argsort(lattice.sites)
        rows = self._packed[blocks.block[order], -1, :, :, blocks.lane[order]]
        times = np.ptp(lattice.coordinates[:, -1]) + 1
        slices = complete(np.ascontiguousarray(rows).view(np.complex128)).reshape(times, -1, 3, 3)
        line = functools.reduce(np.matmul, slices)
        # Ranks further along in time have higher numbers, and each hands its product on.
        comm, later = lattice.comm, lattice.comm.size // lattice.grid[-1]
        if comm.rank >= later:
            line = comm.recv(source=comm.rank - later) @ line
        if comm.rank + later < comm.size:
            comm.send(line, dest=comm.rank + later)
            line = np.zeros_like(line)
        return complex(lattice.sum(np.einsum("sii->", line)) / (3 * lattice.spatial_volume))


def _special_unitary(links: Matrices) -> bool:
    """Whether each matrix is in SU(3), or zero."""
    a, b = links[:, 0], links[:, 1]
    norm = np.any(links, axis=(1, 2))
    defects = [
        np.einsum("si,si->s", a.conj(), a) - norm,
        np.einsum("si,si->s", b.conj(), b) - norm,
        np.einsum("si,si->s", a.conj(), b),
        (complete(links) - links).ravel(),
    ]
    return bool(np.all(np.abs(np.concatenate(defects)) < 1e-6))
