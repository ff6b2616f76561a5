"""The named PETSc matrices of one fermion operator, made on demand and kept up to date."""

from collections.abc import Callable
from typing import Any, Protocol

from dos_petsc.errors import InputError
from dos_petsc.fermions.contract import FermionOperator, LinearMap, Spinors
from dos_petsc.fermions.shell import shell_matrix
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import choice

Weights = tuple[complex, complex, complex]
"""a D + b D† at the chemical potential μ, as (a, b, μ)."""


class Stencil(Protocol):
    """Assembles one discretisation's D, or its block from one parity onto the other."""

    def filled(self, diagonal: float, weights: Weights, /) -> Any:
        """The PETSc matrix for the field's present links. Each call refills the same one."""

    def close(self) -> None:
        """Destroy the matrix."""


MakeStencil = Callable[[GaugeField, slice, slice, str], Stencil]
"""Takes the field, the sites of the rows and of the columns, and PETSc's name of a format."""

# Each matrix is a M + b M†, with M one of D, K, D†D and K†K.
_PARTS: dict[str, tuple[str, complex, complex]] = {
    "D": ("D", 1, 0),
    "A": ("D", 0.5, 0.5),
    "B": ("D", -0.5j, 0.5j),
    "normal": ("normal", 1, 0),
    "K": ("K", 1, 0),
    "K_normal": ("K_normal", 1, 0),
    "K_A": ("K", 0.5, 0.5),
    "K_B": ("K", -0.5j, 0.5j),
}
_MAT_TYPES = ("kernel", "aij", "baij")


def _parts(name: str) -> tuple[str, complex, complex]:
    if name not in _PARTS:
        raise InputError(f"there is no matrix {name!r}. Choose among: {', '.join(_PARTS)}.")
    return _PARTS[name]


class Matrices:
    """Owns every matrix that it hands out. All calls are collective."""

    def __init__(self, dirac: FermionOperator, make_stencil: MakeStencil) -> None:
        self.mat_type = choice("dirac_mat_type", _MAT_TYPES, "kernel")
        self._make_stencil = make_stencil
        self._dirac = dirac
        self._lattice = dirac.lattice
        self._format = "baij" if self.mat_type == "baij" else "aij"
        self._stencils: dict[tuple[str, str], Stencil] = {}
        self._shells: dict[str, Any] = {}
        self._products: dict[str, tuple[Any, tuple[int, complex]]] = {}
        self._vectors: dict[str, Any] = {}

    def chosen(self, name: str) -> Any:
        """As `-dirac_mat_type` asks. Products stay factored, which is far cheaper to refill."""
        if self.mat_type != "kernel" and _parts(name)[0] == "D":
            return self.assembled(name)
        if name not in self._shells:
            shape = (1, self._dirac.sites_of(name), self._dirac.components)
            self._shells[name] = shell_matrix(self.linear_map(name), shape, self._lattice.comm)
        return self._marked(name, self._shells[name])

    def assembled(self, name: str) -> Any:
        base, plain, adjoint = _parts(name)
        if base == "D":
            return self._marked(name, self._stencil(name, self._format, plain, adjoint))
        state = (self._dirac.field.version, self._dirac.mu)
        matrix, filled = self._products.get(name, (None, None))
        if filled != state:
            fresh = self._product(base, plain, adjoint)
            if matrix is None:
                matrix = fresh
            else:  # Solvers hold the first matrix, so it is the one to refill.
                fresh.copy(matrix)
                fresh.destroy()
            self._products[name] = (matrix, state)
        return self._marked(name, matrix)

    def _marked(self, name: str, matrix: Any) -> Any:
        matrix.setOption(PETSc.Mat.Option.HERMITIAN, self._dirac.is_hermitian(name))
        return matrix

    def _stencil(self, name: str, form: str, plain: complex = 1, adjoint: complex = 0) -> Any:
        """`plain` D + `adjoint` D†, or its block that hops onto the parity `name`."""
        if (name, form) not in self._stencils:
            even, odd, everywhere = self._lattice.even, self._lattice.odd, slice(None)
            blocks = {"even": (even, odd), "odd": (odd, even)}
            rows, columns = blocks.get(name, (everywhere, everywhere))
            self._stencils[name, form] = self._make_stencil(self._dirac.field, rows, columns, form)
        return self._stencils[name, form].filled(
            self._dirac.diagonal, (plain, adjoint, self._dirac.mu)
        )

    def _product(self, base: str, plain: complex, adjoint: complex) -> Any:
        """PETSc multiplies matrices in AIJ format only."""
        if base == "normal":
            matrix = self._stencil("D†", "aij", 0, 1).matMult(self._stencil("D", "aij"))
        else:
            matrix = self._stencil("even", "aij").matMult(self._stencil("odd", "aij"))
            matrix.scale(-1)
            matrix.shift(self._dirac.diagonal**2)
        if adjoint or base == "K_normal":
            mirror = matrix.transpose(PETSc.Mat())
            mirror.conjugate()
            if adjoint:
                matrix.scale(plain)
                matrix.axpy(adjoint, mirror)
            else:
                schur, matrix = matrix, mirror.matMult(matrix)
                schur.destroy()
            mirror.destroy()
        converted = matrix.convert(self._format, PETSc.Mat())
        matrix.destroy()
        return converted

    def linear_map(self, name: str) -> LinearMap:
        """What the matrix does to spinors: through the kernels, or through assembled factors."""
        base, plain, adjoint = _parts(name)
        dirac = self._dirac
        hop = dirac.hop if self.mat_type == "kernel" else self._assembled_hop

        def schur(x: Spinors, dagger: bool) -> Spinors:
            return dirac.diagonal**2 * x - hop(hop(x, "odd", dagger), "even", dagger)

        def apply(x: Spinors, dagger: bool) -> Spinors:
            if base == "K":
                return schur(x, dagger)
            if base == "K_normal":
                return schur(schur(x, False), True)
            if base == "normal":
                x, dagger = dirac.diagonal * x + hop(x, None, False), True
            return dirac.diagonal * x + hop(x, None, dagger)

        def hermitian_part(x: Spinors, _dagger: bool) -> Spinors:
            return plain * apply(x, False) + adjoint * apply(x, True)

        return hermitian_part if adjoint else apply

    def _assembled_hop(self, x: Spinors, onto: str | None, adjoint: bool) -> Spinors:
        name = onto or "D"
        if adjoint:
            name = {"even": "odd", "odd": "even"}.get(name, name)
        matrix = self._stencil(name, self._format)
        if name not in self._vectors:
            self._vectors[name] = matrix.createVecs()
        source, target = self._vectors[name][:: -1 if adjoint else 1]
        source.setArray(x)
        (matrix.multHermitian if adjoint else matrix.mult)(source, target)
        result: Spinors = target.array_r.reshape(1, -1, self._dirac.components).copy()
        return result if onto else result - self._dirac.diagonal * x

    def close(self) -> None:
        for stencil in self._stencils.values():
            stencil.close()
        products = [matrix for matrix, _ in self._products.values()]
        vectors = [vector for pair in self._vectors.values() for vector in pair]
        for owned in (*self._shells.values(), *products, *vectors):
            owned.destroy()
        self._stencils, self._shells, self._products, self._vectors = {}, {}, {}, {}
