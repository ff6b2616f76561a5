"""The quarks' weight as a product of factors that are each expanded in one variable."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.methods.canonical.estimators.spectral.spectra import Complexes, QuarkWeight, Reals

DEGENERATE = 1e-7
"""Free modes count as equal if their ln ξ differ by less. The solver holds each to 1e-8."""


class Factor(NamedTuple):
    """f(w) = Π_k [(1 + ξ_k w)(1 + ξ_k* / w)]^{p_k}, with w = e^{i charge θ}."""

    charge: int
    ln_xi: Complexes
    """Shaped (configurations, modes)."""
    powers: Reals
    """The p_k, shaped (modes,)."""
    determinants: list[int]
    """The places in `model.determinants` of those that the modes come from."""
    ln_xi_by_mass: Complexes
    """∂ ln ξ / ∂m by the mass of each of those, shaped (determinants, configurations, modes)."""

    @property
    def is_whole(self) -> bool:
        return bool(np.all(self.powers % 1 == 0))


class Expansion(NamedTuple):
    """Coefficients e^{ln_size} × values[0], and their mass derivatives e^{ln_size} × values[1:].

    Each has its own logarithmic scale, so none overflows or underflows.
    """

    ln_size: Reals
    """Shaped (terms, configurations)."""
    values: Complexes
    """Shaped (1 + determinants, terms, configurations)."""


def factors(weight: QuarkWeight) -> list[Factor]:
    """W up to its constants c^p: for each charge, the modes of whole and of fractional power."""
    groups: dict[tuple[int, bool], list[Factor]] = {}
    for place, (one, spectra) in enumerate(weight.determinants):
        powers = np.full(spectra.ln_xi.shape[1], float(one.power))
        parts = [Factor(one.charge, spectra.ln_xi, powers, [place], spectra.ln_xi_by_mass[None])]
        if weight.model.is_free and not one.is_whole:
            parts = _by_degenerate_levels(parts[0])
        for part in parts:
            groups.setdefault((one.charge, part.is_whole), []).append(part)
    return [_joined(parts) for parts in groups.values()]


def _by_degenerate_levels(factor: Factor) -> list[Factor]:
    """Count each level of free quarks once, at the power p × its degeneracy.

    That is often whole. The level then has no branch point, and rounding must not give it one.
    """
    order = np.argsort(factor.ln_xi[0].real)
    ln_xi, by_mass = factor.ln_xi.real[:, order], factor.ln_xi_by_mass.real[..., order]
    starts = np.flatnonzero(np.diff(ln_xi[0], prepend=-np.inf) > DEGENERATE)
    degeneracy = np.diff(starts, append=len(order))
    ln_xi, by_mass = (np.add.reduceat(x, starts, -1) / degeneracy + 0j for x in (ln_xi, by_mass))
    ln_xi += 1j * np.angle(np.exp(1j * factor.ln_xi.imag).sum())  # all free modes have one phase
    powers = factor.powers[0] * degeneracy
    whole: NDArray[np.bool_] = np.isclose(powers, powers.round(), rtol=1e-14, atol=0)
    powers[whole] = powers[whole].round()
    return [
        factor._replace(ln_xi=ln_xi[:, some], powers=powers[some], ln_xi_by_mass=by_mass[..., some])
        for some in (whole, ~whole)
        if some.any()
    ]


def _joined(parts: list[Factor]) -> Factor:
    """The product of factors of one charge, each from a determinant of its own."""
    own = np.eye(len(parts))[..., None, None]
    return Factor(
        parts[0].charge,
        np.concatenate([part.ln_xi for part in parts], axis=-1),
        np.concatenate([part.powers for part in parts]),
        [part.determinants[0] for part in parts],
        np.concatenate([own[i] * part.ln_xi_by_mass for i, part in enumerate(parts)], axis=-1),
    )
