"""The even-odd operator K in dense blocks, each the even sites of two time slices.

K = m² + H_eo H_eo† reaches two slices in time, so in cells of two slices it is block tridiagonal.
The entries are read from the assembled PETSc matrix D. Every rank gets all the blocks, in an order
that does not depend on how the lattice is split. All calls are collective.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import FermionOperator, Transfer
from dos_petsc.fermions.staggered.hops import hop_places
from dos_petsc.fermions.staggered.recurrence import Recurrence
from dos_petsc.fermions.staggered.transfer import PeriodicBlocks, factorise
from dos_petsc.model.spread import free_spread

# With two time slices the forward and the backward hop add up in one entry of D. At a real mu
# they enter D and its adjoint with different weights, which tells them apart.
_PROBE_MU = 0.5
_BEHIND, _WITHIN, _AHEAD = range(3)


class _Scatter(NamedTuple):
    """hops[target] = direct * D[source] + mirrored * conj(D[mirror]), on flattened arrays."""

    target: NDArray[np.intp]
    source: NDArray[np.intp]
    mirror: NDArray[np.intp]
    direct: NDArray[np.float64]
    mirrored: NDArray[np.float64]


def _unmixing(step: int) -> tuple[float, float]:
    """The weights of D and of its adjoint that leave the hop by `step` in time, at μ = 0."""
    gain = math.exp(step * _PROBE_MU)
    return (gain / (gain**2 - gain**-2), 1 / (gain**3 - 1 / gain)) if step else (1.0, 0.0)


class TimeSlices:
    """Cuts an operator into its `PeriodicBlocks`, following the operator's field."""

    def __init__(self, dirac: FermionOperator) -> None:
        self._lattice = dirac.field.lattice
        self._probe = dirac.on(dirac.field)
        self._probe.mu = _PROBE_MU
        size = dirac.components * self._lattice.spatial_volume
        self._shape = (3, self._lattice.shape[-1] // 2, size, size)
        # The pattern of D never changes, so where its entries go is found once.
        starts, columns, _ = self._probe.assembled("D").getValuesCSR()
        lengths, columns = self._join(np.diff(starts)), self._join(columns).astype(np.intp)
        rows = np.repeat(np.arange(len(lengths)), lengths)
        self._scatter = self._plan(rows, columns)
        self._places = hop_places(
            self._lattice.shape, self._join(self._lattice.sites), rows, columns
        )

    def sparse_transfer(self) -> Recurrence | None:
        """The recurrence in time for the links as they are now, if they have a temporal gauge."""
        if self._lattice.dim == 1:
            return None
        entries, places, mass = self._entries(), self._places, self._probe.mass
        direct, mirrored = _unmixing(1)
        forward = np.asarray(
            direct * entries[places.forward] + mirrored * entries[places.mirror].conj(), complex
        )
        if not np.abs(np.linalg.norm(2 * forward, axis=-1) - 1).max() < 1e-10:
            return None
        spread = free_spread(mass, self._lattice.dim, self._lattice.shape[-1])
        return Recurrence(places.neighbours, entries[places.spatial], forward, mass, spread)

    def transfer(self) -> Transfer:
        """The factors of the reduced matrix for the links as they are now."""
        return factorise(self.blocks(), self._lattice.dim)

    def blocks(self) -> PeriodicBlocks:
        """The blocks for the links as they are now."""
        entries, plan = self._entries(), self._scatter
        hops = np.zeros(self._shape, dtype=complex)
        hops.reshape(-1)[plan.target] = (
            plan.direct * entries[plan.source] + plan.mirrored * entries[plan.mirror].conj()
        )
        adjoint = hops.conj().swapaxes(-1, -2)
        following = np.arange(1, len(hops[0]) + 1) % len(hops[0])
        diagonal = hops[_WITHIN] @ adjoint[_WITHIN]
        # Each row holds one unitary hop out of its cell, which adds a quarter to the diagonal.
        diagonal += (self._probe.mass**2 + 0.25) * np.eye(self._shape[-1])
        upper = hops[_WITHIN] @ adjoint[_BEHIND, following]
        upper += hops[_AHEAD] @ adjoint[_WITHIN, following]
        return PeriodicBlocks(diagonal, upper, self._probe.mass)

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._probe.close()

    def _entries(self) -> NDArray[np.complex128]:
        return self._join(self._probe.assembled("D").getValuesCSR()[2])

    def _join(self, part: NDArray) -> NDArray:
        comm = self._lattice.comm
        return part if comm.size == 1 else np.concatenate(comm.allgather(part))

    def _plan(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> _Scatter:
        """Where in the dense blocks each entry of D goes."""
        lattice, colours = self._lattice, self._probe.components
        keys = rows * colours * lattice.volume + columns
        order = np.argsort(keys)
        mirror = order[
            np.searchsorted(keys, columns * colours * lattice.volume + rows, sorter=order)
        ]

        sites = np.repeat(self._join(lattice.sites), colours)
        odd = np.repeat(self._join(lattice.coordinates.sum(axis=1) % 2 == 1), colours)
        time = sites // lattice.spatial_volume
        # In two slices, each point in space has one even and one odd site.
        position = colours * (sites % lattice.spatial_volume) + np.arange(len(sites)) % colours
        leap = (time[columns] - time[rows]) % lattice.shape[-1]

        parts = []
        for step in (-1, 0, 1):
            source = np.flatnonzero(~odd[rows] & odd[columns] & (leap == step % lattice.shape[-1]))
            cell = time[rows[source]] // 2
            reach = (time[rows[source]] + step) // 2 - cell + _WITHIN
            index = (reach, cell, position[rows[source]], position[columns[source]])
            parts.append(
                (
                    np.ravel_multi_index(index, self._shape),
                    source,
                    mirror[source],
                    *(np.full(len(source), weight) for weight in _unmixing(step)),
                )
            )
        return _Scatter(*(np.concatenate(column) for column in zip(*parts, strict=True)))
