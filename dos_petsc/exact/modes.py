"""The spectra of K = A + iB from plane waves, for the grand canonical method.

det D = det K, where K is D itself (the direct split) or m² − D_eo D_oe on the even sites; or
(det D)² = det K, for the paired split of Wilson quarks. A and B are Hermitian. In one dimension
the links only shift the energy of each colour by α / N_T, where e^{iα} is an eigenvalue of the
Polyakov loop.
"""

from dataclasses import dataclass

import numpy as np

from dos_petsc.exact.dispersion import dispersion
from dos_petsc.exact.partition_function import Complexes, Floats
from dos_petsc.model import Model


@dataclass(frozen=True)
class PlaneWaves:
    """The plane waves of one colour and one determinant. Arrays have axes (eigenphase, wave)."""

    k: Complexes
    """M² + Σ_i sin² p_i + sin²(ω − iμ), for each pair of eigenvalues M ± i|sin p| of D."""
    dk_dmu: Complexes
    """Their derivatives by the determinant's own μ."""
    dk_dm: Complexes
    """Their derivatives by the mass."""
    ln_det_a: Floats
    """One for each eigenphase. This and `b` are for one power of det D."""
    b: Floats
    """The generalised eigenvalues, B v = b A v."""
    lowest_a: float
    """The lowest eigenvalue of A at any eigenphase."""


def eigenphases(model: Model, mu: float) -> Floats:
    """Equally spaced α, enough for the trapezoid rule to reach rounding. Unit links have α = 0."""
    if model.is_free:
        return np.zeros(1)
    # The integrand is analytic in a strip this wide, which sets the rule's error.
    energy = dispersion(model).energies
    gap = min(energy(one.mass)[0].item() - abs(one.charge * mu) for one in model.determinants)
    strip = model.time_extent * max(gap, 1e-9)
    count = 2 * int(min(12 / strip, 1024) + 16 + 2 * sum(one.power for one in model.determinants))
    if model.four_fermi:  # a narrow weight of α takes in every frequency that the points resolve
        count *= 3
    return 2 * np.pi * np.arange(count) / count


def plane_waves(model: Model, mass: float, mu: float, angles: Floats, direct: bool) -> PlaneWaves:
    """The modes of one determinant, whose own chemical potential, charge included, is `mu`.

    M is the mass, and for Wilson quarks m + Σ_i (1 − cos p_i) + 1 − cos(ω − iμ).
    """
    *space, time = model.shape
    spatial = wilson_term = np.zeros(1)
    for extent in space:
        p = 2 * np.pi * np.arange(extent) / extent
        spatial = np.add.outer(spatial, np.sin(p) ** 2).ravel()
        wilson_term = np.add.outer(wilson_term, 1 - np.cos(p)).ravel()
    # A pair is two staggered waves whose energies differ by π, or two spins of one Wilson wave.
    pairs = model.discretisation.spins(model.dim) * time // 2
    energy = np.add.outer(angles, np.pi * (2 * np.arange(pairs) + 1)) / time - 1j * mu
    energy, spatial = np.repeat(energy, len(spatial), axis=1), np.tile(spatial, pairs)
    r = 1.0 if model.discretisation.name == "wilson" else 0.0
    sine, cosine = np.sin(energy), np.cos(energy)
    m = mass + r * (np.tile(wilson_term, pairs) + 1 - cosine)
    k = m**2 + spatial + sine**2
    dk_dmu = -2j * sine * (cosine + r * m)
    if not direct:  # K is k times the unit matrix
        ln_det_a = np.log(np.abs(k.real)).sum(axis=1)
        return PlaneWaves(k, dk_dmu, 2 * m, ln_det_a, k.imag / k.real, float(k.real.min()))
    # On a pair A = Re M − Im(sine) σ₃ and B = Im M + Re(sine) σ₃ + √spatial σ₁.
    first, second = m.real - sine.imag, m.real + sine.imag
    ratios = np.array([(m.imag + sine.real) / first, (m.imag - sine.real) / second]) / 2
    root = np.sqrt(np.abs((ratios[0] - ratios[1]) ** 2 + spatial / (first * second)))
    b = np.hstack([ratios.sum(axis=0) + root, ratios.sum(axis=0) - root])
    ln_det_a = np.log(np.abs(first * second)).sum(axis=1)
    return PlaneWaves(k, dk_dmu, 2 * m, ln_det_a, b, float(np.minimum(first, second).min()))
