"""The average of each Z_N[U] over common phases of U(1) links, which is known in closed form.

Adding a to all temporal A of one time slice multiplies Z_N[U] by e^{ina}, where n = N / charge.
With R e^{iφ} the sum of those links and x = R / coupling, a has the weight e^{x cos(a + φ)}. So

    Z̄_N[U] = Z_N[U] Π_t e^{−inφ_t} I_n(x_t) / I_0(x_t)

has the same mean as Z_N[U]. It does for the Thirring model what the average over the centre does
for QCD. It removes the greater part of the sign problem, about exp(−n² N_T coupling / 2V_s), and
in one dimension all of it. Where the charges differ, N does not fix n, and nothing is averaged.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ive

from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import Coefficients
from dos_petsc.methods.canonical.estimators.spectral.samples import SpectralSamples
from dos_petsc.methods.canonical.estimators.spectral.spectra import Reals
from dos_petsc.stats import resolution

ROUNDING = 1e-8
"""The precision of the eigenvalues. In one dimension no other error is left."""
_EXTRA_ORDERS = 30


class Unaveraged:
    """The Z_N[U] as they are."""

    rounding = 0.0

    def __init__(self, found: Coefficients) -> None:
        self.coefficients = found

    def inserted(self, name: str, values: Reals, factors: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """`factors` × Re (O Z)_N[U] for a function O of the field, and the N that this serves."""
        terms = factors * self.coefficients.value.real
        return terms * values[:, None], np.ones(terms.shape[1], bool)


class PhaseAverage(Unaveraged):
    """`coefficients` holds the Z̄_N[U] at this coupling."""

    rounding = ROUNDING

    def __init__(self, found: Coefficients, samples: SpectralSamples, coupling: float) -> None:
        model, sums = samples.weight.model, samples.time_links
        assert sums is not None
        n = found.n // model.determinants[0].charge
        ln_ratio, slope = _bessel_sums(np.abs(sums) / coupling, int(np.abs(n).max()))
        self._plain, self._ln_ratio = found, ln_ratio[:, np.abs(n)]
        # In the mean of cos A, each slice's R cos φ becomes R I_n′(x) / I_n(x).
        change = coupling * slope[:, np.abs(n)] - sums.real.sum(axis=1, keepdims=True)
        self._cosine_change = change / (model.dim * model.volume)
        phases = np.exp(-1j * np.outer(np.angle(sums).sum(axis=1), n))
        self.coefficients = found._replace(
            ln_size=found.ln_size + self._ln_ratio,
            value=found.value * phases,
            traces=found.traces * phases,
        )

    def inserted(self, name: str, values: Reals, factors: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """A user's O has no known average, so O less its mean keeps the whole sign problem."""
        terms = factors * self.coefficients.value.real
        if name == "auxiliary":
            return terms * (values[:, None] + self._cosine_change), np.ones(terms.shape[1], bool)
        plain = factors * np.exp(np.minimum(-self._ln_ratio, 100.0)) * self._plain.value
        unit = np.abs(plain).sum(axis=0) + np.finfo(float).tiny
        effective = resolution.effective_samples(np.abs(plain) / unit)
        served = resolution.exceeds_random_phases(np.abs(terms.sum(axis=0)) / unit, effective)
        mean = values.mean()
        return terms * mean + served * plain.real * (values[:, None] - mean), served


def averaged(found: Coefficients, samples: SpectralSamples, coupling: float) -> Unaveraged:
    """The average over phases where there is one."""
    charges = {one.charge for one in samples.weight.model.determinants}
    if samples.time_links is None or len(charges) > 1:
        return Unaveraged(found)
    return PhaseAverage(found, samples, coupling)


def _bessel_sums(x: Reals, last: int) -> tuple[Reals, Reals]:
    """Σ_t ln(I_n / I_0) and Σ_t x I_n′ / I_n of x (configurations, t), for n = 0 … `last`.

    The ratios r_n = I_{n+1} / I_n obey r_{n−1} = x / (2n + x r_n), which is stable downward, and
    x I_n′ / I_n = n + x r_n. No I_n itself is needed, so none underflows.
    """
    top = last + _EXTRA_ORDERS
    lower, upper = ive(top, x), ive(top + 1, x)
    ratio = x / (top + 0.5 + np.hypot(top + 1.5, x))  # close, where SciPy's have underflowed
    np.divide(upper, lower, out=ratio, where=upper > 1e-290)
    ln_ratios, slopes = np.zeros((2, len(x), last + 2))
    for n in range(top, -1, -1):
        if n <= last:
            ln_ratios[:, n + 1] = np.log(ratio).sum(axis=1)
            slopes[:, n] = (n + x * ratio).sum(axis=1)
        ratio = x / (2 * n + x * ratio)
    return np.cumsum(ln_ratios, axis=1)[:, :-1], slopes[:, :-1]
