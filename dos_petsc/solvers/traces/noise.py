"""Unbiased estimates of traces from Z4 noise and KSP solves, at a cost that grows with V.

For noise with ⟨η η†⟩ = 1, ⟨η† M η⟩ = Tr M. Entries of modulus one add no variance from the diagonal
of M: Dong and Liu, Phys. Lett. B328 (1994) 130.

The figures behind the choice of estimators are in docs/solvers.md. All calls are collective.
"""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.cut import CutOperator
from dos_petsc.solvers.dirac import DiracSolver
from dos_petsc.solvers.refinement import norms

BATCH = 4
"""Sources that are solved together, in one pass over the links."""
RTOL = 1e-6
"""The bias from this residual is far below the noise of any run."""
LOOSE_RTOL, LOOSE_MASS = 1e-4, 0.1
"""So is that from this one, up to this mass and where H is antihermitian. The noise is then large,
and CG's residual nearly orthogonal to the solution."""
_SLICE_RTOL = 1e-4
"""The largest residual on a time slice, as a part of the terms of D x on that slice."""
_MOST_CORRECTIONS = 200


def _rtol(dirac: FermionOperator) -> float:
    return LOOSE_RTOL if dirac.has_antihermitian_hop and dirac.mass <= LOOSE_MASS else RTOL


class VolumeNoise:
    """η† D⁻¹ η and η† ∂D/∂μ D⁻¹ η at any μ, with noise on all sites and even-odd solves."""

    def __init__(self, dirac: FermionOperator, prefix: str) -> None:
        self._dirac = dirac
        self._lattice = dirac.lattice
        self._solvers = {
            rtol: DiracSolver(dirac, prefix, columns=BATCH, rtol=rtol)
            for rtol in (RTOL, LOOSE_RTOL)
        }

    @property
    def solver(self) -> DiracSolver:
        """The one for the present μ."""
        return self._solvers[_rtol(self._dirac)]

    def samples(self, stream: Stream, batches: int) -> NDArray[np.complex128]:
        """One row for each batch: independent estimates of Tr D⁻¹ and Tr D⁻¹ ∂D/∂μ."""
        sums = np.empty((batches, 2), dtype=complex)
        for batch in range(batches):
            noise = self._dirac.noise(stream, f"trace/{batch}", self._lattice.sites, BATCH, z4=True)
            solution = self.solver.solve(noise)
            sums[batch] = self._products(noise, solution)
            if self._dirac.has_antihermitian_hop:
                # det D is then real, so the other parts are pure noise. Re η† x equals m |x|², but
                # would be a term of order m left over from terms of order one.
                inverse = self._dirac.diagonal * np.vdot(solution, solution).real
                sums[batch] = inverse, 1j * sums[batch, 1].imag
            elif self._dirac.mu.real == 0:
                sums[batch] = sums[batch, 0].real, 1j * sums[batch, 1].imag
        return np.asarray(self._lattice.sum(sums) / BATCH)

    def _products(self, noise: Spinors, x: Spinors) -> tuple[complex, complex]:
        """With D⁻¹ = Σ_{k < n} (−H / d)^k / d + (−H / d)^n D⁻¹, whose first traces are known."""
        dirac = self._dirac
        for_inverse, for_slope = dirac.subtracted_hops
        for power in range(max(for_inverse, for_slope) + 1):
            x = dirac.hop(x) / -dirac.diagonal if power else x
            if power == for_inverse:
                inverse = np.vdot(noise, x) + (noise.size / dirac.diagonal if power else 0)
            if power == for_slope:
                slope = np.vdot(noise, dirac.hop_derivative(x))
        return complex(inverse), complex(slope)

    def close(self) -> None:
        """Destroy the solvers."""
        for solver in self._solvers.values():
            solver.close()


class WindingNoise:
    """Tr D⁻¹ ∂D/∂μ at imaginary μ, from the quark paths that wind around time and no others.

    Integrating out all but one time slice leaves S = S₀ + S₊ + S₋, where S± ∝ e^(±N_T μ) and S⁻¹
    is D⁻¹ on that slice. The trace is then 2i N_T Im Tr S⁻¹ S₊. Applying S₊ carries a source once
    around time, so the noise falls with N_T as the signal does. Needs N_T > 2.
    """

    def __init__(self, dirac: FermionOperator, solver: DiracSolver, prefix: str) -> None:
        self._dirac, self._solver = dirac, solver
        self._lattice = dirac.lattice
        self._cut = CutOperator(dirac)
        self._rtol = _rtol(dirac)
        self._cut_solver = DiracSolver(self._cut.dirac, prefix, columns=BATCH, rtol=self._rtol)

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
            noise = np.zeros((BATCH, len(here), self._dirac.components), dtype=np.complex128)
            noise[:, here[:, 0]] = self._dirac.noise(
                stream, f"winding/{batch}", lattice.sites[here[:, 0]], BATCH, z4=True
            )
            # Between two given slices, ∂H/∂μ is the forward hop.
            inside = self._carry(before * self._dirac.hop_derivative(noise))
            wound = here * self._dirac.hop_derivative(after * inside)
            # A zero mode of the cut lattice makes `wound` as large as 1 / m, but not the result.
            growth = np.max(norms(lattice, wound) / norms(lattice, noise))
            sums[batch] = -np.vdot(noise, self._solver.solve_within(wound, 1 / max(growth, 1.0)))
        return np.asarray(2j * extent * lattice.sum(sums).imag / BATCH)

    def _carry(self, source: Spinors) -> Spinors:
        """D⁻¹ on the cut lattice, accurate on every time slice however far it has decayed.

        What arrives after a turn is about e^(−E N_T) of the source, and the solver's residual may
        exceed it. So the slices whose residual is large for their own size are corrected.
        """
        dirac, time = self._cut.dirac, self._lattice.coordinates[:, -1]
        x = self._cut_solver.solve(source)
        for _ in range(_MOST_CORRECTIONS):
            residual = source - dirac.apply(x)
            size, left = self._slice_norms(x), self._slice_norms(residual)
            allowed = _SLICE_RTOL * (
                dirac.diagonal * size + np.roll(size, 1, 1) + np.roll(size, -1, 1)
            )
            wrong = left > allowed
            if not wrong.any():
                return x
            gain = max(0.1 * np.min(allowed[wrong] / left[wrong]), self._rtol)
            x += self._cut_solver.solve_within(wrong[:, time, None] * residual, gain / self._rtol)
        raise ConvergenceError(
            "the quark paths that wind around time did not converge. Use -trace_method volume."
        )

    def _slice_norms(self, x: Spinors) -> NDArray[np.float64]:
        """The length of each column on each time slice, as (columns, N_T)."""
        lattice, parts = self._lattice, x.view(np.float64)
        time, extent = lattice.coordinates[:, -1], lattice.shape[-1]
        squares = [np.bincount(time, row, extent) for row in np.einsum("csi,csi->cs", parts, parts)]
        # Squares that underflow would never pass, so they count as zero.
        total = lattice.sum(np.array(squares))
        return np.asarray(np.sqrt(np.where(total > 1e-290, total, 0.0)))

    def close(self) -> None:
        """Destroy the operator and the solver of the cut lattice."""
        self._cut_solver.close()
        self._cut.close()
