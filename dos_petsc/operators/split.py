"""det D = det K with K = A + iB, as the grand canonical method applies it.

The `direct` split takes K = D on all sites, and `even-odd` takes K = m² − H_eo H_oe on the even
ones. Fields are shaped (columns, sites, 3). All calls are collective.
"""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.operators.dirac import DiracOperator
from dos_petsc.runtime.engine import PETSc

Spinors = NDArray[np.complex128]


class Split:
    """A and B on the present links and μ of `dirac`."""

    def __init__(self, dirac: DiracOperator, name: str) -> None:
        self.dirac = dirac
        self.lattice = lattice = dirac.field.lattice
        self.direct = name == "direct"
        self.sites = lattice.sites if self.direct else lattice.sites[lattice.even]
        self.size = 3 * lattice.volume // (1 if self.direct else 2)
        """The number of rows of K."""

    def matrix(self, part: str) -> PETSc.Mat:
        """The matrix "A" or "B", which the operator owns."""
        return self.dirac.matrix(part if self.direct else f"K_{part}")

    def apply(self, phi: Spinors) -> tuple[Spinors, Spinors]:
        """A φ and B φ."""
        hop, mass = self.dirac.hop, self.dirac.mass
        if self.direct:
            forward, backward = hop(phi), hop(phi, adjoint=True)
            return mass * phi + 0.5 * (forward + backward), 0.5j * (backward - forward)
        forward = hop(hop(phi, "odd"), "even")
        backward = hop(hop(phi, "odd", adjoint=True), "even", adjoint=True)
        return mass**2 * phi - 0.5 * (forward + backward), 0.5j * (forward - backward)

    def variation(self, phi: Spinors) -> tuple[Spinors, Spinors]:
        """The a and b on all sites with which a change of links changes φ† K φ by a† δH b."""
        if self.direct:
            return phi, phi
        left = np.concatenate([phi, self.dirac.hop(phi, "odd", adjoint=True)], axis=1)
        return -left, np.concatenate([phi, self.dirac.hop(phi, "odd")], axis=1)

    def trace_b(self) -> float:
        """Tr B. Only two hops that wind around time give it, so it vanishes unless N_T = 2."""
        if self.direct or self.lattice.shape[-1] > 2:
            return 0.0
        # Within a time slice B is diagonal in the sites, so one probe serves a whole slice.
        time = self.lattice.coordinates[self.lattice.even, -1]
        probes = np.einsum("ts,cd->tcsd", time == np.arange(2)[:, None], np.eye(3, dtype=complex))
        probes = np.ascontiguousarray(probes).reshape(6, -1, 3)
        return float(self.lattice.sum(np.vdot(probes, self.apply(probes)[1]).real))
