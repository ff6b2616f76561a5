"""The named PETSc matrices of one Dirac operator, made on demand and kept up to date."""

import cmath
from typing import TYPE_CHECKING, Any

from dos_petsc.errors import InputError
from dos_petsc.fermions.shell import Action, Spinors, shell_matrix
from dos_petsc.fermions.staggered.assembly import AssembledStencil, Weights
from dos_petsc.runtime.engine import PETSc

if TYPE_CHECKING:
    from dos_petsc.fermions.staggered.operator import DiracOperator

# Each matrix is a M + b M†, with M one of D, K and D†D.
_PARTS: dict[str, tuple[str, complex, complex]] = {
    "D": ("D", 1, 0),
    "A": ("D", 0.5, 0.5),
    "B": ("D", -0.5j, 0.5j),
    "normal": ("normal", 1, 0),
    "K": ("K", 1, 0),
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

    def __init__(self, dirac: "DiracOperator") -> None:
        self.mat_type = PETSc.Options().getString("dirac_mat_type", "kernel")
        if self.mat_type not in _MAT_TYPES:
            raise InputError(
                f"-dirac_mat_type {self.mat_type} is not one of: {', '.join(_MAT_TYPES)}."
            )
        self._dirac = dirac
        self._lattice = dirac.field.lattice
        self._format = "baij" if self.mat_type == "baij" else "aij"
        self._stencils: dict[tuple[str, str], AssembledStencil] = {}
        self._shells: dict[str, Any] = {}
        self._products: dict[str, tuple[Any, tuple[int, complex]]] = {}
        self._vectors: dict[str, Any] = {}

    def chosen(self, name: str) -> Any:
        """As `-dirac_mat_type` asks. Products stay factored, which is far cheaper to refill."""
        if self.mat_type != "kernel" and _parts(name)[0] == "D":
            return self.assembled(name)
        if name not in self._shells:
            sites = self._lattice.even.stop if _parts(name)[0] == "K" else self._lattice.odd.stop
            self._shells[name] = shell_matrix(self.action(name), sites, self._lattice.comm)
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
        hermitian = name != "D" and (name != "K" or self._dirac.mu.real == 0)
        matrix.setOption(PETSc.Mat.Option.HERMITIAN, hermitian)
        return matrix

    def _stencil(self, name: str, form: str, plain: complex = 1, adjoint: complex = 0) -> Any:
        """`plain` D + `adjoint` D†, or its block that hops onto the parity `name`."""
        if (name, form) not in self._stencils:
            even, odd, everywhere = self._lattice.even, self._lattice.odd, slice(None)
            blocks = {"even": (even, odd), "odd": (odd, even)}
            rows, columns = blocks.get(name, (everywhere, everywhere))
            self._stencils[name, form] = AssembledStencil(self._dirac.field, rows, columns, form)
        up, down = cmath.exp(self._dirac.mu), cmath.exp(-self._dirac.mu)
        weights: Weights = (
            (plain + adjoint) * self._dirac.mass,
            plain - adjoint,
            plain * up - adjoint * down.conjugate(),
            plain * down - adjoint * up.conjugate(),
        )
        return self._stencils[name, form].filled(weights)

    def _product(self, base: str, plain: complex, adjoint: complex) -> Any:
        """PETSc multiplies matrices in AIJ format only."""
        if base == "normal":
            matrix = self._stencil("D†", "aij", 0, 1).matMult(self._stencil("D", "aij"))
        else:
            matrix = self._stencil("even", "aij").matMult(self._stencil("odd", "aij"))
            matrix.scale(-1)
            matrix.shift(self._dirac.mass**2)
        if adjoint:
            mirror = matrix.transpose(PETSc.Mat())
            mirror.conjugate()
            matrix.scale(plain)
            matrix.axpy(adjoint, mirror)
            mirror.destroy()
        converted = matrix.convert(self._format, PETSc.Mat())
        matrix.destroy()
        return converted

    def action(self, name: str) -> Action:
        """What the matrix does to spinors: through the kernels, or through assembled factors."""
        base, plain, adjoint = _parts(name)
        dirac = self._dirac
        hop = dirac.hop if self.mat_type == "kernel" else self._assembled_hop

        def apply(x: Spinors, dagger: bool) -> Spinors:
            if base == "K":
                return dirac.mass**2 * x - hop(hop(x, "odd", dagger), "even", dagger)
            if base == "normal":
                x, dagger = dirac.mass * x + hop(x, None, False), True
            return dirac.mass * x + hop(x, None, dagger)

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
        result: Spinors = target.array_r.reshape(1, -1, 3).copy()
        return result if onto else result - self._dirac.mass * x

    def close(self) -> None:
        for stencil in self._stencils.values():
            stencil.close()
        products = [matrix for matrix, _ in self._products.values()]
        vectors = [vector for pair in self._vectors.values() for vector in pair]
        for owned in (*self._shells.values(), *products, *vectors):
            owned.destroy()
        self._stencils, self._shells, self._products, self._vectors = {}, {}, {}, {}
