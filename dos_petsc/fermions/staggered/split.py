"""det D = det K with K = A + iB, as the grand canonical method applies it.

The `direct` split takes K = D on all sites, and `even-odd` takes K = m² − H_eo H_oe on the even
ones. Fields are shaped (columns, sites, 3). All calls are collective.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import Spinors
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.library import address
from dos_petsc.runtime.engine import PETSc


class Split:
    """A and B on the present links and μ of `dirac`."""

    def __init__(self, dirac: DiracOperator, name: str) -> None:
        self.dirac = dirac
        self.lattice = lattice = dirac.field.lattice
        self.direct = name == "direct"
        self.sites = lattice.sites if self.direct else lattice.sites[lattice.even]
        self.size = 3 * lattice.volume // (1 if self.direct else 2)
        """The number of rows of K."""
        self._odd_sites = len(lattice.sites) - len(self.sites)

    def matrix(self, part: str) -> PETSc.Mat:
        """The matrix "A" or "B", which the operator owns."""
        return self.dirac.matrix(part if self.direct else f"K_{part}")

    def apply(self, phi: Spinors) -> tuple[Spinors, Spinors]:
        """A φ and B φ, stacked; then the halfway hops H φ and H† φ that `kick` needs, stacked."""
        dirac, phi = self.dirac, self.dirac.spinors(phi, len(self.sites))
        parts = np.empty((2, *phi.shape), dtype=np.complex128)
        halves = np.empty((2, len(phi), self._odd_sites, 3), dtype=np.complex128)
        dirac._c.dos_split(
            dirac._current(),
            self.direct,
            len(phi),
            address(phi),
            address(parts),
            address(halves),
            dirac._layout.scratch(2 * len(phi)),
        )
        return parts, halves

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        """Where `sites` stand among those of all ranks, in global order."""
        return np.searchsorted(self.lattice.gather(self.sites), self.sites)

    def dense(self) -> NDArray[np.complex128]:
        """A and B, stacked, on every rank, their sites in global order: for small lattices only."""
        units = np.eye(self.size, dtype=complex).reshape(self.size, -1, 3)[:, self.positions]
        parts = self.apply(np.ascontiguousarray(units))[0]
        rows = self.lattice.gather(parts.transpose(2, 3, 0, 1))
        return rows.reshape(self.size, 2, self.size).swapaxes(0, 1)

    def kick(
        self, momenta: Momenta, phi: Spinors, halves: Spinors, pull: float, step: float
    ) -> None:
        """p -= step ∂/∂U of φ† (A − pull B) φ, which is Re (1 + i pull) φ† K φ."""
        if self.direct:
            self.dirac.kick(momenta, (1 - 1j * pull) * phi, phi, step)
        else:
            left, right = (np.concatenate([phi, halves[which]], axis=1) for which in (1, 0))
            self.dirac.kick(momenta, (1 - 1j * pull) * left, right, -step)

    def trace_b(self) -> float:
        """Tr B. Only two hops that wind around time give it, so it vanishes unless N_T = 2."""
        if self.direct or self.lattice.shape[-1] > 2:
            return 0.0
        # Within a time slice B is diagonal in the sites, so one probe serves a whole slice.
        time = self.lattice.coordinates[self.lattice.even, -1]
        probes = np.einsum("ts,cd->tcsd", time == np.arange(2)[:, None], np.eye(3, dtype=complex))
        probes = np.ascontiguousarray(probes).reshape(6, -1, 3)
        return float(self.lattice.sum(np.vdot(probes, self.apply(probes)[0][1]).real))
