"""When a result counts as resolved, and what its error must allow for near that limit.

Every estimator decides by the criteria here. What fails one is reported as NaN.

    Criterion               Guards against                               Used by
    is_significant          the logarithm of noise, or a ratio to it     all
    resolved_moments        a plateau of correlated noise                Fourier estimators
    rows_past_gaps          the same, where Z_N do not fall steadily     all canonical ones
    rows_beyond_a_gap       the same, after N that the sign hides        reweighting in beta
    exceeds_random_phases   a sign problem hidden by too small an error  reweighting
    is_well_sampled         a sum that a few configurations carry        reweighting
    has_enough_visits       an error from a nearly empty bin             histogram
    truncation_is_small     terms missing from the fugacity expansion    results at real mu
    is_informative          an error beyond any value to be expected     cumulants
    zero_is_isolated        zeros that noise or truncation has made      Lee-Yang zeros
    fall_is_resolved        a dip that noise has made at one of many N   coexistence
    end_is_inside           a phase that lies among the unresolved N     coexistence

Passing a criterion is a selection: of the runs near its threshold, those pass that noise has
favoured. First-order errors do not cover that. The functions named `*_allowance` give what they
miss, which the estimators add to the systematic error. Each vanishes far from its threshold.
`widened_for_skewness` corrects the statistical error of a sum whose terms have a long tail.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, special

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

SIGNIFICANCE = 4.0
"""In standard deviations. Gaussian noise alone passes once in 30 000; at 3, once in 740."""
PLATEAU_SIGNIFICANCE = 6.0  # empirical
FEWEST_EFFECTIVE_SAMPLES = 8
LARGEST_PARETO_SHAPE = 0.7
FEWEST_VISITS = 30
LARGEST_MISSING_SHARE = 0.1
NEGLIGIBLE_TRUNCATION = 1e-3
ROUNDING_OF_MOMENTS = 1e-11
FEWEST_ROWS_BEYOND_A_GAP = 3
FALSE_FALLS = 1e-3
LARGEST_LOST_SHARE = 0.01


def is_significant(value: ArrayLike, error: ArrayLike) -> Mask:
    """Whether a positive quantity lies SIGNIFICANCE standard deviations above zero. NaN does not.

    Below that, its confidence interval at this level holds zero. Neither its logarithm nor a
    ratio to it then has a bounded one (E. C. Fieller, J. R. Stat. Soc. B 16 (1954) 175).
    """
    return np.asarray(np.asarray(value) > SIGNIFICANCE * np.asarray(error))


def resolved_moments(z: Floats, error: Floats) -> Mask:
    """Which of the Fourier moments Z_N, by rising N, come before the first that is noise.

    Neighbouring moments have much the same noise, so after one chance excess a whole plateau
    could pass for a signal. A moment that lies above the steepest fall so far must therefore
    be significant even if lowered to that fall, or else reach PLATEAU_SIGNIFICANCE.
    """
    steps = np.diff(np.log(np.where(z > 0, z, np.nan)))
    lowered = np.array(z, dtype=float)
    lowered[2:] *= np.exp(np.minimum(np.minimum.accumulate(steps)[:-1] - steps[1:], 0))
    passed = is_significant(lowered, error) | (z > PLATEAU_SIGNIFICANCE * error)
    return np.logical_and.accumulate(passed)


def measured_moments(z: Floats, error: Floats, window: int, signed: bool) -> Mask:
    """Which moments come no later than the last resolved one, where some may be in the noise.

    Only `signed` Z_N can be negative. With a window of 1 this is `resolved_moments`.
    """
    size = np.abs(z) if signed else z
    count = int(resolved_moments(size, error).sum())
    return np.arange(len(z)) < rows_past_gaps(count, size, error, window)


def rows_past_gaps(count: int, z: Floats, error: Floats, window: int) -> int:
    """How many rows count, if the first `count` are resolved and a small Z_N need not end them.

    That is so with unequal charges or roots. The series goes on to any Z_N within `window` rows
    that reaches PLATEAU_SIGNIFICANCE. It ends at one without an error, and at one that is
    significantly negative, which shows that the errors are too small.
    """
    for row in range(count, len(z) if count and window > 1 else 0):
        if row >= count + window or not z[row] >= -SIGNIFICANCE * error[row]:
            break
        if z[row] > PLATEAU_SIGNIFICANCE * error[row]:
            count = row + 1
    return count


def rows_beyond_a_gap(z: Floats, error: Floats) -> Mask:
    """Which Z_N count though earlier ones do not, as dense matter does beyond the mixed phase.

    Several in succession must reach PLATEAU_SIGNIFICANCE.
    """
    clear = z > PLATEAU_SIGNIFICANCE * error
    return np.asarray(ndimage.binary_opening(clear, np.ones(FEWEST_ROWS_BEYOND_A_GAP)))


def additive_error(error: Floats, of_phases: Floats, sign: Floats, effective: Floats) -> Floats:
    """The part of the `error` of a reweighted sum that could bring it to zero, in the same units.

    Where chains at several couplings carry Z_N and Z_0, most of the error of their ratio is that of
    the normalisations between them. That is a factor, and Gaussian in ln Z_N. What adds to the sum
    is the noise of its terms' phases, and that of the sizes of its `effective` samples, taken half
    as large again for autocorrelation. At least 1 / SIGNIFICANCE of the whole counts, so that no
    ln Z_N with an error above 1 is resolved.
    """
    of_sizes = 1.5 * np.abs(sign) / np.sqrt(effective.clip(1))
    return np.asarray(np.clip(np.hypot(of_phases, of_sizes), error / SIGNIFICANCE, error))


def longer_by(size: float, error: float) -> float:
    """The factor in samples, to one digit, that makes this size significant with a margin."""
    factor = min(((SIGNIFICANCE + 1) * error / max(size, 1e-100)) ** 2, 1e100)
    return float(f"{max(factor, 2):.0e}")


def logarithm_allowance(relative_error: Floats) -> Floats:
    """What the first-order error e = sigma / Z of ln Z misses. NaN unless Z is significant.

    With k = SIGNIFICANCE, the limit Z - k sigma lies -ln(1 - k e) below ln Z, and not k e. The
    allowance is the difference over k. It is 2 e² for small e, and grows without bound at the
    threshold, where a far smaller Z may have been lifted by noise.
    """
    e = np.where(is_significant(1.0, relative_error), relative_error, np.nan)
    return np.asarray(-np.log1p(-SIGNIFICANCE * e) / SIGNIFICANCE - e)


def ratio_allowance(error: Floats, relative_error: Floats, covariance: Floats) -> Floats:
    """What the first-order `error` s of a ratio J = A / Z misses. NaN unless Z is significant.

    Z has the `relative_error` e, and c is the `covariance` of J with ln Z. Fieller's limits
    J + k d, at k = SIGNIFICANCE, solve d² = s² - 2 k c d + k² e² d². The allowance is the larger
    |d| less s.
    """
    e = np.where(is_significant(1.0, relative_error), relative_error, np.nan)
    leading, shift = 1 - (SIGNIFICANCE * e) ** 2, SIGNIFICANCE * np.abs(covariance)
    return np.asarray((shift + np.sqrt(shift**2 + leading * error**2)) / leading - error)


def widened_for_skewness(covariance: Floats, deviations: Floats) -> Floats:
    """The covariance of sums of `deviations`, shaped (samples, sums), for skewed terms.

    A sample that is short of the terms in a long tail has both its sum and its error too low.
    If a sum has the skewness g, its limit at k standard deviations lies g (2 k² + 1) / 6 of them
    further out on that side (N. J. Johnson, J. Am. Stat. Assoc. 73 (1978) 536). Each error is
    scaled by 1 + 3 g / 4, so that two of them reach the 95% limit. Autocorrelation raises g by
    sqrt(2 tau), as it would if every sample were repeated 2 tau times. g falls as samples^(-1/2).
    """
    largest = np.abs(deviations).max(axis=0, initial=np.finfo(float).tiny)
    scaled = deviations / largest
    squares = np.maximum((scaled**2).sum(axis=0), 1.0)
    errors = np.sqrt(np.diag(covariance).clip(0)) / largest
    skewness = np.abs((scaled**3).sum(axis=0)) * errors / squares**2
    factors = 1 + 3 * skewness / 4
    return np.asarray(covariance * np.outer(factors, factors))


def effective_samples(sizes: Floats) -> Floats:
    """(sum a)² / sum a² of non-negative terms a, shaped (samples, sums), without autocorrelation.

    So many equal terms would give as precise a sum (L. Kish, Survey Sampling, 1965).
    """
    return sizes.sum(axis=0) ** 2 / ((sizes**2).sum(axis=0) + np.finfo(float).tiny)


def exceeds_random_phases(average_sign: Floats, effective: Floats) -> Mask:
    """Whether Re sum a / sum |a| is significant beside what random phases of the a would give.

    That is 0 ± 1 / sqrt(2 n) for n `effective` samples. It needs no estimate of the error, which
    from few samples may be far too small.
    """
    return is_significant(average_sign, 1 / np.sqrt(2 * effective.clip(1)))


def is_well_sampled(sizes: Floats) -> Mask:
    """Whether non-negative terms, shaped (samples, sums), tell the error of each sum.

    They do not if a few of them carry it. Where under a fifth are effective, they also do not if
    their tail has a Pareto shape above 0.7, at which importance sampling stops converging in
    practice (A. Vehtari et al., Pareto smoothed importance sampling, arXiv:1507.02646).
    """
    effective = effective_samples(sizes)
    good = effective >= needed_samples(sizes)
    for column in np.flatnonzero(good & (effective < len(sizes) / 5)):
        good[column] = pareto_shape(sizes[:, column]) < LARGEST_PARETO_SHAPE
    return good


def sampling_allowance(sizes: Floats) -> Floats:
    """In units of the error, the bias of each sum that `is_well_sampled` only narrowly.

    A sample that lacks its largest terms passes more easily than a typical one, and is low. The
    form 3 (needed / effective samples)⁴ is empirical: on log-normal terms it brings the scatter
    of the sums that pass back to one error.
    """
    return 3 * (needed_samples(sizes) / effective_samples(sizes).clip(1)) ** 4


def needed_samples(sizes: Floats) -> Floats:
    """5 sqrt(M), where M = (sum sqrt a)² / sum a counts the terms that are not negligible.

    It rises with M since many terms can hide a wider tail. The form is empirical, from log-normal
    terms. Three quarters of all samples are always enough.
    """
    contributing = effective_samples(np.sqrt(sizes))
    return np.minimum(5 * np.sqrt(contributing), 0.75 * len(sizes)).clip(FEWEST_EFFECTIVE_SAMPLES)


def pareto_shape(sizes: Floats) -> float:
    """The shape k of a generalised Pareto law fitted to the largest of some terms.

    Terms with a tail of shape k have 1 / k moments. The fit averages the law's one remaining
    parameter over a grid, weighted by the profile likelihood (J. Zhang and M. A. Stephens,
    Technometrics 51 (2009) 316).
    """
    count = int(min(len(sizes) / 5, 3 * np.sqrt(len(sizes))))
    largest = np.sort(np.partition(sizes, -count - 1)[-count - 1 :])
    excess = largest[1:] - largest[0]
    if count < 5 or not excess[count // 4] > 0:
        return np.nan
    points = 30 + int(np.sqrt(count))
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[-1] + grid / (3 * excess[count // 4])
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    ln_likelihood = count * (np.log(-grid / shapes) - shapes - 1)
    best = np.average(grid, weights=np.exp(ln_likelihood - ln_likelihood.max()))
    return float(np.log1p(-best * excess).mean())


def has_enough_visits(visits: ArrayLike) -> Mask:
    """Whether a histogram's bin was visited often enough for its count to be about Gaussian."""
    return np.asarray(np.asarray(visits) >= FEWEST_VISITS)


def truncation_is_small(value: Floats, error: Floats, shift: Floats, missing_share: Floats) -> Mask:
    """Whether a result at real mu stands without the terms beyond the last resolved N.

    Those terms are only bounded, by extrapolation. Their `shift` of the value becomes a systematic
    error. It must be below the other `error`, or leave the value significant, and their share of
    Z(mu) must be below a tenth, which is a convention.
    """
    allowed = np.maximum(error, np.abs(value) / SIGNIFICANCE)
    return np.asarray((shift <= allowed) & (missing_share < LARGEST_MISSING_SHARE))


def is_informative(value: Floats, error: Floats, expected: Floats) -> Mask:
    """Whether an error is below the size to be `expected`, or else the value stands out from it."""
    return np.asarray(~(error > expected) | is_significant(np.abs(value), error))


def zero_is_isolated(error: float, shift: float, separation: float) -> bool:
    """Whether a root of the truncated fugacity polynomial is a zero of Z(mu).

    The missing terms' `shift` of it must be below its `error`, or negligible. And SIGNIFICANCE
    standard deviations must not reach half way to the next root, `separation` away: roots that
    come close are not linear in the Z_N.
    """
    small = shift <= max(error, NEGLIGIBLE_TRUNCATION * separation)
    return bool(small and is_significant(separation / 2, error + shift))


def fall_is_resolved(significance: float, rows: int) -> bool:
    """Whether mu(N) falls, if ln Z_N dips by so many standard deviations below one of its chords.

    Any three of the resolved `rows` could have shown a dip. So its chance times their number must
    be below FALSE_FALLS, which then bounds how often a flat mu(N) passes, whatever the correlations
    (Bonferroni). That takes 4.3 standard deviations for 10 rows, and 5.2 for 40.
    """
    chance = special.ndtr(-significance) * math.comb(rows, 3)
    return bool(significance > SIGNIFICANCE and chance < FALSE_FALLS)


def end_is_inside(lost_share: float) -> bool:
    """Whether an end of Maxwell's tangent is known, if this share of draws puts it at a gap."""
    return bool(lost_share < LARGEST_LOST_SHARE)
