"""Free quarks in any dimension, from plane waves.

Each spatial momentum p gives a species of mass m a level of energy E: see `dispersion`. With
ξ = e^{−N_T E} and w = e^{N_T μ}, and up to a constant,

    Z = Π_levels [(1 + ξ w^q)(1 + ξ w^−q) / ξ]^c,

where q is the modulus of the charge, and c = 3 colours × the power of det D × the number of
spins and momenta with that E. Staggered doublers make that a multiple of 2^{d−1}. So the roots that
remove tastes leave every c whole, and Z a polynomial in w, whose Z_N vanish beyond its degree.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from dos_petsc.exact import series
from dos_petsc.exact.dispersion import dispersion
from dos_petsc.exact.partition_function import CanonicalSum, Complexes, Floats
from dos_petsc.model import Model
from dos_petsc.model.species import whole_if_close

MOST_TERMS = 1 << 14


def approximations(model: Model, max_n: int) -> Iterator["FreeQuarks"]:
    """The one exact form if a contour gives the Z_N, and otherwise ever longer series."""
    first = FreeQuarks(model, max_n)
    if first.has_saddle_points:
        yield first
    else:
        for terms in series.lengths(16, MOST_TERMS, first.operations):
            yield FreeQuarks(model, max_n, terms)


class FreeQuarks:
    """A `PartitionFunction`. Only its Z_N can depend on `terms`, and they end at `max_n`.

    Free quarks of opposite charge have the same levels, so a *kind* here is a mass and the modulus
    of a charge. Arrays over levels hold the momenta of one kind after another.
    """

    def __init__(self, model: Model, max_n: int = 0, terms: int = 0) -> None:
        self._extent, self._step = model.time_extent, model.symmetry.step
        self._last, self._terms = max_n // self._step, terms
        self._powers: dict[tuple[float, int], float] = defaultdict(float)
        keys = [(one.mass, abs(one.charge) // self._step) for one in model.determinants]
        for key, one in zip(keys, model.determinants, strict=True):
            self._powers[key] += one.power
        self._kind_of_determinant = [list(self._powers).index(key) for key in keys]
        self._levels = levels = dispersion(model)
        self._states = levels.states
        self._constants = np.array([levels.constant_trace(mass) for mass, _ in keys])
        charges = np.repeat([float(charge) for _, charge in self._powers], len(levels.states))
        self._charges = charges  # in units of the step in N
        counts = np.outer(list(self._powers.values()), self._states).ravel()
        self._counts = np.array([whole_if_close(count) for count in counts.tolist()], dtype=float)
        energies = np.hstack([levels.energies(mass) for mass, _ in self._powers])
        self._gaps, self._gaps_by_mass = self._extent * energies
        self._rooted = (self._counts % 1 != 0) & (charges != 0)
        # Far from saturation and at high temperature, where the recurrence has digits to spare.
        self._is_dilute = bool(
            self._counts[charges != 0].sum() > 20 * (self._last + 1)
            and self._last * self._gaps.max() < 150
        )
        branch_points = self._gaps[self._rooted] / charges[self._rooted]
        self.radius = float(branch_points.min(initial=np.inf)) / (self._step * self._extent)

    @property
    def has_saddle_points(self) -> bool:
        """Whether every Z_N is the largest term of Z at some real μ.

        It is so for a polynomial with one charge, all of whose zeros are real and negative.
        """
        return bool(self._charges.max() <= 1 and not self._rooted.any())

    def operations(self, terms: int) -> float:
        """Roughly the multiplications that the Z_N take as a series of this length."""
        length = self._last + terms * self._charges.max()
        per_level = np.where(
            self._rooted | self._is_dilute, 2, np.minimum(self._counts, length / 2)
        )
        return float((len(self._powers) + 1) * length * (per_level.sum() + self._last))

    def canonical(self, n: int) -> CanonicalSum:
        found = (self._by_contour if self.has_saddle_points else self._by_series)(n // self._step)
        return found._replace(traces=found.traces + self._constants)

    def _by_series(self, n: int) -> CanonicalSum:
        with series.arithmetic():
            found = series.canonical_sum(*self._series, n)
        traces = self._traces(0.0).real  # right for the neutral kinds, which do not feel N
        traces[[charge != 0 for _, charge in self._powers]] = found.traces
        traces = traces if found.sign else traces * np.nan
        return found._replace(traces=traces[self._kind_of_determinant])

    def ln_rho(self, theta: float) -> float:
        return float((self._ln_levels(1j * theta * self._step) @ self._counts).real)

    def ln_z_ratio(self, mu: float) -> float:
        """Σ c ln[1 + 4 sinh²(q N_T μ / 2) ξ / (1 + ξ)²], in which nothing cancels at small μ."""
        x = abs(mu) * self._extent * self._step * self._charges
        with np.errstate(divide="ignore"):
            ln_excess = x - self._gaps + 2 * np.log(-np.expm1(-x) / (1 + np.exp(-self._gaps)))
        return float(np.logaddexp(0, ln_excess) @ self._counts)

    def traces(self, mu: float, theta: float = 0.0) -> Floats:
        ln_w = self._step * (abs(mu) * self._extent + 1j * theta)
        return np.asarray(self._traces(ln_w).real[self._kind_of_determinant] + self._constants)

    def cumulants(self, mu: float) -> Floats:
        return self._cumulants(mu * self._extent * self._step) * self._step ** np.arange(1, 7)

    def _cumulants(self, ln_w: float) -> Floats:
        """Those of N / step. Each state is filled independently, with Fermi's probability f.

        Its cumulants are f and the derivatives of f by N_T μ, polynomials in v = f (1 − f).
        """
        excess = np.array([[1.0], [-1.0]]) * ln_w * self._charges - self._gaps
        filled, empty = special.expit(excess), special.expit(-excess)
        v, skew = filled * empty, empty - filled
        of_state = [filled, v, v * skew, v * (1 - 6 * v), v * skew * (1 - 12 * v)]
        of_state.append(v * (1 - 30 * v + 120 * v**2))
        orders = np.arange(1, 7)
        weights = self._counts * self._charges ** orders[:, None, None]
        quarks, antiquarks = (np.array(of_state) * weights).sum(axis=2).T
        return np.asarray(quarks + (-1) ** orders * antiquarks)

    def _by_contour(self, n: int) -> CanonicalSum:
        """Z_N = ∮ dw Z(w) / (2πi w^{N+1}), by the trapezoid rule on a circle.

        The circle goes through the real μ at which N is the mean quark number. Z_N is then one of
        the largest terms, and nothing cancels however small it is. `n` is N / step.
        """
        charged = self._charges != 0
        saturation = self._counts[charged].sum()
        if n > saturation:
            return CanonicalSum.undefined(0.0, len(self._kind_of_determinant))
        if n == saturation:
            ln_z = np.where(charged, -self._gaps, self._ln_levels(0.0).real) @ self._counts
            traces = self._traces(0.0).real * [charge == 0 for _, charge in self._powers]
            return CanonicalSum(1.0, float(ln_z), traces[self._kind_of_determinant])
        saddle = optimize.brentq(lambda t: self._cumulants(t)[0] - n, -1.0, self._gaps.max() + 50)
        # Terms this far from N, twenty standard deviations, alias onto it and are negligible.
        points = 2 * int(10 * math.sqrt(self._cumulants(saddle)[1]) + 24)
        ln_w = saddle + 2j * np.pi * (np.arange(points) + 0.5) / points
        exponents = self._ln_levels(ln_w) @ self._counts - n * ln_w
        top = exponents.real.max()
        terms = np.exp(exponents - top)
        traces = (terms @ self._traces(ln_w)).real / terms.sum().real
        ln_z = top + np.log(terms.mean().real)
        return CanonicalSum(1.0, float(ln_z), traces[self._kind_of_determinant])

    @cached_property
    def _series(self) -> tuple[series.Decimals, series.Decimals]:
        """The Z_N and their insertions for each charged kind, by multiplying the levels out."""
        kinds = {key: power for key, power in self._powers.items() if key[1]}

        def sums(masses: list[Decimal]) -> series.Decimals:
            levels = [
                series.Level(xi, whole_if_close(power * states), charge)
                for mass, ((_, charge), power) in zip(masses, kinds.items(), strict=True)
                for xi, states in zip(
                    self._levels.boltzmann_factors(mass), self._states.tolist(), strict=True
                )
            ]
            terms = self._terms * int(self._charges.max())
            return series.coefficients(levels, self._last, terms, self._is_dilute)

        # Longer series get more digits, so that comparing two shows rounding errors as well.
        with series.arithmetic(series.DIGITS + 10 * self._terms.bit_length()):
            return series.with_insertions(sums, [mass for mass, _ in kinds], list(kinds.values()))

    def _ln_levels(self, ln_w: ArrayLike) -> Complexes:
        """ln[(1 + ξ w^q)(1 + ξ w^−q)], with an axis of levels after those of `ln_w`."""
        x = np.asarray(ln_w, dtype=complex)[..., None] * self._charges
        return _ln_one_plus_exp(x - self._gaps) + _ln_one_plus_exp(-x - self._gaps)

    def _traces(self, ln_w: ArrayLike) -> Complexes:
        """Tr D⁻¹ = Σ_states N_T (dE/dm) (1 − ξ²) / [(1 + ξ w^q)(1 + ξ w^−q)], for each kind."""
        by_gap = -np.expm1(-2 * self._gaps) * np.exp(-self._ln_levels(ln_w))
        by_mass = (by_gap * self._gaps_by_mass).reshape(*by_gap.shape[:-1], len(self._powers), -1)
        return np.asarray(by_mass @ self._states)


def _ln_one_plus_exp(z: Complexes) -> Complexes:
    large = z.real > 0
    return np.asarray(np.where(large, z, 0) + np.log(1 + np.exp(np.where(large, -z, z))))
