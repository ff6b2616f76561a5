"""All eigenpairs of a dense matrix with simple eigenvalues, several times faster than by QR.

1. LAPACK brings the matrix to Hessenberg form H.
2. Elimination makes that tridiagonal. This loses digits, so it gives only starting values, which
   Aberth's iteration finds all at once.
3. Hyman's recurrence on H itself gives det(z − H) and a vector for each z. Weierstrass's step
   z_i −= det(z_i − H) / Π_{j≠i} (z_i − z_j) is repeated until that vector is an eigenvector.

Equal eigenvalues defeat it. It then gives None, and the caller turns to the EPS.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zgehrd, zunmqr

from dos_petsc.fermions.contract import Matrix
from dos_petsc.kernels.library import address, aligned_empty, load

_MOST_ABERTH_STEPS = 100
_MOST_HYMAN_STEPS = 8
_RESIDUAL = 1e-13
"""The largest |Hx − zx| of an eigenvector, over the geometric mean of |z| and the largest |z|."""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def eigenpairs(matrix: Matrix) -> tuple[Matrix, Matrix] | None:
    """The eigenvalues, and the eigenvectors as columns of unit length."""
    size = len(matrix)
    workspace = 64 * size + 4160  # for LAPACK's largest blocks
    packed, reflections, _ = zgehrd(matrix, lwork=workspace)
    subdiagonal = np.append(1.0, packed.diagonal(-1))
    if not np.abs(subdiagonal[1:]).min() > 1e-10 * np.abs(subdiagonal[1:]).max():
        return None
    planes = np.empty((2, size, size))
    planes[0], planes[1] = packed.real, packed.imag
    with np.errstate(all="ignore"):
        found = _refine(planes, 1 / subdiagonal, _starting_values(planes, subdiagonal))
    if found is None:
        return None
    values, vectors = found
    vectors[1:] = zunmqr("L", "N", packed[1:, :-1], reflections, vectors[1:], workspace)[0]
    return values, vectors


def _starting_values(planes: NDArray[np.float64], subdiagonal: Matrix) -> Matrix:
    kernels, size = load().c, len(subdiagonal)
    diagonal, products = np.empty((2, size), complex)
    scratch = planes.copy()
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
    planes: NDArray[np.float64], inverse_subdiagonal: Matrix, roots: Matrix
) -> tuple[Matrix, Matrix] | None:
    kernels, size = load(), len(roots)
    vectors, steps = np.empty((size, size), complex), np.empty(size, complex)
    active, residuals = np.arange(size, dtype=np.int64), np.empty(size)
    work = aligned_empty((size, 8 * kernels.vector_bytes), np.uint8)
    fixed = (size, address(planes), address(inverse_subdiagonal), address(roots))
    results = [address(array) for array in (vectors, residuals, steps, work)]
    for _ in range(_MOST_HYMAN_STEPS):
        kernels.c.dos_hyman(*fixed, len(active), address(active), *results)
        roots[active] -= steps[: len(active)]
        if not np.isfinite(roots).all():
            break
        limit = _RESIDUAL * np.sqrt(np.abs(roots[active]) * np.abs(roots).max())
        active = active[~(residuals[: len(active)] < limit)]
        if not len(active):
            return roots, vectors.T
    return None
