"""What solvers and actions may ask of a fermion operator. They know no other side of it.

    D = d + H(μ),    K = d² − H_eo H_oe,    det D = det K.

The diagonal d is the mass plus a constant. The hopping term H joins nearest neighbours, and so
even sites to odd ones. A hop forward in time carries e^μ, and one backward e^{−μ}. K is the Schur
complement on the even sites: DeGrand and Rossi, Comput. Phys. Commun. 60 (1990) 211.

At imaginary μ, det D is real. Pseudofermions then stand for the determinant of a positive matrix M,
which is K itself where H† = −H, and otherwise K†K or D†D.

Spinors are arrays (columns, sites, components) over this rank's sites in the order of
`lattice.sites`, or over those of one parity. All calls are collective.
"""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.fermions.whole import WholeTransfer
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.calls import Call
from dos_petsc.lattice.random import Stream

Spinors = NDArray[np.complex128]
Matrix = NDArray[np.complex128]
LinearMap = Callable[[Spinors, bool], Spinors]
"""Applies a matrix to spinors, or its adjoint if the flag is set."""

LIGHT_MASS = 1e-4
"""Below this d the lowest eigenvalue of K, which can be d², may keep under eight digits."""


class Transfer(NamedTuple):
    """det D(θ) = e^{ln_scale} |det(1 − e^{iθ} T_0 T_1 ⋯)|², with T_c the `steps` along time.

    The product is the reduced matrix. Each `*_by_mass` is a derivative by the mass.
    """

    steps: list[Matrix]
    steps_by_mass: list[Matrix]
    ln_scale: float
    ln_scale_by_mass: float
    spread: float
    """A guess at ln |largest / smallest eigenvalue| of the product."""
    ln_product: float
    """ln |det| of the product, from a closed form that checks the eigenvalues."""


class ReducedMatrix(Protocol):
    """Gives the reduced matrix of an operator, following its field."""

    def transfer(self) -> Transfer | WholeTransfer:
        """The factors for the links as they are now, the same on every rank."""

    def close(self) -> None:
        """Destroy the PETSc objects."""


class SplitKernels(NamedTuple):
    """The C functions of a split and its operator, with the arguments of the staggered ones."""

    current: Callable[[], int]
    """Brings the kernels' structure up to date, and gives its address."""
    follow: list[Call]
    """The same from within C, and in both precisions."""
    scratch: Callable[[int], int]
    """The columns of scratch that the functions need for so many columns of spinors."""
    apply: Any
    hop: Any
    kick: Any
    solve: Any


class Split(Protocol):
    """A matrix A + iB whose determinant is det D or its square, on the present links and μ.

    A and B are Hermitian. They act on spinors φ shaped (columns, len(sites), components).
    """

    sites: NDArray[np.int64]
    """The global indices of this rank's sites that φ lives on: the first of `lattice.sites`."""
    size: int
    """The number of rows of A, on all ranks."""

    def apply(self, phi: Spinors) -> tuple[Spinors, Spinors]:
        """A φ and B φ, stacked; then the intermediate results that `kick` needs."""

    def kick(
        self, momenta: Momenta, phi: Spinors, intermediate: Spinors, lam: float, step: float
    ) -> None:
        """p −= step ∂/∂U Σ φ† (A − λB) φ, summed over the columns."""

    def kernels(self) -> SplitKernels | None:
        """What lets a trajectory stay in C. Without it, `apply` and `kick` serve."""

    def trace_b(self) -> float:
        """Tr B."""

    def matrix(self, part: str) -> Any:
        """The PETSc matrix "A" or "B", which the operator owns."""

    def dense(self) -> Matrix:
        """A and B, (2, size, size), on every rank, their sites in global order."""


class KernelSolver(Protocol):
    """A Krylov solver inside the kernels, from the guess zero, between two fixed arrays."""

    def __call__(self, precision: int, rtol: float, limit: int) -> tuple[int, float]:
        """Gives the iterations, and the largest relative residual of a column."""


class ShiftedSolutions(NamedTuple):
    """The x_k of (M + b_k) x_k = φ, as columns, and how conjugate gradients got there."""

    solutions: Spinors
    residuals: NDArray[np.float64]
    """|φ − (M + b_k) x_k| / |φ|; NaN after a breakdown."""
    iterations: int
    coefficients: NDArray[np.float64]
    """A row (α, β) for each iteration of CG on the smallest shift."""


class FermionOperator(ABC):
    """D on a field, which it follows as the links change."""

    components: int
    """The complex components of a spinor at one site."""
    positive = "K"
    """The name of the matrix M."""
    positive_power = 1
    """det M = |det D|^positive_power."""
    solves_any_schur = False
    """Whether `kernel_solver` takes a K that is not positive."""
    stall_advice = ""
    """A sentence on why a solve may not converge, for its error."""

    def __init__(self, field: Any, mass: float, mu: complex = 0.0) -> None:
        """`field` keeps the contract `Field`, and is of the kind that the subclass is for."""
        self._field, self._mass = field, float(mass)
        self.lattice = field.lattice
        self.mu = mu

    @property
    def field(self) -> Any:
        return self._field

    @property
    def mass(self) -> float:
        return self._mass

    @property
    def mu(self) -> complex:
        """The chemical potential; i θ / N_T for an angle θ. Assign to change it."""
        return self._mu

    @mu.setter
    def mu(self, mu: complex) -> None:
        if not cmath.isfinite(mu):
            raise InputError(f"the chemical potential must be finite, not {mu}.")
        self._mu = complex(mu)

    def on(self, field: Any) -> Self:
        """A second operator with this mass and μ, on another field."""
        return type(self)(field, self._mass, self._mu)

    def spinors(self, x: Spinors, sites: int) -> Spinors:
        """x as a contiguous array of the right shape, which alone keeps the kernels in bounds."""
        x = np.ascontiguousarray(x, dtype=np.complex128)
        if x.shape[1:] != (sites, self.components) or not len(x):
            raise InputError(
                f"spinors here must have the shape (columns, {sites}, {self.components}), "
                f"not {x.shape}."
            )
        return x

    def sites_of(self, name: str) -> int:
        """How many of this rank's sites the matrix `name` acts on: the even ones, or all."""
        return int(self.lattice.even.stop if name.startswith("K") else self.lattice.odd.stop)

    def noise(
        self, stream: Stream, purpose: str, sites: NDArray[np.int64], columns: int, z4: bool = False
    ) -> Spinors:
        """Spinors on these global sites with ⟨η η†⟩ = 1: Gaussian, or Z4 noise."""
        return (stream.phases if z4 else stream.spinors)(purpose, sites, columns, self.components)

    # The operator.

    @property
    @abstractmethod
    def diagonal(self) -> float:
        """d in D = d + H."""

    @abstractmethod
    def apply(self, x: Spinors, adjoint: bool = False) -> Spinors:
        """D x, or D† x."""

    @abstractmethod
    def hop(self, x: Spinors, onto: str | None = None, adjoint: bool = False) -> Spinors:
        """H x, or H† x: on all sites, or onto the "even" or "odd" ones from the others."""

    @abstractmethod
    def hop_derivative(self, x: Spinors, onto: str | None = None, adjoint: bool = False) -> Spinors:
        """As `hop`, for ∂H/∂μ."""

    def gamma5(self, x: Spinors) -> Spinors:
        """Γ x on all sites, with D(μ)† = Γ D(−μ*) Γ. Without spin, Γ is the sign of the parity."""
        return np.concatenate([x[:, self.lattice.even], -x[:, self.lattice.odd]], axis=1)

    @property
    def subtracted_hops(self) -> tuple[int, int]:
        """How many terms of the series of D⁻¹ in H / d to leave out of noisy traces, as pure noise.

        These are n and n′ with Tr H^k = 0 for 0 < k < n, and Tr H^k ∂H/∂μ = 0 for k < n′.
        """
        return 0, 0

    # Its PETSc matrices, which the operator owns.

    @abstractmethod
    def matrix(self, name: str = "D") -> Any:
        """A PETSc matrix, backed by the kernels unless `-dirac_mat_type` says `aij` or `baij`.

        On all sites: "D", the Hermitian "A" and "B" of D = A + iB, and "normal", D†D. On the even
        sites: "K", with its parts "K_A" and "K_B", and "K_normal", K†K. After changing the links
        or μ, call this again: it refills the same matrix.
        """

    @abstractmethod
    def assembled(self, name: str = "D") -> Any:
        """As `matrix`, but always with explicit entries, as factorisations need."""

    @property
    @abstractmethod
    def uses_kernels(self) -> bool:
        """Whether `matrix` and `linear_map` go through the kernels."""

    @abstractmethod
    def linear_map(self, name: str) -> LinearMap:
        """What `matrix(name)` does to spinors."""

    @abstractmethod
    def dense_schur(self) -> Matrix:
        """K as a NumPy array on every rank, its sites in global order: for small lattices only."""

    @abstractmethod
    def reduced_matrix(self) -> ReducedMatrix:
        """What gives det D at every μ from one eigenproblem. The caller closes it."""

    @abstractmethod
    def split(self, name: str) -> Split:
        """The Hermitian parts of D for the name "direct", or of another that the model lists."""

    @abstractmethod
    def close(self) -> None:
        """Destroy the PETSc matrices."""

    # A positive system to solve.

    @property
    @abstractmethod
    def has_antihermitian_hop(self) -> bool:
        """Whether H† = −H at the present μ, which makes K = d² + H_oe† H_oe positive."""

    def is_hermitian(self, name: str) -> bool:
        """Whether the matrix `name` is Hermitian at the present μ."""
        return name != "D" and (name != "K" or self.has_antihermitian_hop)

    @property
    def is_gapped(self) -> bool:
        """Whether no links make D singular at imaginary μ. Then det D is positive there."""
        return True

    @property
    @abstractmethod
    def schur_bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum of M: on any links, if D `is_gapped`."""

    def effective_mass(self, shift: float = 0.0) -> float:
        """About the least singular value of the D that M + shift belongs to. It sets tolerances."""
        return math.sqrt(self._mass**2 + shift) if shift else self._mass

    @abstractmethod
    def kernel_solver(self, system: str, source: Spinors, solution: Spinors) -> KernelSolver:
        """The kernels' solver for M or "normal", and perhaps any "K", between these two arrays."""

    @abstractmethod
    def solve_shifted(
        self,
        source: Spinors,
        shifts: NDArray[np.float64],
        rtols: NDArray[np.float64],
        rough: bool,
        limit: int,
    ) -> ShiftedSolutions:
        """The kernels' multishift CG for M, one column and ascending shifts b_k ≥ 0.

        A `rough` solve may stay in single precision, and gives CG's own residuals.
        """

    def solve_one_shift(
        self, source: Spinors, shift: float, rtol: float, rough: bool, limit: int
    ) -> ShiftedSolutions:
        """The same for one shift. It may iterate in single precision even if it is not `rough`,
        and need not give CG's coefficients."""
        return self.solve_shifted(source, np.array([shift]), np.array([rtol]), rough, limit)

    # Pseudofermions and forces.

    @abstractmethod
    def heat_bath(self, stream: Stream, purpose: str, columns: int) -> Spinors:
        """Spinors φ on the sites of M, with the weight exp(−φ† M⁻¹ φ)."""

    @abstractmethod
    def schur_kick(self, momenta: Momenta, solution: Spinors, step: float) -> float:
        """p −= step ∂S/∂U for S = Σ φ† M⁻¹ φ, given M⁻¹ φ. Gives ∂S/∂θ."""

    @abstractmethod
    def kick(self, momenta: Momenta, a: Spinors, b: Spinors, step: float) -> None:
        """p −= step ∂/∂U Re Σ a† H b, summed over the columns of a and b, on all sites."""
