"""det D = det K with K = A + iB, where A = (K + K†) / 2 and B = (K − K†) / 2i.

The `direct` split takes K = D on all sites, as Gattringer, Mandl and Törek do (arXiv:1912.05040).
`even-odd` takes K = m² − H_eo H_oe on the even ones, whose B vanishes at μ = 0. Fields are shaped
(columns, sites, components). All calls are collective.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.fermions.contract import FermionOperator, Matrix, Spinors, SplitKernels
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.library import address
from dos_petsc.runtime.engine import PETSc


class StaggeredSplit:
    """The contract's `Split` of `dirac`. `kernel` keeps its structure for the kernels `c`."""

    def __init__(self, dirac: FermionOperator, name: str, c: Any, kernel: Any) -> None:
        if name not in ("direct", "even-odd"):
            raise InputError(f'the split must be "direct" or "even-odd", not {name!r}.')
        self.dirac, self._c, self._kernel, self._width = dirac, c, kernel, dirac.components
        self.lattice = lattice = dirac.lattice
        self._layout = lattice._layout
        self.direct = name == "direct"
        self.sites = lattice.sites if self.direct else lattice.sites[lattice.even]
        self.size = self._width * lattice.volume // (1 if self.direct else 2)
        self._odd_sites = len(lattice.sites) - len(self.sites)

    def matrix(self, part: str) -> PETSc.Mat:
        return self.dirac.matrix(part if self.direct else f"K_{part}")

    def apply(self, phi: Spinors) -> tuple[Spinors, Spinors]:
        """A φ and B φ, stacked; then the odd fields H φ and H† φ that `kick` needs, stacked."""
        phi = self.dirac.spinors(phi, len(self.sites))
        parts = np.empty((2, *phi.shape), dtype=np.complex128)
        intermediate = np.empty((2, len(phi), self._odd_sites, self._width), dtype=np.complex128)
        self._c.dos_split(
            self._kernel.current(self.dirac.mu),
            self.direct,
            len(phi),
            address(phi),
            address(parts),
            address(intermediate),
            self._layout.scratch(2 * len(phi)),
        )
        return parts, intermediate

    @cached_property
    def _positions(self) -> NDArray[np.intp]:
        """Where `sites` stand among those of all ranks, in global order."""
        return np.searchsorted(self.lattice.gather(self.sites), self.sites)

    @cached_property
    def _units(self) -> Spinors:
        """This rank's part of the unit vectors, in global order."""
        units = np.eye(self.size, dtype=complex).reshape(self.size, -1, self._width)
        return np.ascontiguousarray(units[:, self._positions])

    def dense(self) -> Matrix:
        parts = self.apply(self._units)[0]
        rows = self.lattice.gather(parts.transpose(2, 3, 0, 1))
        return rows.reshape(self.size, 2, self.size).swapaxes(0, 1)

    def kick(
        self, momenta: Momenta, phi: Spinors, intermediate: Spinors, lam: float, step: float
    ) -> None:
        """φ† (A − λB) φ is Re (1 + iλ) φ† K φ."""
        if self.direct:
            self.dirac.kick(momenta, (1 - 1j * lam) * phi, phi, step)
        else:
            left, right = (np.concatenate([phi, intermediate[which]], axis=1) for which in (1, 0))
            self.dirac.kick(momenta, (1 - 1j * lam) * left, right, -step)

    def kernels(self) -> SplitKernels:
        c = self._c
        return SplitKernels(
            lambda: self._kernel.current(self.dirac.mu),
            self._kernel.follow_calls(),
            lambda columns: 5 * columns,
            *(c.dos_split, c.dos_hop, c.dos_kick, c.dos_solve),
        )

    def trace_b(self) -> float:
        """Tr B. Only two hops that wind around time give it, so it vanishes unless N_T = 2."""
        if self.direct or self.lattice.shape[-1] > 2:
            return 0.0
        # Within a time slice B is diagonal in the sites, so one probe serves a whole slice.
        time = self.lattice.coordinates[self.lattice.even, -1]
        colours = np.eye(self._width, dtype=complex)
        probes = np.einsum("ts,cd->tcsd", time == np.arange(2)[:, None], colours)
        probes = np.ascontiguousarray(probes).reshape(2 * self._width, -1, self._width)
        return float(self.lattice.sum(np.vdot(probes, self.apply(probes)[0][1]).real))
