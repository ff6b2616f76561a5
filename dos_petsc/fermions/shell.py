"""A PETSc matrix that is given by what it does to spinors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.runtime.engine import PETSc

Spinors = NDArray[np.complex128]
Action = Callable[[Spinors, bool], Spinors]
"""Takes (columns, sites, 3) and whether to apply the adjoint."""


class _Context:
    """The methods that PETSc looks for, under PETSc's names."""

    def __init__(self, action: Action, columns: int) -> None:
        self._action = action
        self._shape = (columns, -1, 3)

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        y.setArray(self._action(x.array_r.reshape(self._shape), False))

    def multHermitian(self, _matrix: Any, x: Any, y: Any) -> None:
        y.setArray(self._action(x.array_r.reshape(self._shape), True))

    def multTranspose(self, _matrix: Any, x: Any, y: Any) -> None:
        y.setArray(self._action(x.array_r.reshape(self._shape).conj(), True).conj())


def shell_matrix(action: Action, sites: int, comm: Any, columns: int = 1) -> Any:
    """The action on this many sites of this rank; on `columns` stacked copies of them, if given."""
    size = (3 * sites * columns, None)
    matrix = PETSc.Mat().createPython((size, size), _Context(action, columns), comm=comm)
    matrix.setUp()
    return matrix
