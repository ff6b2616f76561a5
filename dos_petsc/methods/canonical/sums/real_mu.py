"""The fugacity expansion, Z(μ) = Σ_N Z_N e^{N N_T μ} with Z_{−N} = Z_N, and what follows from it.

Every function takes real μ, shaped (points,). With P_N = Z_N e^{N N_T μ} / Z(μ), which has the sign
of Z_N, a mean is ⟨f⟩ = Σ P_N f(N), and ∂⟨f⟩ / ∂ ln |Z_N| = P_N (f(N) − ⟨f⟩) carries the errors.

The terms beyond the last resolved N are only bounded. What they could change goes into
`systematic`, and where that hides the value, or the series may not converge, the result is NaN.
Hasenfratz and Toussaint, Nucl. Phys. B371 (1992) 539.
"""

import math

import numpy as np
from scipy import special

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.sums.terms import Reals, Terms
from dos_petsc.stats import resolution


def cumulant(terms: Terms, mu: Reals, order: int) -> Estimates:
    """κ_k = ∂^k ln Z / ∂(N_T μ)^k, the k-th cumulant of N. κ_1 is ⟨N⟩."""
    known, full = (_probabilities(terms, mu, count) for count in (terms.known, len(terms.n)))
    value, slopes = _cumulant_and_slopes(terms, known, order)
    # The missing terms are only bounded, so their effects must not cancel each other.
    with_all, by_missing = _cumulant_and_slopes(terms, full, order)
    shift = np.maximum(np.abs(by_missing[:, terms.known :]).sum(axis=1), np.abs(with_all - value))
    return _unless_truncated(terms, mu, terms.propagate(value, slopes), shift, terms.known)


def ln_z_ratio(terms: Terms, mu: Reals) -> Estimates:
    """ln Z(μ) − ln Z(0) = ln[1 + Σ_{N > 0} 4 sinh²(N N_T μ / 2) Z_N / Z(0)].

    In that form it keeps its digits where μ or the Z_N are small.
    """
    at_zero = _probabilities(terms, np.zeros(1), terms.known)
    x = terms.time_extent * np.outer(np.abs(mu), terms.n)
    with np.errstate(divide="ignore", invalid="ignore"):
        ln_excess = terms.ln_z + np.log(at_zero[0, 0, 0]) + x + 2 * np.log(-np.expm1(-x))
        ln_known, sign = special.logsumexp(
            ln_excess[:, : terms.known], axis=1, b=terms.signs[: terms.known], return_sign=True
        )
        value = np.where(sign < 0, np.log1p(-np.exp(ln_known.clip(max=0))), 0.0)
        value += np.where(sign > 0, np.logaddexp(0, ln_known), 0.0)
    slopes = (_probabilities(terms, mu, terms.known) - at_zero).sum(axis=0)
    full, full_at_zero = (_probabilities(terms, at, len(terms.n)) for at in (mu, np.zeros(1)))
    shift = np.abs((full - full_at_zero).sum(axis=0)[:, terms.known :]).sum(axis=1)
    return _unless_truncated(terms, mu, terms.propagate(value, slopes), shift, terms.known)


def insertion(terms: Terms, mu: Reals, name: str) -> Estimates:
    """⟨J⟩ = Σ P_N ⟨J⟩_N, for an observable that is even in N."""
    values = terms.insertions[name]
    count = len(values)
    if count == 0:
        return Estimates.independent(np.full(len(mu), np.nan))
    shares = np.sum(_probabilities(terms, mu, count), axis=0)[:, :count]
    mean = shares @ values
    estimates = terms.propagate(mean, shares * (values - mean[:, None]), {name: shares})
    # In the missing terms the observable may go on changing, at twice its largest step so far.
    clear = values[terms.significant[:count]]
    pace = 2 * np.abs(np.diff(clear)).max() if len(clear) > 1 else abs(clear[0])
    distance = np.abs(clear[-1] - mean)[:, None] + pace * np.arange(1, len(terms.n) - count + 1)
    missing = np.abs(_probabilities(terms, mu, len(terms.n))[:, :, count:])
    return _unless_truncated(terms, mu, estimates, _total(missing * distance)[:, 0], count)


def missing_share(terms: Terms, mu: Reals, count: int | None = None) -> Reals:
    """The most of Z(μ) that the terms after the first `count`, or the known ones, could carry."""
    missing = _probabilities(terms, mu, len(terms.n))[
        :, :, terms.known if count is None else count :
    ]
    return _total(np.abs(missing))[:, 0]


def _probabilities(terms: Terms, mu: Reals, count: int) -> Reals:
    """P_N with axes (sign of N, μ, |N|), from the first `count` rows. NaN unless Z(μ) > 0."""
    exponent = terms.time_extent * np.outer(mu, terms.n)
    ln_terms = terms.ln_z + np.array([exponent, -exponent])
    ln_terms[1, :, 0] = ln_terms[:, :, count:] = -np.inf
    shares = terms.signs * np.exp(ln_terms - ln_terms.max(axis=(0, 2), keepdims=True))
    total = _total(shares)
    return np.asarray(shares / np.where(total > 0, total, np.nan))


def _total(values: Reals) -> Reals:
    # The two signs come first, so that odd moments vanish exactly at μ = 0.
    return np.asarray(values.sum(axis=0).sum(axis=1, keepdims=True))


def _cumulant_and_slopes(terms: Terms, shares: Reals, order: int) -> tuple[Reals, Reals]:
    """A cumulant of N, and its derivatives by each ln |Z_N|, shaped (points, rows).

    With the central moments m_k, κ_k = m_k − Σ_{j=2}^{k−2} C(k − 1, j − 1) κ_j m_{k−j}.
    """
    n = np.array([[terms.n], [-terms.n]], dtype=float)
    mean = _total(shares * n)
    d = n - mean
    # NumPy's vectorised power may round d and −d differently, and odd moments would not cancel.
    power = {k: np.sign(d) ** k * np.abs(d) ** k for k in range(2, order + 1)}
    moment = {k: _total(shares * power[k]) for k in power}
    # Changes for each unit of P_N. The last term is that of the shift in the mean.
    of_moment = {k: power[k] - moment[k] - k * moment.get(k - 1, 0.0) * d for k in moment}
    kappa, of_kappa = {1: mean, **moment}, {1: d, **of_moment}
    for k in moment:
        for j in range(2, k - 1):
            ways = math.comb(k - 1, j - 1)
            kappa[k] = kappa[k] - ways * (kappa[j] * moment[k - j])
            product_rule = of_kappa[j] * moment[k - j] + kappa[j] * of_moment[k - j]
            of_kappa[k] = of_kappa[k] - ways * product_rule
    return kappa[order][:, 0], (shares * of_kappa[order]).sum(axis=0)


def _unless_truncated(
    terms: Terms, mu: Reals, estimates: Estimates, shift: Reals, count: int
) -> Estimates:
    """A result from the first `count` rows, where the later ones could `shift` it but little."""
    share = missing_share(terms, mu, count)
    keep = resolution.truncation_is_small(estimates.value, estimates.total_error, shift, share)
    keep &= terms.converges(mu)
    if not terms.is_concave:  # Terms of either sign, or in the noise, may leave Z(μ) in the noise.
        by_ln_z = _probabilities(terms, mu, count).sum(axis=0)
        keep &= resolution.is_significant(1.0, terms.propagate(0 * mu, by_ln_z).total_error)
    return Estimates(estimates.value, estimates.covariance, estimates.systematic + shift).only(keep)
