"""The Lanczos matrix T that conjugate gradients build, from their coefficients α_j and β_j.

    T_jj = 1 / α_j + β_{j−1} / α_{j−1},    T_{j,j+1} = √β_j / α_j.

Its eigenvalues lie within the spectrum of the matrix A, and approach its ends first. It also gives
Gauss quadrature for v† f(A) v: Golub and Meurant, Matrices, Moments and Quadrature (2010).
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.contract import Spinors
from dos_petsc.lattice.geometry import Lattice

Reals = NDArray[np.float64]
Apply = Callable[[Spinors], Spinors]
_MOST_NODES = 500


def cg_coefficients(
    lattice: Lattice, apply: Apply, precondition: Apply, r: Spinors, z: Spinors
) -> Iterator[tuple[float, float]]:
    """α and β of each iteration of CG, from the residual r and z = precondition(r). Collective.

    The product of the β is the factor by which r† z has shrunk.
    """

    def dot(left: Spinors, right: Spinors) -> float:
        return float(lattice.sum(np.vdot(left, right).real))

    direction, size = z, dot(r, z)
    while size > 0:
        image = apply(direction)
        alpha = size / dot(direction, image)
        r = r - alpha * image
        z = precondition(r)
        before, size = size, max(dot(r, z), 0.0)
        yield alpha, size / before
        direction = z + size / before * direction


def ritz_range(coefficients: ArrayLike) -> tuple[float, float]:
    """The lowest and the highest eigenvalue of T, from rows (α, β)."""
    diagonal, beside = _tridiagonal(coefficients)
    if len(diagonal) == 1:
        return diagonal[0], diagonal[0]
    lowest, highest = (
        linalg.eigvalsh_tridiagonal(diagonal, beside, "i", (end, end))[0]
        for end in (0, len(diagonal) - 1)
    )
    return lowest, highest


def mean_power(coefficients: ArrayLike, power: float) -> float:
    """(T^power)_00, which tends to v† A^power v for the unit vector v that CG started from."""
    diagonal, beside = _tridiagonal(coefficients)
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return float(vectors[0] ** 2 @ nodes**power)


def bracketed_power(
    coefficients: Iterator[tuple[float, float]], power: float, error: float
) -> float:
    """v† A^power v for 0 < power ≤ 1, too large by at most `error`, from the fewest steps of CG.

    x^q is an integral over 1 / (x + t), and the residual of CG bounds the error of each of those.
    In all, the error is at most the residual squared times (lowest node)^q.
    """
    rows, residual = [], 1.0
    for alpha, beta in itertools.islice(coefficients, _MOST_NODES):
        rows.append((alpha, beta))
        residual *= beta
        # The first node, 1 / α, lies above the lowest.
        if residual <= error * rows[0][0] ** power:
            return mean_power(rows, power)
    raise ConvergenceError(
        f"the quadrature of the centre move did not converge with {len(rows)} nodes. "
        "Raise -centre_steps, or use -centre_method exact."
    )


def _tridiagonal(coefficients: ArrayLike) -> tuple[Reals, Reals]:
    alpha, beta = np.transpose(coefficients)
    diagonal = 1 / alpha
    diagonal[1:] += (beta / alpha)[:-1]
    return diagonal, (np.sqrt(beta) / alpha)[:-1]
