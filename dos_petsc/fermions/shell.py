"""A PETSc matrix that is given by what it does to spinors."""

import math
from typing import Any

from dos_petsc.fermions.contract import LinearMap
from dos_petsc.runtime.engine import PETSc


class _Context:
    """The methods that PETSc looks for, under PETSc's names."""

    def __init__(self, linear_map: LinearMap, shape: tuple[int, int, int]) -> None:
        self._map, self._shape = linear_map, shape

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        y.setArray(self._map(x.array_r.reshape(self._shape), False))

    def multHermitian(self, _matrix: Any, x: Any, y: Any) -> None:
        y.setArray(self._map(x.array_r.reshape(self._shape), True))

    def multTranspose(self, _matrix: Any, x: Any, y: Any) -> None:
        y.setArray(self._map(x.array_r.reshape(self._shape).conj(), True).conj())


def shell_matrix(linear_map: LinearMap, shape: tuple[int, int, int], comm: Any) -> Any:
    """The map on vectors that hold this rank's spinors, shaped (columns, sites, components)."""
    size = (math.prod(shape), None)
    matrix = PETSc.Mat().createPython((size, size), _Context(linear_map, shape), comm=comm)
    matrix.setUp()
    return matrix
