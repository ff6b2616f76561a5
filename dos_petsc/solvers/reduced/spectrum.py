"""det D at every chemical potential, from the eigenvalues of the reduced matrix.

With z = e^{iθ} and the eigenvalues ξ inside the unit circle, 3 V_s of them for staggered quarks,

    det D(θ) = scale × Π (1 + ξ z) (1 + ξ* / z).

Gibbs, Phys. Lett. B172 (1986) 53; Hasenfratz and Toussaint, Nucl. Phys. B371 (1992) 539.

The EPS has the prefix `spectral_`. A spectrum that fails its checks raises `ConvergenceError`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.copies import read_only
from dos_petsc.errors import ConvergenceError
from dos_petsc.estimates import real_array
from dos_petsc.fermions.contract import FermionOperator, Transfer
from dos_petsc.solvers.reduced.product import ProductEigensolver

_BLOCK = 1 << 16
"""How many pairs of an angle and an eigenvalue are held at a time."""


class Modes(NamedTuple):
    """ln ξ, shaped (modes,), and ln scale. Each `*_by_mass` is a derivative by the mass."""

    ln_xi: NDArray[np.complex128]
    ln_xi_by_mass: NDArray[np.complex128]
    ln_scale: float
    ln_scale_by_mass: float


class ReducedSpectrum:
    """The spectrum of one operator. It follows the field, and ignores the operator's own mu.

    All calls are collective. Those that take `theta` take a number or an array, and return
    values for one power of D.
    """

    def __init__(self, dirac: FermionOperator, prefix: str = "spectral_") -> None:
        self._field = dirac.field
        self._reduced = dirac.reduced_matrix()
        self._solver = ProductEigensolver(prefix)
        self._known: tuple[object, Modes] | None = None

    def modes(self) -> Modes:
        """The eigenvalues, found anew if the links have changed."""
        if self._known is None or self._known[0] != self._field.version:
            transfer = self._reduced.transfer()
            self._known = (
                self._field.version,
                find_modes(transfer, self._field.lattice.shape[-1], self._solver),
            )
        return self._known[1]

    def ln_det(self, theta: ArrayLike) -> NDArray[np.float64]:
        """ln det D(θ) = ln scale + Σ ln |1 + ξ e^{iθ}|²."""
        return self.modes().ln_scale + self._sum_over_modes(theta, None)

    def trace_inverse(self, theta: ArrayLike) -> NDArray[np.float64]:
        """Tr D⁻¹(θ) = ∂ ln det D / ∂m."""
        modes = self.modes()
        return modes.ln_scale_by_mass + self._sum_over_modes(theta, modes.ln_xi_by_mass)

    def slope(self, theta: ArrayLike) -> NDArray[np.float64]:
        """∂ ln det D / ∂θ = −2 Im Σ ξ z / (1 + ξ z)."""
        return self._sum_over_modes(theta, np.full_like(self.modes().ln_xi, 1j))

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._solver.close()
        self._reduced.close()

    def _sum_over_modes(
        self, theta: ArrayLike, rates: NDArray[np.complex128] | None
    ) -> NDArray[np.float64]:
        """The sum of ln |1 + xi z|², or its derivative when each ln(xi z) moves at its rate."""
        xi = np.exp(self.modes().ln_xi)
        angles = real_array(theta, "theta")
        z = np.exp(1j * angles.ravel())
        sums = np.empty(len(z))
        length = max(1, _BLOCK // len(xi))
        for start in range(0, len(z), length):
            block = slice(start, start + length)
            terms = np.outer(z[block], xi)
            if rates is None:
                sums[block] = np.log((1 + terms.real) ** 2 + terms.imag**2).sum(axis=1)
            else:
                sums[block] = 2 * ((terms / (1 + terms)) @ rates).real
        return sums.reshape(angles.shape)


def find_modes(transfer: Transfer, time_extent: int, solver: ProductEigensolver) -> Modes:
    """The ξ and their mass derivatives, from the factors of the reduced matrix. Not collective.

    Π |ξ| is known in closed form, which checks the smallest of them.
    """
    ln_values, rates = solver.solve(transfer.steps, transfer.steps_by_mass, transfer.spread)
    ln_xi = ln_values.real + 1j * (ln_values.imag % (2 * np.pi) - np.pi)  # ξ = −eigenvalue
    defect = ln_xi.real.sum() - transfer.ln_product
    if not abs(defect) < 1e-7 * len(ln_xi):
        raise ConvergenceError(
            f"the product of the reduced matrix's eigenvalues is off by {defect:.1e}; "
            "the links may not be unitary"
        )
    # Forming K squares the lowest energy, and rounding then shows in the mass derivative.
    if not -ln_xi.real.max() / time_extent > 1e-5:
        raise ConvergenceError(
            "a quark mode is too light for the reduced matrix in double precision; "
            "raise fermions.mass above 1e-5, or leave out the spectral estimator"
        )
    return Modes(read_only(ln_xi), read_only(rates), transfer.ln_scale, transfer.ln_scale_by_mass)
