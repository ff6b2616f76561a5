"""The Thirring model in one dimension, in Bessel functions.

The links enter det D through the Polyakov loop u = Π e^{iA} alone, as the factor Σ_k g_k(w) u^k of
`one_dimension`. With b = 1 / coupling, a link gives ∫ dA e^{b cos A + ikA} / 2π = I_k(b). So

    Z(w) = Σ_k g_k(w) I_k(b)^{N_T},

and the term k has ⟨cos A⟩ = I_k′ / I_k = (I_{k−1} + I_{k+1}) / 2I_k. For one charge, k is N.
"""

import math
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.exact import series
from dos_petsc.exact.one_dimension import OneDimension, colour_factor, degrees_of, spacing
from dos_petsc.exact.partition_function import Complexes, Floats
from dos_petsc.exact.series import Decimals
from dos_petsc.model import Model


class ThirringChain(OneDimension):
    """A `PartitionFunction` whose `traces` end with ⟨cos A⟩."""

    def _expand(self, model: Model, terms: int) -> tuple[Decimals, Decimals]:
        degrees = degrees_of(model, terms)
        base, unit = spacing(degrees)
        moments, cosines = link_moments(model, sum(degrees.values()))
        largest, step = sum(abs(q) * k for q, k in degrees.items()), model.symmetry.step

        def sums(masses: list[Decimal], weights: Decimals = moments) -> Decimals:
            g, z = colour_factor(model, masses, degrees), series.zeros(largest // step + 1)
            for row, column in zip(*np.nonzero(g), strict=True):
                k, j = row - len(g) // 2, column - g.shape[1] // 2
                if (n := base * k + unit * j) >= 0:
                    z[n // step] += g[row, column] * weights[abs(k)]
            return z

        masses = [one.mass for one in model.determinants]
        z, traces = series.with_insertions(sums, masses, [one.power for one in model.determinants])
        return z, np.vstack([traces, sums(list(map(Decimal, masses)), moments * cosines)])


class PhaseAverage:
    """Averages over u = e^{iα} of functions given at α = 2πj / points, as `haar` has for SU(3)."""

    def __init__(self, model: Model, points: int) -> None:
        with series.arithmetic():
            moments, cosines = (part.astype(float) for part in link_moments(model, points // 2))
        self._weights: Floats = np.fft.irfft(moments, points)
        self._with_cosine: Floats = np.fft.irfft(moments * cosines, points)

    def ln_average(self, ln_factor: NDArray[Any]) -> complex:
        """ln ⟨f⟩, given ln f."""
        shift = ln_factor.real.max()
        return complex(shift + np.log(self._weights @ np.exp(ln_factor - shift) + 1e-300 + 0j))

    def insertion(self, ln_factor: Complexes, term: Complexes) -> float:
        """The real part of the mean of `term`, in the weight f."""
        return self._ratio(ln_factor, self._weights * term)

    def cosine(self, ln_factor: Complexes) -> float:
        """The same for cos A."""
        return self._ratio(ln_factor, self._with_cosine)

    def _ratio(self, ln_factor: Complexes, weights: NDArray[Any]) -> float:
        factor = np.exp(ln_factor - ln_factor.real.max())
        return float((weights @ factor / (self._weights @ factor)).real)


def link_moments(model: Model, last: int) -> tuple[Decimals, Decimals]:
    """⟨u^k⟩ = (I_k / I_0)^{N_T} and I_k′ / I_k, for k = 0 … `last`. Call within `arithmetic`.

    The ratios r_k = I_k / I_{k−1} obey r_k = 1 / (2k / b + r_{k+1}), which is stable downward.
    """
    b = 1 / Decimal(model.coupling)
    ratios = [Decimal(0)]
    for k in range(last + 100 + math.ceil(20 * math.sqrt(b)), 0, -1):
        ratios.append(1 / (2 * k / b + ratios[-1]))
    r = np.array(ratios[::-1][: last + 1])
    moments = np.cumprod(np.array([Decimal(1), *r[:-1]])) ** model.time_extent
    return moments, np.array([r[0], *((1 / r[:-1] + r[1:]) / 2)])
