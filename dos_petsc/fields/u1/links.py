"""Links U = e^{iA}, and what is measured from them alone."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.copies import guarded_copy
from dos_petsc.errors import InputError
from dos_petsc.fields.packed import PackedField
from dos_petsc.lattice.geometry import Lattice

Phases = NDArray[np.complex128]


class PhaseField(PackedField):
    """A phase on each link, with no staggered or boundary signs in it. They start as 1.

    All calls but reading `links` are collective.
    """

    def __init__(self, lattice: Lattice, links: ArrayLike | None = None) -> None:
        super().__init__(lattice, lattice.dim, 2)
        self._packed[:, :, 0] = 1.0
        if links is not None:
            self.links = np.asarray(links, dtype=np.complex128)

    @property
    def links(self) -> Phases:
        """A copy of this rank's e^{iA}: (sites, directions), in the order of `lattice.sites`.

        Assign to change them.
        """
        return guarded_copy(
            self._blocks.take(self._packed).view(np.complex128)[..., 0],
            "Keep the copy and assign it: u = field.links; u[...] *= z; field.links = u.",
        )

    @links.setter
    def links(self, links: Phases) -> None:
        links = np.asarray(links, dtype=np.complex128)
        shape = (len(self.lattice.sites), self.lattice.dim)
        if self.lattice.sum(int(links.shape != shape)):
            raise InputError(f"links must have the shape {shape} on this rank, not {links.shape}.")
        if self.lattice.sum(int(not np.all(np.abs(np.abs(links) - 1) < 1e-6))):
            raise InputError("links must be phases exp(iA), of modulus one to 1e-6.")
        self._put(np.stack([links.real, links.imag], axis=-1))
        self._blocks.fill_halo(self._packed)

    def _images(self, centre: bool) -> dict[str, "PhaseField"]:
        return {"conjugating all links": PhaseField(self.lattice, self.links.conj())}

    def mean_cosine(self) -> float:
        """The mean of cos A over all links."""
        return self._mean(self._blocks.take(self._packed[:, :, 0]))

    def time_links(self) -> Phases:
        """The sum of the temporal links in each time slice."""
        sums = np.zeros(self.lattice.shape[-1], dtype=np.complex128)
        np.add.at(sums, self.lattice.coordinates[:, -1], self.links[:, -1])
        return np.asarray(self.lattice.sum(sums))
