"""D with some sites cut off from their neighbours, for solves with fixed boundaries."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.fields.cutting import copy_without, unit_links

Region = Callable[[NDArray[np.int64]], NDArray[np.bool_]]
"""Says which rows of global coordinates lie in a set of sites."""


class CutOperator:
    """`dirac` is a second operator on a copy of the links. All calls are collective."""

    def __init__(self, whole: FermionOperator) -> None:
        self._whole = whole
        self._field = unit_links(whole.field)
        self.dirac = whole.on(self._field)

    def isolate(self, region: Region) -> None:
        """Take over the present links and μ, with zero for each link that touches `region`."""
        lattice = self._field.lattice
        steps = np.eye(lattice.dim, dtype=int)
        ends = np.stack([region((lattice.coordinates + step) % lattice.shape) for step in steps], 1)
        copy_without(self._whole.field, self._field, ends | region(lattice.coordinates)[:, None])
        self.dirac.mu = self._whole.mu

    def close(self) -> None:
        """Destroy the second operator."""
        self.dirac.close()
