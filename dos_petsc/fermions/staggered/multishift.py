"""The kernels' solvers for the staggered K with shifts."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import ShiftedSolutions, Spinors
from dos_petsc.kernels.library import EVEN, Dirac, address
from dos_petsc.lattice.layout import Layout

_DOUBLE, _MIXED, _ROUGH = range(3)  # as in c/solve.h
_RECORDED = 100_000
"""The most iterations whose coefficients are kept."""


def multishift_cg(
    c: Any,
    dirac: int,
    layout: Layout,
    source: Spinors,
    shifts: NDArray[np.float64],
    tolerances: NDArray[np.float64],
    rough: bool,
    limit: int,
) -> ShiftedSolutions:
    """`FermionOperator.solve_shifted`, by the kernels `c` on the structure at `dirac`."""
    count = len(shifts)
    shifts, tolerances = (np.full(count, part, dtype=float) for part in (shifts, tolerances))
    solutions = np.empty((count, *source.shape[1:]), dtype=np.complex128)
    residuals, coefficients = np.empty(count), np.empty((min(limit, _RECORDED), 2))
    recorded = ctypes.c_int(len(coefficients))
    iterations = c.dos_multishift(
        dirac,
        _ROUGH if rough else _DOUBLE,
        count,
        *map(address, (shifts, tolerances, source, solutions)),
        limit,
        address(residuals),
        address(coefficients),
        ctypes.addressof(recorded),
        layout.scratch(c.dos_multishift_fields(count)),
    )
    return ShiftedSolutions(solutions, residuals, iterations, coefficients[: recorded.value])


def heavier_cg(
    c: Any,
    dirac: int,
    layout: Layout,
    source: Spinors,
    shift: float,
    tolerance: float,
    rough: bool,
    limit: int,
) -> ShiftedSolutions:
    """`FermionOperator.solve_one_shift`: K + shift is K at the mass √(m² + shift)."""
    heavier = Dirac.from_buffer_copy(Dirac.from_address(dirac))
    heavier.mass = math.sqrt(heavier.mass**2 + shift)
    solution, residual = np.empty_like(source), np.empty(1)
    iterations = c.dos_solve(
        ctypes.addressof(heavier),
        EVEN,
        _ROUGH if rough else _MIXED,
        1,
        address(source),
        address(solution),
        tolerance,
        limit,
        address(residual),
        layout.scratch(c.dos_multishift_fields(1)),
    )
    return ShiftedSolutions(solution, residual, iterations, np.empty((0, 2)))
