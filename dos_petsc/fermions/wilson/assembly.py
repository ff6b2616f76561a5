"""The Wilson D and its relatives as assembled PETSc matrices, refilled in a fixed pattern.

A row is 3 × (spins × the site's number + spin) + colour. The blocks are 3 × 3 in colour, and only
those that 1 ± γ can fill are stored.
"""

import cmath
from typing import Any

import numpy as np

from dos_petsc.fermions.kernel import boundary_signs
from dos_petsc.fermions.matrices import Weights
from dos_petsc.fermions.neighbourhood import Neighbourhood
from dos_petsc.fermions.wilson.gamma import gammas
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.runtime.engine import PETSc


class WilsonStencil:
    """The `Stencil` onto the sites `rows` from the sites `columns`. Collective."""

    def __init__(self, field: GaugeField, rows: slice, columns: slice, mat_type: str) -> None:
        lattice = field.lattice
        self._field, self._square = field, rows == columns
        self._filled: tuple[int, Weights] | None = None
        self._near = near = Neighbourhood(field, rows, columns)
        self._signs = boundary_signs(lattice.coordinates[rows], lattice.shape[-1])
        self._gammas = np.repeat(gammas(lattice.dim), 2, axis=0)
        self._gammas[::2] *= -1  # a forward hop has 1 − γ
        self._unit = np.eye(spins := self._gammas.shape[-1])

        used = [*(abs(self._gammas) + self._unit), *[self._unit] * self._square]
        self._row, self._hop, self._column = np.nonzero(np.swapaxes(used, 0, 1))
        targets = spins * near.targets[:, self._hop] + self._column
        self._columns = targets.astype(PETSc.IntType).ravel()
        per_row, height, width = len(self._row) // spins, spins * len(targets), spins * near.width
        self._starts = (np.arange(height + 1) * per_row).astype(PETSc.IntType)

        self._matrix = PETSc.Mat().create(lattice.comm)
        self._matrix.setSizes(((3 * height, None), (3 * width, None)), bsize=3)
        self._matrix.setType(mat_type)
        block = 3 if mat_type == "aij" else 1
        self._matrix.setPreallocationNNZ((block * min(per_row, width), block * per_row))

    def filled(self, diagonal: float, weights: Weights) -> Any:
        """a D + b D† on the present links. In D†, γ → −γ and μ → −μ*."""
        if self._filled == (self._field.version, weights):
            return self._matrix
        plain, adjoint, mu = weights
        time = np.ones((len(self._gammas), 1, 1), dtype=complex)
        time[-2:, 0, 0] = cmath.exp(mu), cmath.exp(-mu)
        spin = plain * time * (self._unit + self._gammas)
        spin += adjoint / time.conj() * (self._unit - self._gammas)
        spin = np.concatenate([-0.5 * spin, [(plain + adjoint) * diagonal * self._unit]])
        links = self._signs[..., None, None] * self._near.links()
        colour = np.concatenate([links, np.broadcast_to(np.eye(3), (len(links), 1, 3, 3))], axis=1)
        values = colour[:, self._hop] * spin[self._hop, self._row, self._column, None, None]
        # Adding serves an extent of 2, where both hops reach the same site.
        if self._filled is not None:
            self._matrix.zeroEntries()
        self._matrix.setValuesBlockedCSR(self._starts, self._columns, values.ravel(), addv=True)
        self._matrix.assemble()
        self._filled = (self._field.version, weights)
        return self._matrix

    def close(self) -> None:
        self._matrix.destroy()
