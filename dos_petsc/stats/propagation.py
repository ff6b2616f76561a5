"""Errors of functions of estimates, by linear propagation with finite differences."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.estimates import Estimates, real_array

Floats = NDArray[np.float64]

STEP = 0.02  # of a standard deviation, for derivatives
LEAST_STEP = 1e-11  # of the value, so that rounding does not swallow a tiny error


def propagate(function: Callable[[Floats], ArrayLike], inputs: Estimates) -> Estimates:
    """A real function f of estimates x, with its statistical and its systematic error.

    The covariance is J C Jᵀ, with J = ∂f/∂x. Systematic errors s come with neither signs nor
    correlations, so theirs is the sum over j of |f(x ± s_j e_j) - f(x)|, each with the worse sign.
    To first order that is Σ_j |J_j| s_j, which no correlation can exceed. Statistical errors are
    added in the same way if their correlations are unknown (NaN).

    f is called up to four times for each input, so reduce many chains to a few numbers first.
    A result that depends on an input of unknown error has an unknown error itself.
    """

    def evaluate(point: Floats) -> Floats:
        return real_array(function(point), "the function's result").ravel()

    def changes(moves: Floats, step: float) -> Floats:
        """The change of f per move, forwards and backwards: shape (2, moves, results)."""
        moves = moves[moves.any(axis=1)]
        found = np.empty((2, len(moves), len(value)))
        for row, move in enumerate(moves):
            size = max(step, LEAST_STEP * np.abs(inputs.value / move)[move != 0].min())
            for side, signed in enumerate((size, -size)):
                found[side, row] = (evaluate(inputs.value + signed * move) - value) / signed
        return found

    known = inputs.resolved
    among_known = inputs.covariance[np.ix_(known, known)]
    with np.errstate(all="ignore"):
        value = evaluate(inputs.value.copy())
        if np.isfinite(among_known).all():
            root = np.zeros((len(known), known.sum()))
            root[known] = square_root(among_known)
            response = changes(root.T, STEP).mean(axis=0)
            covariance = response.T @ response
        else:
            response = changes(np.diag(inputs.error)[known], STEP).mean(axis=0)
            covariance = np.full((len(value), len(value)), np.nan)
            np.fill_diagonal(covariance, np.abs(response).sum(axis=0) ** 2)
        systematic = np.abs(changes(np.diag(inputs.systematic)[known], 1.0)).max(axis=0).sum(axis=0)
        unknown = ~np.isfinite(value)
        if not known.all():
            unknown |= np.isnan(evaluate(np.where(known, inputs.value, np.nan)))
    covariance[unknown] = covariance[:, unknown] = systematic[unknown] = np.nan
    return Estimates(value, covariance, systematic)


def square_root(covariance: Floats) -> Floats:
    """R with R Rᵀ = covariance, also where that is singular or its scales differ widely."""
    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    units = np.where(errors > 0, errors, 1.0)
    variances, modes = np.linalg.eigh(covariance / units / units[:, None])
    return errors[:, None] * modes * np.sqrt(np.maximum(variances, 0.0))
