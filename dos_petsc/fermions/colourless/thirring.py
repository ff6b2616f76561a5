"""The staggered operator on U(1) links. But for its one component, it is that of QCD."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.colourless.kernel import PhaseKernel, functions
from dos_petsc.fermions.staggered.assembly import AssembledStencil
from dos_petsc.fermions.staggered.operator import DiracOperator


class _PhaseStencil(AssembledStencil):
    colours = 1

    def _links(self) -> NDArray[np.complex128]:
        return self._near.stored_links()[..., None]


class ThirringOperator(DiracOperator):
    """D = m + H on a `PhaseField`. Spinors are arrays (columns, sites, 1)."""

    components = 1
    stencil = _PhaseStencil

    def _bind(self) -> tuple[Any, PhaseKernel]:
        return functions(self.lattice), PhaseKernel(self._field, self._mass)
