"""The quarks' weight of single configurations at any θ, from their stored eigenvalues.

    det D(m, μ = iθ / N_T) = c Π_k (1 + ξ_k z)(1 + ξ_k* / z) = c Π_k |1 + ξ_k z|²,   z = e^{iθ},

where the ξ_k are the eigenvalues of the reduced matrix inside the unit circle: Hasenfratz and
Toussaint, Nucl. Phys. B371 (1992) 539. A quark of charge q has z^q in place of z.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.model import Determinant, Model

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Rows = slice | NDArray[np.intp]

CACHE = 1 << 16
"""How many numbers are worked on at a time, to stay in the cache."""
_ROUNDING = 1e-16  # of |1 + ξz|², which has zeros if |ξ| = 1


class Spectra(NamedTuple):
    """ln ξ, shaped (configurations, modes), and ln c of one mass, with their mass derivatives."""

    ln_xi: Complexes
    ln_xi_by_mass: Complexes
    ln_scale: Reals
    ln_scale_by_mass: Reals

    def rows(self, which: Rows) -> "Spectra":
        """Some of the configurations."""
        return Spectra._make(column[which] for column in self)

    @property
    def gaps(self) -> Reals:
        """−ln of each configuration's largest |ξ|: N_T times its lowest quark energy."""
        return np.asarray(-self.ln_xi.real.max(axis=1))

    def ln_det(self, theta: Reals) -> Reals:
        """ln det D, shaped (configurations, angles)."""
        waves = np.array([np.ones_like(theta), 2 * np.cos(theta), -2 * np.sin(theta)])
        count, modes = self.ln_xi.shape
        result = np.empty((count, len(theta)))
        length = max(1, CACHE // (modes * len(theta)))
        for start in range(0, count, length):
            xi = np.exp(self.ln_xi[start : start + length]).ravel()
            factors = np.stack([1 + xi.real**2 + xi.imag**2, xi.real, xi.imag], axis=1) @ waves
            np.log(np.maximum(factors, _ROUNDING, out=factors), out=factors)
            result[start : start + length] = factors.reshape(-1, modes, len(theta)).sum(axis=1)
        return np.asarray(result + self.ln_scale[:, None])


@dataclass(frozen=True)
class QuarkWeight:
    """W[U](θ) = Π (det D[U](m, qθ))^p over a model's determinants, for many configurations U."""

    model: Model
    spectra: tuple[Spectra, ...]
    """For each of `model.determinants`. Those of equal mass have the same."""
    squared: frozenset[float] = frozenset()
    """The masses whose spectra are those of (det D)², with half of their mass derivatives."""

    def __len__(self) -> int:
        return len(self.spectra[0].ln_scale)

    def rows(self, which: Rows) -> "QuarkWeight":
        """Some of the configurations."""
        return replace(self, spectra=tuple(spectra.rows(which) for spectra in self.spectra))

    def shifted(self, angle: float) -> "QuarkWeight":
        """W(θ + angle), as a function of θ."""
        turned = (
            spectra._replace(ln_xi=spectra.ln_xi + 1j * one.charge * angle)
            for one, spectra in self.determinants
        )
        return replace(self, spectra=tuple(turned))

    def blocks(self, length: int) -> Iterator["QuarkWeight"]:
        """All configurations, `length` at a time."""
        return (self.rows(slice(start, start + length)) for start in range(0, len(self), length))

    @property
    def determinants(self) -> list[tuple[Determinant, Spectra]]:
        """Each of the model's determinants, at the power of the spectra that come with it."""
        return [
            (_at_half_power(one) if one.mass in self.squared else one, spectra)
            for one, spectra in zip(self.model.determinants, self.spectra, strict=True)
        ]

    def ln_in_sectors(self, theta: Reals) -> Reals:
        """ln W of each configuration's centre images, shaped (configurations, sectors, angles).

        The first image is the configuration itself. A centre element on the temporal links of one
        time slice multiplies every ξ by that element, whatever the quark's mass and charge.
        """
        sectors = self.model.symmetry.centre
        phases = 2 * np.pi / sectors * np.arange(sectors)[:, None]
        total = np.zeros((len(self), sectors, len(theta)))
        for one, spectra in self.determinants:
            angles = phases + (one.charge * theta if one.charge else 0.0)
            total += one.power * spectra.ln_det(angles.ravel()).reshape(-1, *angles.shape)
        return total

    def convergence_radii(self) -> Reals:
        """For each configuration, the real μ at which its fugacity expansion starts to diverge.

        A root of det D has branch points at |q| N_T Re μ = −ln |ξ|. Whole powers have none.
        """
        radii = np.full(len(self), math.inf)
        for one, spectra in self.determinants:
            if one.charge and not one.is_whole:
                radii = np.minimum(radii, spectra.gaps / abs(one.charge * self.model.time_extent))
        return radii


def _at_half_power(determinant: Determinant) -> Determinant:
    halves = tuple(replace(one, power=one.power / 2) for one in determinant.species)
    return replace(determinant, species=halves)
