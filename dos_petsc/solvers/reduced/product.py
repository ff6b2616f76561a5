"""Eigenvalues of a long product of matrices, each to high relative accuracy, by SLEPc.

A plain product loses every eigenvalue below 1e-16 of its largest. So the factors are multiplied
only within k groups, and the groups become the blocks of one cyclic matrix, whose eigenvalues are
the k-th roots of those wanted: Watkins, SIAM Review 47 (2005) 3. An error bound decides whether k
was large enough. With right eigenvectors R, the derivatives of the eigenvalues are diag(R⁻¹ M′ R).
Each rank solves the problem by itself; nothing here is collective.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zgesv

from dos_petsc.errors import ConvergenceError
from dos_petsc.runtime import options
from dos_petsc.runtime.engine import PETSc, SLEPc
from dos_petsc.runtime.settings import set_from_options
from dos_petsc.solvers.reduced import hessenberg

Matrix = NDArray[np.complex128]

_DECAY_PER_GROUP = 13.0
"""The e-folds between the largest and the smallest eigenvalue that one group may span."""
_TOLERANCE = 1e-8
"""The largest bound on an eigenvalue's relative error that passes."""
_LAST_TOLERANCE = 1e-5
"""The same once each factor is a group. Only extreme eigenvalues, which hardly count, need it."""
_DITHER = 2e-15
"""The norm of a fixed random matrix that is added to the cyclic one, whose blocks have norm one.

Free spectra are degenerate a hundredfold, and LAPACK's eigenvectors for equal eigenvalues come out
nearly parallel. This parts them by little more than rounding does, and the error bound counts it.
"""


class ProductEigensolver:
    """Holds the EPS, and its matrix, between solves."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._size = 0

    def solve(
        self, factors: list[Matrix], derivatives: list[Matrix], spread: float
    ) -> tuple[Matrix, Matrix]:
        """Logarithms of the eigenvalues of the product of `factors`, and their derivatives.

        `spread` is a guess at ln |largest / smallest|. Where eigenvalues coincide, only the sum
        of their derivatives has a meaning.
        """
        groups = min(len(factors), max(1, math.ceil(spread / _DECAY_PER_GROUP)))
        while True:
            cyclic, derivative, ln_norm = _cyclic_form(factors, derivatives, groups)
            roots, right = self._by_eps(cyclic)
            *_, left, singular = zgesv(right, np.eye(len(roots), dtype=complex))
            tolerance = _TOLERANCE if groups < len(factors) else _LAST_TOLERANCE
            if not singular and _error_bound(cyclic, roots, right, left) * groups < tolerance:
                break
            if groups == len(factors):
                raise ConvergenceError(
                    "the eigenvalues of the reduced matrix fail their accuracy check; "
                    f"remove any -{self._prefix}eps options"
                )
            groups = min(len(factors), groups + (groups + 1) // 2)
        rates = np.einsum("ij,ji->i", left, derivative @ right) / roots
        chosen = _one_of_each(roots, groups)
        return groups * np.log(roots[chosen]) + ln_norm, groups * rates[chosen]

    @property
    def has_options(self) -> bool:
        """Whether the user has set any option for the EPS, and so expects it to do the work."""
        return any(name.lower().startswith(self._prefix.lower()) for name in options.in_effect())

    def eigenpairs(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        """Those of one matrix, unchecked: by Hyman's recurrence if that works, else by the EPS."""
        if (found := hessenberg.eigenpairs(matrix)) is not None:
            return found
        norm = np.linalg.norm(matrix)
        values, vectors = self._by_eps(matrix / norm)
        return norm * values, vectors

    def close(self) -> None:
        """Destroy the PETSc objects."""
        if self._size:
            for item in (self._eps, self._matrix, self._vector):
                item.destroy()
            self._size = 0

    def _create(self, size: int) -> None:
        self.close()
        self._size = size
        noise = np.random.default_rng(0).standard_normal((size, 2 * size)).view(complex)
        self._dither = _DITHER / math.sqrt(2 * size) * noise
        self._matrix = PETSc.Mat().createDense(size, comm=PETSc.COMM_SELF)
        self._matrix.setUp()
        self._vector = self._matrix.createVecRight()
        self._eps = SLEPc.EPS().create(PETSc.COMM_SELF)
        self._eps.setOptionsPrefix(self._prefix)
        self._eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        self._eps.setType(SLEPc.EPS.Type.LAPACK)
        self._eps.setDimensions(size)
        self._eps.setTolerances(1e-14)
        set_from_options(self._eps)

    def _by_eps(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        """All eigenvalues, and the eigenvectors as columns of unit length."""
        size = len(matrix)
        if size != self._size:
            self._create(size)
        self._matrix.getDenseArray()[:] = matrix + self._dither
        self._matrix.assemble()
        self._eps.setOperators(self._matrix)
        self._eps.solve()
        if self._eps.getConverged() < size:
            raise ConvergenceError(
                f"SLEPc found {self._eps.getConverged()} of the reduced matrix's {size} "
                f"eigenvalues; remove any -{self._prefix}eps options"
            )
        values, vectors = np.empty(size, complex), np.empty((size, size), complex)
        for index in range(size):
            values[index] = self._eps.getEigenpair(index, self._vector)
            vectors[index] = self._vector.array_r
        return values, vectors.T


def _cyclic_form(
    factors: list[Matrix], derivatives: list[Matrix], groups: int
) -> tuple[Matrix, Matrix, float]:
    """The cyclic matrix, its derivative, and the logarithm of the scale taken out of them."""
    size = len(factors[0])
    cyclic = np.zeros((2, groups, size, groups, size), dtype=complex)
    ln_norm = 0.0
    for group in range(groups):
        start, stop = (len(factors) * edge // groups for edge in (group, group + 1))
        product, derivative = factors[start], derivatives[start]
        for index in range(start + 1, stop):
            derivative = derivative @ factors[index] + product @ derivatives[index]
            product = product @ factors[index]
            if (index - start) % 4 == 0:  # often enough to stay clear of underflow
                norm = np.linalg.norm(product)
                product, derivative, ln_norm = (
                    product / norm,
                    derivative / norm,
                    ln_norm + np.log(norm),
                )
        norm = np.linalg.norm(product)
        cyclic[0, group, :, (group + 1) % groups] = product / norm
        cyclic[1, group, :, (group + 1) % groups] = derivative / norm
        ln_norm += np.log(norm)
    matrix, derivative = cyclic.reshape(2, groups * size, groups * size)
    return matrix, derivative, float(ln_norm)


def _error_bound(matrix: Matrix, values: Matrix, right: Matrix, left: Matrix) -> float:
    """The worst relative error of an eigenvalue: its residual times its condition number."""
    residual = np.linalg.norm(matrix @ right - right * values, axis=0) + np.finfo(float).eps
    with np.errstate(all="ignore"):
        return float(np.max(residual * np.linalg.norm(left, axis=1) / np.abs(values)))


def _one_of_each(roots: Matrix, groups: int) -> NDArray[np.intp]:
    """One of each set of k-th roots: those in a sector whose edges stay clear of them all."""
    if groups == 1:
        return np.arange(len(roots))
    sector = 2 * np.pi / groups
    folded = np.sort(np.angle(roots) % sector)
    gaps = np.diff(folded, append=folded[0] + sector)
    edge = folded[gaps.argmax()] + gaps.max() / 2
    return np.argsort((np.angle(roots) - edge) % (2 * np.pi))[: len(roots) // groups]
