"""det D at every chemical potential, from the eigenvalues of the reduced matrix.

With z = e^{iθ} and the eigenvalues ξ inside the unit circle, 3 V_s of them for staggered quarks,

    det D(θ) = scale × Π (1 + ξ z) (1 + ξ* / z).

Gibbs, Phys. Lett. B172 (1986) 53; Hasenfratz and Toussaint, Nucl. Phys. B371 (1992) 539.

Where det D may change sign, as for Wilson quarks of negative mass, see `whole`.

Short lattices take the quick way of `growing`. Where that declines, or any option has the prefix
`spectral_`, the stabilised `product` goes to the EPS. A spectrum that fails its checks there raises
`ConvergenceError`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.copies import read_only
from dos_petsc.errors import ConvergenceError, RunError
from dos_petsc.estimates import real_array
from dos_petsc.fermions.contract import FermionOperator, Transfer
from dos_petsc.fermions.sparse import HasSparseTransfer
from dos_petsc.fermions.whole import WholeTransfer
from dos_petsc.solvers.reduced.growing import growing_modes
from dos_petsc.solvers.reduced.product import ProductEigensolver
from dos_petsc.solvers.reduced.whole import WholeModes, find_whole_modes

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
        self._known: tuple[object, Modes | WholeModes] | None = None

    def modes(self) -> Modes:
        """The eigenvalues inside the unit circle, or `RunError` unless det D `is_positive`."""
        found = self._found()
        if isinstance(found, Modes):
            return found
        if not self.is_positive():
            raise RunError(
                "det D is negative at some theta on these links, so it is no product of "
                "|1 + xi z|^2; use squared_modes() and sign()"
            )
        half = slice(len(found.ln_xi) // 2)
        scale = found.ln_scale / 2, found.ln_scale_by_mass / 2
        return Modes(found.ln_xi[half], found.ln_xi_by_mass[half], *scale)

    def squared_modes(self) -> Modes:
        """Those of (det D)², twice as many. If det D `is_positive`, the first half are `modes`."""
        found = self._found()
        if isinstance(found, WholeModes):
            return Modes(found.ln_xi, found.ln_xi_by_mass, found.ln_scale, found.ln_scale_by_mass)
        twice = np.tile(found.ln_xi, 2), np.tile(found.ln_xi_by_mass, 2)
        return Modes(*twice, 2 * found.ln_scale, 2 * found.ln_scale_by_mass)

    def is_positive(self) -> bool:
        """Whether det D is negative at no θ."""
        found = self._found()
        return isinstance(found, Modes) or (found.overall_sign > 0 and not len(found.crossings))

    def sign(self, theta: ArrayLike) -> NDArray[np.float64]:
        """The sign of det D(θ)."""
        found, angles = self._found(), real_array(theta, "theta")
        return found.sign(angles) if isinstance(found, WholeModes) else np.ones(angles.shape)

    def ln_det(self, theta: ArrayLike) -> NDArray[Any]:
        """ln det D(θ) = ln scale + Σ ln |1 + ξ e^{iθ}|². A negative det D adds iπ."""
        ln_modulus = self._root * (self._found().ln_scale + self._sum_over_modes(theta, None))
        if self.is_positive() or not (negative := self.sign(theta) < 0).any():
            return ln_modulus
        return np.asarray(ln_modulus + 1j * np.pi * negative)

    def trace_inverse(self, theta: ArrayLike) -> NDArray[np.float64]:
        """Tr D⁻¹(θ) = ∂ ln det D / ∂m."""
        found = self._found()
        moving = self._sum_over_modes(theta, found.ln_xi_by_mass)
        return self._root * (found.ln_scale_by_mass + moving)

    def slope(self, theta: ArrayLike) -> NDArray[np.float64]:
        """∂ ln det D / ∂θ = −2 Im Σ ξ z / (1 + ξ z)."""
        return self._root * self._sum_over_modes(theta, np.full_like(self._found().ln_xi, 1j))

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._solver.close()
        self._reduced.close()

    def _found(self) -> Modes | WholeModes:
        """The eigenvalues, found anew if the links have changed."""
        if self._known is None or self._known[0] != self._field.version:
            self._known = (self._field.version, self._by_iteration() or self._from_factors())
        return self._known[1]

    def _by_iteration(self) -> Modes | None:
        """The quick way, if the operator offers it and the links allow it."""
        if self._solver.has_options or not isinstance(self._reduced, HasSparseTransfer):
            return None
        transfer = self._reduced.sparse_transfer()
        if transfer is None or (found := growing_modes(transfer, self._solver.eigenpairs)) is None:
            return None
        ln_xi, rates = found
        ln_scale = transfer.ln_leading - float(ln_xi.real.sum())
        return Modes(read_only(ln_xi), read_only(rates), ln_scale, -float(rates.real.sum()))

    def _from_factors(self) -> Modes | WholeModes:
        transfer = self._reduced.transfer()
        if isinstance(transfer, WholeTransfer):
            return find_whole_modes(transfer, self._solver)
        return find_modes(transfer, self._field.lattice.shape[-1], self._solver)

    @property
    def _root(self) -> float:
        """The power of the product over `_found` that gives |det D|."""
        return 0.5 if isinstance(self._found(), WholeModes) else 1.0

    def _sum_over_modes(
        self, theta: ArrayLike, rates: NDArray[np.complex128] | None
    ) -> NDArray[np.float64]:
        """The sum of ln |1 + xi z|², or its derivative when each ln(xi z) moves at its rate."""
        xi = np.exp(self._found().ln_xi)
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


class StabilisedSpectrum(ReducedSpectrum):
    """Never by subspace iteration, whose errors would show on free links, which have no noise."""

    def _by_iteration(self) -> None:
        return None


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
