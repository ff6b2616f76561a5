"""All eigenpairs of a dense matrix with simple eigenvalues, several times faster than by QR.

1. Elimination with pivots gives a similar Hessenberg matrix H, for half the work of reflections.
2. Elimination without them makes that tridiagonal. This loses digits, so it gives only starting
   values, which Aberth's iteration finds all at once.
3. Hyman's recurrence on H itself gives det(z − H) and a vector for each z. Weierstrass's step
   z_i −= det(z_i − H) / Π_{j≠i} (z_i − z_j) is repeated until that vector is an eigenvector.

Equal eigenvalues defeat it. It then gives None, and the caller turns to the EPS.
"""

import numpy as np
from scipy.linalg.blas import ztrmm
from scipy.linalg.lapack import zlaswp

from dos_petsc.fermions.contract import Matrix
from dos_petsc.kernels.library import address, load, panel

_MOST_ABERTH_STEPS = 100
_RESIDUALS = (1e-13, 1e-12, *6 * [1e-11])
"""The largest |Hx − zx| of an eigenvector, over the geometric mean of |z| and the largest |z|.

One for each step of Weierstrass: what the first steps do not remove is rounding.
"""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def eigenpairs(matrix: Matrix) -> tuple[Matrix, Matrix] | None:
    """The eigenvalues, and the eigenvectors as columns."""
    size = len(matrix)
    basis, reduced = np.array(matrix, complex, order="F"), np.zeros((size, size), complex)
    swaps, work = np.empty(size, np.int32), np.empty(2 * size, complex)
    load().c.dos_hessenberg(size, *map(address, (basis.T, reduced, swaps, work)))
    subdiagonal = np.append(1.0, reduced.diagonal(-1))
    if not np.abs(subdiagonal[1:]).min() > 1e-10 * np.abs(subdiagonal[1:]).max():
        return None
    with np.errstate(all="ignore"):
        found = _refine(reduced, 1 / subdiagonal, _starting_values(reduced, subdiagonal))
    if found is None:
        return None
    values, vectors = found
    vectors = ztrmm(1.0, basis, vectors, lower=1, diag=1, overwrite_b=1)
    return values, zlaswp(vectors, swaps, inc=-1, overwrite_a=1)


def _starting_values(reduced: Matrix, subdiagonal: Matrix) -> Matrix:
    kernels, size = load().c, len(subdiagonal)
    diagonal, products = np.empty((2, size), complex)
    scratch = reduced.copy()
    kernels.dos_tridiagonal(size, address(scratch), address(diagonal), address(products))
    # Where eigenvalues fill a ring, the subdiagonal runs through their moduli.
    radii = np.abs(np.append(subdiagonal[1], subdiagonal[1:]))
    roots = np.sort(radii) * np.exp(1j * _GOLDEN_ANGLE * np.arange(size))
    active, moved = np.arange(size, dtype=np.int64), np.empty(size)
    fixed = (size, address(diagonal), address(products), address(roots))
    for _ in range(_MOST_ABERTH_STEPS):
        kernels.dos_aberth(*fixed, len(active), address(active), address(moved))
        active = active[moved[: len(active)] > 1e-6 * np.abs(roots[active])]
        if not len(active):
            break
    return np.asarray(roots)


def _refine(
    reduced: Matrix, inverse_subdiagonal: Matrix, roots: Matrix
) -> tuple[Matrix, Matrix] | None:
    kernels, size = load(), len(roots)
    vectors, steps = np.empty((size, size), complex), np.empty(size, complex)
    active, residuals = np.arange(size, dtype=np.int64), np.empty(size)
    work = panel(size)
    fixed = (size, address(reduced), address(inverse_subdiagonal), address(roots))
    results = [address(array) for array in (vectors, residuals, steps, work)]
    for tolerance in _RESIDUALS:
        kernels.c.dos_hyman(*fixed, len(active), address(active), *results)
        roots[active] -= steps[: len(active)]
        if not np.isfinite(roots).all():
            break
        limit = tolerance * np.sqrt(np.abs(roots[active]) * np.abs(roots).max())
        active = active[~(residuals[: len(active)] < limit)]
        if not len(active):
            return roots, vectors.T
    return None
