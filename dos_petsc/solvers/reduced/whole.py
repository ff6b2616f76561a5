"""The eigenvalues of a whole reduced matrix, where det D may change sign with θ.

A real det D makes the eigenvalues pair up as ξ and 1/ξ*, but for an even number of them on the
unit circle. Each ξ = e^{iφ} of those gives det D a factor 2 cos((θ + φ) / 2). On |z| = 1,
|1 + ξz| = |ξ| |1 + z/ξ*|, so with the outer eigenvalues mirrored inside,

    (det D)² = scale × Π |1 + ξ z|²   over all 2L of them.

Nothing here is collective.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.copies import read_only
from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.whole import WholeTransfer
from dos_petsc.solvers.reduced.product import ProductEigensolver

_RESOLUTION = 1e-7
"""Values of ln ξ that differ by less count as equal. The solver holds each to 1e-8."""


class WholeModes(NamedTuple):
    """The ξ and the scale of (det D)², with their mass derivatives, and what gives the sign.

    Without `crossings`, the first half of the ξ has one of each pair.
    """

    ln_xi: NDArray[np.complex128]
    ln_xi_by_mass: NDArray[np.complex128]
    ln_scale: float
    ln_scale_by_mass: float
    overall_sign: float
    crossings: NDArray[np.float64]
    """The φ of the eigenvalues on the unit circle, unless they coincide in pairs."""

    def sign(self, theta: NDArray[np.float64]) -> NDArray[np.float64]:
        """That of det D(θ)."""
        factors = np.copysign(1.0, np.cos((theta[..., None] + self.crossings) / 2))
        return np.asarray(self.overall_sign * factors.prod(axis=-1))


def find_whole_modes(transfer: WholeTransfer, solver: ProductEigensolver) -> WholeModes:
    """The pairing, the product of the |ξ| and the reality of det D check the eigenvalues."""
    ln_xi, rates = solver.solve(transfer.steps, transfer.steps_by_mass, transfer.spread)
    ln_xi = ln_xi.real + 1j * np.angle(np.exp(1j * ln_xi.imag))
    inner, outer = (np.flatnonzero(side * ln_xi.real > _RESOLUTION) for side in (-1, 1))
    circle = np.flatnonzero(np.abs(ln_xi.real) <= _RESOLUTION)
    circle = circle[np.argsort(ln_xi.imag[circle])]
    angles = ln_xi.imag[circle]
    phase = transfer.phase * np.exp(1j * (ln_xi.imag[outer].sum() + angles.sum() / 2))
    defect = max(abs(ln_xi.real.sum()), abs(phase.imag))
    if len(inner) != len(outer) or not defect < _RESOLUTION * len(ln_xi):
        raise ConvergenceError(
            "the eigenvalues of the reduced matrix do not pair up; the links may not be unitary"
        )
    ln_scale = 2 * float(transfer.ln_scale + ln_xi.real[outer].sum())
    ln_scale_by_mass = 2 * float(transfer.ln_scale_by_mass + rates.real[outer].sum())
    ln_xi[outer], rates[outer] = -ln_xi[outer].conj(), -rates[outer].conj()
    # Massless free quarks have equal eigenvalues there. Only the sum of their derivatives counts.
    equal = np.abs(angles[:, None] - angles) < _RESOLUTION
    ln_xi[circle], rates[circle] = 1j * angles, equal @ rates[circle] / equal.sum(axis=1)
    order = np.concatenate([inner, circle[::2], circle[1::2], outer])
    return WholeModes(
        read_only(ln_xi[order]),
        read_only(rates[order]),
        ln_scale,
        ln_scale_by_mass,
        float(np.sign(phase.real)),
        angles[:0] if equal[::2, 1::2].diagonal().all() else angles,
    )
