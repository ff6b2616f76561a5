"""The spectra of K = A + iB from plane waves, for the grand canonical method.

det D = det K, where K is D itself (the direct split) or m² − D_eo D_oe on the even sites, and A
and B are Hermitian. In one dimension the links only shift the energy of each colour by α / N_T,
where e^{iα} is an eigenvalue of the Polyakov loop.
"""

import math
from dataclasses import dataclass

import numpy as np

from dos_petsc.exact.partition_function import Complexes, Floats
from dos_petsc.model import Model


@dataclass(frozen=True)
class PlaneWaves:
    """The plane waves of one colour and one determinant. Arrays have axes (eigenphase, wave)."""

    k: Complexes
    """The eigenvalues m² + Σ_i sin² p_i + sin²(ω − iμ) of m² − D_eo D_oe."""
    dk_dmu: Complexes
    """Their derivatives by the determinant's own μ."""
    ln_det_a: Floats
    """One for each eigenphase."""
    b: Floats
    """The generalised eigenvalues, B v = b A v."""
    lowest_a: float
    """The lowest eigenvalue of A at any eigenphase."""


def eigenphases(model: Model, mu: float) -> Floats:
    """Equally spaced α, enough for the trapezoid rule to reach rounding. Unit links have α = 0."""
    if model.is_free:
        return np.zeros(1)
    # The integrand is analytic in a strip this wide, which sets the rule's error.
    gap = min(math.asinh(one.mass) - abs(one.charge * mu) for one in model.determinants)
    strip = model.time_extent * max(gap, 1e-9)
    count = 2 * int(min(12 / strip, 1024) + 16 + 2 * sum(one.power for one in model.determinants))
    return 2 * np.pi * np.arange(count) / count


def plane_waves(
    shape: tuple[int, ...], mass: float, mu: float, angles: Floats, direct: bool
) -> PlaneWaves:
    """The modes of one determinant, whose own chemical potential, charge included, is `mu`."""
    *space, time = shape
    spatial = np.zeros(1)
    for extent in space:
        spatial = np.add.outer(spatial, np.sin(2 * np.pi * np.arange(extent) / extent) ** 2).ravel()
    # Adding π to the energy changes no eigenvalue, so half the energies stand for the even sites.
    energy = np.add.outer(angles, np.pi * np.arange(1, time, 2)) / time
    energy, spatial = np.repeat(energy, len(spatial), axis=1), np.tile(spatial, time // 2)
    sine = np.sin(energy - 1j * mu)
    k = mass**2 + spatial + sine**2
    dk_dmu = -1j * np.sin(2 * (energy - 1j * mu))
    if not direct:
        ln_det_a = np.log(np.abs(k.real)).sum(axis=1)
        return PlaneWaves(k, dk_dmu, ln_det_a, k.imag / k.real, float(k.real.min()))
    # On a pair of waves A = m − Im(sine) σ₃ and B = Re(sine) σ₃ + √spatial σ₁.
    det_a = mass**2 - sine.imag**2
    cross = sine.real * sine.imag
    root = np.sqrt(np.abs(cross**2 + det_a * (spatial + sine.real**2)))
    b = np.hstack([(cross + root) / det_a, (cross - root) / det_a])
    lowest = mass - float(np.abs(sine.imag).max())
    return PlaneWaves(k, dk_dmu, np.log(np.abs(det_a)).sum(axis=1), b, lowest)
