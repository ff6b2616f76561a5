"""What a closed form of Z(μ) = Σ_N Z_N e^{N N_T μ} provides, and which models have one."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.model import Model

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


class CanonicalSum(NamedTuple):
    """Z_N = sign × exp(ln_abs), up to a factor that does not depend on N."""

    sign: float
    """1, −1 or 0; NaN where a series is too short to tell. Unless it is ±1, the rest is NaN."""
    ln_abs: float
    traces: Floats
    """⟨Tr D⁻¹⟩ at this N, for each of the model's determinants; then any means of the field."""

    @classmethod
    def undefined(cls, sign: float, determinants: int) -> "CanonicalSum":
        """A Z_N that vanishes (sign 0) or is not known (sign NaN)."""
        return cls(sign, np.nan, np.full(determinants, np.nan))


class PartitionFunction(Protocol):
    """Z of one model at real and at imaginary μ, and its coefficients Z_N."""

    radius: float
    """The |μ| from which Σ_N Z_N e^{N N_T μ} diverges. It is infinite for a polynomial."""

    def canonical(self, n: int) -> CanonicalSum:
        """Z_N, for an N ≥ 0 that the model's symmetry allows."""

    def ln_rho(self, theta: float) -> float:
        """ln Z(μ = iθ / N_T), up to a constant."""

    def ln_z_ratio(self, mu: float) -> float:
        """ln Z(μ) − ln Z(0), at real μ."""

    def traces(self, mu: float, theta: float = 0.0) -> Floats:
        """Re ⟨Tr D⁻¹⟩ for each determinant, either at real μ or at μ = iθ / N_T."""

    def cumulants(self, mu: float) -> Floats:
        """κ_k = ∂^k ln Z / ∂(N_T μ)^k for k = 1 … 6, at real μ."""


def require_closed_form(model: Model) -> None:
    """Raise `InputError` unless the quarks are free or in one dimension."""
    if model.four_fermi and (model.four_fermi.name != "thirring" or model.dim > 1):
        raise InputError(
            f'four_fermi.model = "{model.four_fermi.name}" has no closed form in {model.dim} '
            'dimension(s). Only "thirring" has one, if lattice.shape has one extent.'
        )
    if not model.is_free and model.dim > 1:
        raise InputError(
            f'gauge.field = "{model.links}" has no closed form in {model.dim} dimensions, but in '
            'one dimension only. Set gauge.field = "free", or give lattice.shape one extent.'
        )
