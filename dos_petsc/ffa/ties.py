"""Ties an insertion's means in neighbouring intervals together, by its measured derivative.

With J̄_i the mean of J(x) over interval i, and a hat that rises across it and falls across the next,

    J̄_{i+1} − J̄_i − ∫ hat dJ/dx = 0.

An odd J has one more such *gap*, to its zero at the first edge. The measured gaps are noise, and
least squares takes that noise out of the means. So every interval's samples serve all the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from dos_petsc.ffa.ansatz import Mask
from dos_petsc.ffa.equations import LegendreFit
from dos_petsc.ffa.intervals import TERMS
from dos_petsc.stats.statistics import Floats


@dataclass(frozen=True)
class Tie:
    """The gaps as linear functions of the coefficients, and the correction that they give."""

    derivative: str
    """The insertion whose mean at x is dJ/dx."""
    by_own: Floats
    by_derivative: Floats
    """Both are shaped (gap, interval, coefficient)."""
    gain: Floats
    """(interval, gap): what each gap takes off each mean."""

    def gaps(self, own: LegendreFit, derivative: LegendreFit) -> Floats:
        return np.tensordot(self.by_own, own.coefficients) + np.tensordot(
            self.by_derivative, derivative.coefficients
        )

    def corrected(self, own: LegendreFit, derivative: LegendreFit) -> LegendreFit:
        change = self._response(own) @ self.gaps(own, derivative)
        return replace(own, coefficients=own.coefficients - change)

    def backward(self, own: LegendreFit, gradient: Floats) -> tuple[Floats, Floats]:
        """A gradient by the corrected coefficients, as those by J's own and its derivative's."""
        by_gaps = -np.tensordot(gradient, self._response(own))
        return (
            gradient + np.tensordot(by_gaps, self.by_own, 1),
            np.tensordot(by_gaps, self.by_derivative, 1),
        )

    def _response(self, own: LegendreFit) -> Floats:
        """(interval, coefficient, gap). The interpolated coefficients follow the means."""
        is_mean = np.nonzero(own.free)[1] == 0
        return np.asarray(own.expansion[:, is_mean] @ self.gain).reshape(*own.free.shape, -1)


def make_tie(
    derivative: str, edges: Floats, odd: bool, trusted: Mask, variances: Floats
) -> Tie | None:
    """The tie between `trusted` intervals, if any adjoin.

    `variances` are those of each interval's means of J and of its derivative, shaped (2, interval).
    """
    own, below = np.eye(len(trusted)), np.eye(len(trusted), k=-1)
    kept = trusted & np.append(odd, trusted[:-1])
    if not kept.any():
        return None
    by_own, by_derivative = np.zeros((2, len(trusted), len(trusted), TERMS))
    by_own[..., 0] = own - below
    by_derivative[..., 0] = -(own + below) * np.diff(edges) / 2
    by_derivative[..., 1] = (own - below) * np.diff(edges) / 6
    steps, hats = by_own[kept, :, 0], by_derivative[kept, :, 0]
    # A chain that has missed rare fields has a small variance, and must gain no weight by that.
    floors = np.median(variances[:, trusted], axis=1, keepdims=True)
    of_own, of_derivative = np.maximum(variances, floors)
    of_gaps = steps * of_own @ steps.T + hats * of_derivative @ hats.T
    gain = np.linalg.solve(of_gaps, steps * of_own).T
    return Tie(derivative, by_own[kept], by_derivative[kept], gain)
