"""The reduced matrix of Wilson quarks, of size 2L for L quarks that fill the lattice.

Write a spinor as (u, v), with γ_d = +1 on u and −1 on v. In temporal gauge D ψ = 0 reads

    B_t u_t + C_t v_t = u_{t−1},    −C_t u_t + B_t v_t = v_{t+1},

with B = m + d − ½ Σ_k (U_k + U_k†) and C = −(i/2) Σ_k σ_k (U_k − U_k†), both Hermitian. One step
takes (u_{t−1}, v_t) to (u_t, v_{t+1}). With the Polyakov loops P, which close the ring,

    T_t = (1, −C)† B⁻¹ (1, −C) + diag(0, B),
    det D(θ) = Π_t det B_t × e^{−iLθ} det(1 + e^{iθ} T_0 T_1 ⋯ P).

Alexandru and Wenger, arXiv:1009.2197; Nagata and Nakamura, arXiv:1009.2149. That is the last
resort: where it can, `decaying` gives a matrix of half the size and half the spread.
"""

import math

import numpy as np

from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.contract import Matrix, Transfer
from dos_petsc.fermions.whole import WholeTransfer
from dos_petsc.fermions.wilson.decaying import decaying_modes
from dos_petsc.fermions.wilson.slices import Slices, time_slices
from dos_petsc.fields.su3.links import GaugeField

_LEAST_EIGENVALUE = 1e-7  # of B


class WilsonReduced:
    """The contract's `ReducedMatrix`. Collective."""

    def __init__(self, field: GaugeField, mass: float) -> None:
        self._field, self._mass = field, mass

    def transfer(self) -> Transfer | WholeTransfer:
        """The factors for the links as they are now, the same on every rank."""
        lattice = self._field.lattice
        slices = time_slices(lattice.gather(self._field.links), lattice.shape, self._mass)
        # Free quarks have the energies ln(1 + m) at rest, and ln(m + 2d − 1) at the zone's corner.
        lowest = lattice.shape[-1] * math.log1p(max(self._mass, 0.0))
        highest = lattice.shape[-1] * abs(math.log(self._mass + 2 * lattice.dim - 1))
        return decaying_modes(slices, highest - lowest) or all_modes(slices, 2 * highest)

    def close(self) -> None:
        """It holds no PETSc objects."""


def all_modes(slices: Slices, spread: float) -> WholeTransfer:
    """The T_t and their mass derivatives."""
    energies = np.linalg.eigvalsh(slices.b)
    if not np.abs(energies).min() > _LEAST_EIGENVALUE:
        raise ConvergenceError(
            "the reduced matrix of Wilson quarks does not exist here, because the spatial Wilson "
            "term has a zero mode, as it has on unit links at mass = -1. Change the mass a little"
        )
    size = slices.b.shape[-1]
    unit = np.eye(size, dtype=complex)
    steps: list[Matrix] = []
    steps_by_mass: list[Matrix] = []
    for b, c in zip(slices.b, slices.c, strict=True):
        row = np.hstack([unit, -c])
        solved = np.linalg.solve(b, row)
        steps.append(row.conj().T @ solved)
        steps_by_mass.append(-solved.conj().T @ solved)
        steps[-1][size:, size:] += b
        steps_by_mass[-1][size:, size:] += unit
    for factors in (steps, steps_by_mass):
        factors[-1] = np.hstack([slices.times_loop(half) for half in np.hsplit(factors[-1], 2)])
    return WholeTransfer(
        steps,
        steps_by_mass,
        float(np.log(np.abs(energies)).sum()),
        float((1 / energies).sum()),
        spread,
        complex(np.sign(energies).prod()),
    )
