"""Unbiased estimates of traces from Z4 noise and KSP solves, at a cost that grows with V.

The figures behind the choice of estimators are in docs/solvers.md. All calls are collective.
"""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.cut import CutOperator
from dos_petsc.solvers.linear import DiracSolver

BATCH = 4
"""Sources that are solved together, in one pass over the links."""
RTOL = 1e-6
"""The bias from this residual is far below the noise of any run."""


class VolumeNoise:
    """η† D⁻¹ η and η† ∂D/∂μ D⁻¹ η at any μ, with noise on all sites and even-odd solves."""

    def __init__(self, dirac: DiracOperator, prefix: str) -> None:
        self._dirac = dirac
        self._lattice = dirac.field.lattice
        self.solver = DiracSolver(dirac, prefix, columns=BATCH, rtol=RTOL)

    def samples(self, stream: Stream, batches: int) -> NDArray[np.complex128]:
        """One row for each batch: independent estimates of Tr D⁻¹ and Tr D⁻¹ ∂D/∂μ."""
        sums = np.empty((batches, 2), dtype=complex)
        for batch in range(batches):
            noise = stream.phases(f"trace/{batch}", self._lattice.sites, BATCH)
            solution = self.solver.solve(noise)
            slope = self._dirac.hop_derivative(solution)
            sums[batch] = np.vdot(noise, solution), np.vdot(noise, slope)
        sums = self._lattice.sum(sums) / BATCH
        if self._dirac.mu.real == 0:
            # det D is then real, so the other parts are pure noise.
            sums.imag[:, 0] = sums.real[:, 1] = 0
        return sums

    def close(self) -> None:
        """Destroy the solver."""
        self.solver.close()


class WindingNoise:
    """Tr D⁻¹ ∂D/∂μ at imaginary μ, from the quark paths that wind around time and no others.

    Integrating out all but one time slice leaves S = S₀ + S₊ + S₋, where S± ∝ e^(±N_T μ) and S⁻¹
    is D⁻¹ on that slice. The trace is then 2i N_T Im Tr S⁻¹ S₊. Applying S₊ carries a source once
    around time, so the noise falls with N_T as the signal does. Needs N_T > 2.
    """

    def __init__(self, dirac: DiracOperator, solver: DiracSolver, prefix: str) -> None:
        self._dirac, self._solver = dirac, solver
        self._lattice = dirac.field.lattice
        self._cut = CutOperator(dirac)
        self._cut_solver = DiracSolver(self._cut.dirac, prefix, columns=BATCH, rtol=RTOL)

    def samples(self, stream: Stream, batches: int) -> NDArray[np.complex128]:
        """One estimate for each batch, each on a time slice drawn at random."""
        lattice, extent = self._lattice, self._lattice.shape[-1]
        sums = np.empty(batches, dtype=complex)
        for batch, time in enumerate(stream.generator("winding").integers(extent, size=batches)):
            self._cut.isolate(lambda x, time=time: x[:, -1] == time)  # type: ignore[misc]
            before, here, after = (
                (lattice.coordinates[:, -1] == (time + step) % extent)[:, None]
                for step in (-1, 0, 1)
            )
            noise = here * stream.phases(f"winding/{batch}", lattice.sites, BATCH)
            # Between two given slices, ∂H/∂μ is the forward hop.
            inside = self._cut_solver.solve(before * self._dirac.hop_derivative(noise))
            wound = here * self._dirac.hop_derivative(after * inside)
            sums[batch] = -np.vdot(noise, self._solver.solve(wound))
        return np.asarray(2j * extent * lattice.sum(sums).imag / BATCH)

    def close(self) -> None:
        """Destroy the operator and the solver of the cut lattice."""
        self._cut_solver.close()
        self._cut.close()
