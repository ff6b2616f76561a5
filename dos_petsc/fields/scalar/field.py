"""A real number σ at each site, and what is measured from it alone."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.copies import guarded_copy
from dos_petsc.errors import InputError
from dos_petsc.estimates import real_array
from dos_petsc.fields.packed import PackedField
from dos_petsc.lattice.geometry import Lattice


class ScalarField(PackedField):
    """σ, which starts as 0 unless given. All calls but reading `sigma` are collective.

    Its halo and unused lanes stay zero: the kernels exchange that of their own copy.
    """

    def __init__(self, lattice: Lattice, sigma: ArrayLike | None = None) -> None:
        super().__init__(lattice)
        if sigma is not None:
            self.sigma = real_array(sigma, "sigma")

    @property
    def sigma(self) -> NDArray[np.float64]:
        """A copy of this rank's values, in the order of `lattice.sites`. Assign to change them."""
        return guarded_copy(
            self._blocks.take(self._packed),
            "Keep the copy and assign it: s = field.sigma; s[...] += a; field.sigma = s.",
        )

    @sigma.setter
    def sigma(self, sigma: NDArray[np.float64]) -> None:
        sigma, shape = real_array(sigma, "sigma"), self.lattice.sites.shape
        if self.lattice.sum(int(sigma.shape != shape)):
            raise InputError(f"sigma must have the shape {shape} on this rank, not {sigma.shape}.")
        if self.lattice.sum(int(not np.isfinite(sigma).all())):
            raise InputError("sigma must be finite.")
        self._put(sigma)

    def _images(self, centre: bool) -> dict[str, "ScalarField"]:
        return {}

    def mean(self) -> float:
        """The mean of σ over the lattice."""
        return self._mean(self._blocks.take(self._packed))

    def mean_square(self) -> float:
        """The mean of σ²."""
        return float(self.lattice.sum(np.vdot(self._packed, self._packed)) / self.lattice.volume)
