"""A density from restricted chains, and results from that density with both their errors."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dos_petsc.copies import read_only
from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.estimates import Estimates, real_array
from dos_petsc.ffa import integrals
from dos_petsc.ffa.ansatz import Ansatz, Mask
from dos_petsc.ffa.equations import LegendreFit
from dos_petsc.ffa.fit import fit_insertion, fit_ln_rho
from dos_petsc.ffa.integrals import Complexes
from dos_petsc.ffa.intervals import (
    TERMS,
    Interval,
    RestrictedChain,
    check,
    history,
    is_usable,
    summarize,
)
from dos_petsc.ffa.quality import describe_fit, first_bent, fit_warnings
from dos_petsc.ffa.ties import Tie, make_tie
from dos_petsc.stats import resolution
from dos_petsc.stats.propagation import propagate
from dos_petsc.stats.statistics import LEAST_TIMES, Floats, autocorrelation, take

ROUNDING = 1e-12  # of a Fourier moment, as a part of the integrand's size
BROKEN_TIE = 1e-4  # the chance that sound chains are found to contradict a derivative


@dataclass
class Density:
    """What `fit_density` finds. Whatever the chains do not determine comes out as NaN."""

    edges: Floats
    names: list[str]
    """The insertions."""
    fits: list[dict[str, Any]] = field(default_factory=list)
    """For each interval, the restricted means, the slope and the chi squared of its fit."""
    autocorrelation: list[float] = field(default_factory=list)
    """The integrated autocorrelation time of x in each Markov chain that was used."""
    warnings: list[str] = field(default_factory=list)
    _tail: bool = False
    _intervals: list[Interval] = field(default_factory=list, repr=False)
    _series: dict[str, tuple[LegendreFit, LegendreFit]] = field(default_factory=dict, repr=False)
    """The fit and the coarse fit of each insertion, and under "1" those of ln rho."""
    _ties: dict[str, Tie] = field(default_factory=dict, repr=False)

    def ln_rho(self, points: ArrayLike | None = None, insertion: str | None = None) -> Estimates:
        """ln rho at these points, by default the edges. It is 0 at the first edge.

        With an insertion J it is ln(rho J), for as long as J clearly keeps its sign.
        """
        if insertion is not None and insertion not in self.names:
            raise InputError(f"no insertion is named {insertion!r}; the chains have {self.names}")
        x = self.edges if points is None else np.atleast_1d(real_array(points, "points"))
        if (insertion or "1") not in self._series:
            return Estimates.independent(np.zeros(len(x))).only(x == self.edges[0])
        edges = self.edges[: len(self._intervals) + 1]
        keep = (edges[0] <= x) & (x <= edges[first_bent(self.fits)])
        gradient, local = integrals.value_gradients(
            edges, np.append(edges[0], x.clip(*edges[[0, -1]]))
        )
        gradients = {"1": gradient}
        values = np.array([np.tensordot(gradient, s.coefficients) for s in self._series["1"]])
        if insertion is not None:
            means = np.array([np.tensordot(local, s.coefficients) for s in self._series[insertion]])
            variances = np.diag(self._covariance({"1": 0 * gradient, insertion: local}))
            clear = resolution.is_significant(np.abs(means[0]), np.sqrt(variances.clip(0)))
            clear &= np.all(means * means[0, 0] > 0, axis=0)
            keep &= clear[0] & clear[1:]
            means = np.where(clear, np.abs(means), 1.0) * np.copysign(1.0, means[0, 0])
            values += np.log(means / means[:, :1])
            gradients[insertion] = local / means[0, :, None, None] - local[0] / means[0, 0]
        found = Estimates(values[0], self._covariance(gradients), np.abs(values[0] - values[1]))
        return take(found, slice(1, None)).only(keep)

    def estimate(
        self, function: Callable[[dict[str, Complexes]], ArrayLike], frequencies: ArrayLike
    ) -> Estimates:
        """A real function of Fourier moments, with its covariance and systematic error.

        `function` is given, under "1" and under each insertion's name, the integrals of
        rho J exp(i w x) for these frequencies w, divided by the integral of rho. They run from
        the first edge to the last: take the real part for an even J, the imaginary for an odd.
        """
        omega = np.atleast_1d(real_array(frequencies, "frequencies"))
        names = self._with_moments()
        unknown = {name: np.full(len(omega), np.nan + 1j * np.nan) for name in ["1", *self.names]}

        def evaluate(moments: ArrayLike) -> Floats:
            rows = np.ascontiguousarray(moments).view(complex).reshape(len(names), len(omega))
            with np.errstate(all="ignore"):
                result = function(unknown | dict(zip(names, rows, strict=True)))
            return real_array(result, "the function's result").ravel()

        if not names:
            return Estimates.independent(evaluate(np.zeros(0)) * np.nan, np.nan, np.nan)
        result = propagate(evaluate, self._moments(omega))
        others = self._other_moments(omega)
        with np.errstate(all="ignore"):
            systematic = np.sqrt(sum((evaluate(other) - result.value) ** 2 for other in others))
        return Estimates(result.value, result.covariance, systematic)

    def _tie(self, name: str, derivative: str, odd: bool, trusted: Mask) -> None:
        """Correct an insertion by another that is its derivative, unless the two disagree."""
        if not {name, derivative} <= set(self._with_moments()):
            return
        fits, slopes = self._series[name], self._series[derivative]
        rows = [fits[0].sources[0, 0], slopes[0].sources[0, 0]]
        variances = np.array([one.moments.error[rows] ** 2 for one in self._intervals]).T
        tie = make_tie(derivative, self.edges, odd, trusted, variances)
        if tie is None:
            return
        gaps, coarse = map(tie.gaps, fits, slopes)
        gradients = {"1": 0 * tie.by_own, name: tie.by_own, derivative: tie.by_derivative}
        covariance = self._covariance(gradients) + np.diag((gaps - coarse) ** 2)
        # The errors are themselves uncertain, which widens the law of χ² a little.
        if special.chdtrc(len(gaps), gaps @ np.linalg.solve(covariance, gaps) / 1.3) > BROKEN_TIE:
            self._ties[name] = tie
            fit, coarser = map(tie.corrected, fits, slopes)
            self._series[name] = fit, coarser

    def _tied_weights(self, name: str, weights: Floats) -> dict[str, Floats]:
        """Weights of a tied insertion's means, as those of the measured means. Empty if untied."""
        if name not in self._ties:
            return {}
        gradient = np.outer(weights, np.eye(TERMS)[0])[None]
        pair = self._ties[name].backward(self._series[name][0], gradient)
        return {name: pair[0][0, :, 0], self._ties[name].derivative: pair[1][0, :, 0]}

    def _shares(self) -> Floats:
        """Each interval's part of the integral of rho, for a density that has moments."""
        return integrals.shares(self.edges, self._series["1"][0].coefficients)

    def _with_moments(self) -> list[str]:
        """The functions that have Fourier moments: none unless every interval is fitted."""
        is_whole = len(self._intervals) == len(self.edges) - 1
        return list(self._series) if is_whole and first_bent(self.fits) else []

    def _other_moments(self, omega: Floats) -> list[Complexes]:
        """Those of the coarse fit, with the tail, and without what is unresolved.

        They give the systematic error.
        """
        others = [integrals.fourier_moments(self.edges, *self._coefficients(True), omega)[0]]
        if self._tail:
            others.append(integrals.tail_moments(self.edges, *self._coefficients(False), omega))
        if (known := first_bent(self.fits)) < len(self.fits):
            ln_rho, insertions = self._coefficients(False)
            cut = self.edges[: known + 1], ln_rho[:known], insertions[:, :known]
            others.append(integrals.fourier_moments(*cut, omega)[0])
        return others

    def _coefficients(self, coarse: bool) -> tuple[Floats, Floats]:
        """Those of ln rho, and those of the insertions with the constant 1 first."""
        ln_rho, *others = (pair[coarse].coefficients for pair in self._series.values())
        return ln_rho, np.array([np.tile(np.eye(TERMS)[0], (len(ln_rho), 1)), *others])

    def _moments(self, omega: Floats) -> Estimates:
        """The Fourier moments as pairs of real numbers."""
        ln_rho, insertions = self._coefficients(False)
        moments, by_ln_rho, by_own = integrals.fourier_moments(
            self.edges, ln_rho, insertions, omega
        )
        gradients = {"1": by_ln_rho}
        for number, name in list(enumerate(self._series))[1:]:
            gradients[name] = np.zeros_like(by_ln_rho)
            gradients[name][number] = by_own
        pairs = {
            name: np.stack([gradient.real, gradient.imag], axis=2).reshape(-1, *ln_rho.shape)
            for name, gradient in gradients.items()
        }
        rounding = np.repeat(ROUNDING * np.abs(insertions).max(axis=(1, 2)), 2 * len(omega))
        value = np.ascontiguousarray(moments).view(float).ravel()
        return Estimates(value, self._covariance(pairs) + np.diag(rounding**2), 0 * value)

    def _covariance(self, gradients: dict[str, Floats]) -> Floats:
        """Of results with these gradients by the coefficients of each function."""
        gradients, by_ln_rho = dict(gradients), gradients["1"].copy()
        for name, tie in self._ties.items():
            if name in gradients:
                gradients[name], through = tie.backward(self._series[name][0], gradients[name])
                gradients[tie.derivative] = gradients.get(tie.derivative, 0.0) + through
        by_moments, sources = [], []
        for name, gradient in gradients.items():
            series = self._series[name][0]
            if series.coupling is not None:
                by_moments.append(series.backward(gradient))
                sources.append(series.sources)
                by_ln_rho -= np.einsum("ril,ilk->rik", by_moments[-1], series.coupling)
        density = self._series["1"][0]
        response = np.concatenate([*by_moments, density.backward(by_ln_rho)], axis=2)
        covariance = np.zeros((len(response), len(response)))
        for i, rows in enumerate(np.concatenate([*sources, density.sources], axis=1)):
            measured = self._intervals[i].moments.covariance[np.ix_(rows, rows)]
            covariance += response[:, i] @ measured @ response[:, i].T
        return covariance


def fit_density(
    edges: ArrayLike,
    chains: Sequence[RestrictedChain],
    lower: Literal["mirror", "open"] = "open",
    upper: Literal["mirror", "open", "tail"] = "open",
    odd: Collection[str] = (),
) -> Density:
    """Fit ln rho, and the mean of each insertion at given x, to independent restricted chains.

    An end is a "mirror" if rho is even about it. Insertions are then even about it too, but for
    those named in `odd`. At a "tail" rho goes on, and what is cut off counts as systematic.
    """
    names = list(dict.fromkeys(name for chain in chains for name in chain.insertions))
    density = Density(read_only(real_array(edges, "edges").copy()), names, _tail=upper == "tail")
    if lower not in ("mirror", "open") or upper not in ("mirror", "open", "tail"):
        raise InputError('lower must be "mirror" or "open"; upper may also be "tail"')
    check(density.edges, chains, names)
    intervals = density._intervals = _summarize(density, chains)
    if not intervals:
        return density
    known = density.edges[: len(intervals) + 1]
    mirrors = int(lower == "mirror"), int(upper == "mirror" and len(known) == len(density.edges))
    even, flipped = Ansatz(known, mirrors, 0), Ansatz(known, (-mirrors[0], -mirrors[1]), 0)
    try:
        series = {"1": fit_ln_rho(intervals, Ansatz(known, mirrors, 1))}
        for number, name in enumerate(names):
            if all(np.isfinite(interval.offsets[number]) for interval in intervals):
                ansatz = flipped if name in odd else even
                series[name] = fit_insertion(intervals, number, ansatz, series["1"])
            else:
                density.warnings.append(f"The series {name} holds a value that is not finite.")
    except ConvergenceError as error:
        density.warnings.append(f"No density: {error}. Measure for longer, or use more intervals.")
        return density
    density._series = series
    density.fits = list(map(describe_fit, intervals, series["1"][0].coefficients))
    density.warnings += fit_warnings(density.fits)
    return density


def _summarize(density: Density, chains: Sequence[RestrictedChain]) -> list[Interval]:
    """The intervals up to the first that has no usable chain, with warnings about the chains."""
    groups: list[list[RestrictedChain]] = [[] for _ in density.edges[1:]]
    usable = list(filter(is_usable, chains))
    for chain in usable:
        groups[chain.interval].append(chain)
    if faulty := sum(len(np.asarray(chain.x)) > 1 for chain in chains) - len(usable):
        density.warnings.append(f"{faulty} chains never moved or hold a NaN, and are left out.")
    times = [autocorrelation(history(chain)) for chain in usable if not chain.independent]
    density.autocorrelation = [time.tau for time in times]
    if short := [time.tau for time in times if time.too_short]:
        density.warnings.append(
            f"{len(short)} of {len(times)} chains are too short for their autocorrelation time"
            f" (up to {max(short):.1f}), so the errors may be too small. Take at least"
            f" {2 * LEAST_TIMES * max(short):.0f} measurements."
        )
    intervals = []
    for lower, upper, group in zip(density.edges, density.edges[1:], groups, strict=False):
        if not group:
            density.warnings.append(
                f"The interval [{lower:.4g}, {upper:.4g}] has too few samples, so the density"
                " stops there and has no Fourier moments."
            )
            break
        intervals.append(summarize(lower, upper, group, density.names))
    return intervals
