"""D and its relatives as assembled PETSc matrices, refilled in a fixed pattern.

The row of a site and colour is colours * (the site's place among those that the matrix acts on,
counted through the ranks in turn) + colour.
"""

import cmath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.matrices import Weights
from dos_petsc.fermions.neighbourhood import Neighbourhood
from dos_petsc.fermions.staggered.kernel import hop_signs
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.gauge.su3 import complete
from dos_petsc.runtime.engine import PETSc


class AssembledStencil:
    """A diagonal plus weighted hops, onto the sites `rows` from the sites `columns`. Collective.

    Either both are all sites, or they are the two parities, and then there is no diagonal.
    """

    colours = 3

    def __init__(self, field: GaugeField, rows: slice, columns: slice, mat_type: str) -> None:
        lattice, n = field.lattice, self.colours
        self._field = field
        self._square = rows == columns
        self._filled: tuple[int, Weights] | None = None
        self._near = Neighbourhood(field, rows, columns)
        self._signs = 0.5 * hop_signs(lattice.coordinates[rows], lattice.shape[-1])
        targets, width = self._near.targets, self._near.width
        self._columns = targets.astype(PETSc.IntType).ravel()
        self._starts = (np.arange(len(targets) + 1) * targets.shape[1]).astype(PETSc.IntType)

        self._matrix = PETSc.Mat().create(lattice.comm)
        self._matrix.setSizes(((n * len(targets), None), (n * width, None)), bsize=n)
        self._matrix.setType(mat_type)
        per_row = targets.shape[1] * (n if mat_type == "aij" else 1)
        per_rank = width * (n if mat_type == "aij" else 1)
        self._matrix.setPreallocationNNZ((min(per_row, per_rank), per_row))

    def filled(self, mass: float, weights: Weights) -> Any:
        """a D + b D† on the present links. In D†, each hop changes its sign and μ → −μ*."""
        if self._filled == (self._field.version, weights):
            return self._matrix
        plain, adjoint, mu = weights
        up, down = cmath.exp(mu), cmath.exp(-mu)
        space = plain - adjoint
        forward = plain * up - adjoint * down.conjugate()
        backward = plain * down - adjoint * up.conjugate()
        hops = self._signs.shape[1]
        links = self._links()
        links[:, 1::2] = links[:, 1::2].conj().swapaxes(-1, -2)
        factors = self._signs * np.array([space] * (hops - 2) + [forward, backward])
        values = np.empty((len(links), hops + self._square, *links.shape[2:]), dtype=np.complex128)
        values[:, :hops] = factors[..., None, None] * links
        if self._square:
            values[:, hops] = (plain + adjoint) * self._diagonal(mass)
        # Adding serves an extent of 2, where both hops reach the same site.
        if self._filled is not None:
            self._matrix.zeroEntries()
        self._matrix.setValuesBlockedCSR(self._starts, self._columns, values.ravel(), addv=True)
        self._matrix.assemble()
        self._filled = (self._field.version, weights)
        return self._matrix

    def _links(self) -> NDArray[np.complex128]:
        """The link that each hop runs along: (rows, hops, colours, colours)."""
        return complete(self._near.stored_links())

    def _diagonal(self, mass: float) -> NDArray[np.float64]:
        """The blocks on the diagonal, in a shape that broadcasts to (rows, colours, colours)."""
        return mass * np.eye(self.colours)

    def close(self) -> None:
        self._matrix.destroy()
