"""Any positive power of det M at imaginary μ, by rational hybrid Monte Carlo.

    (det M)^p ∝ ∫ Dφ exp(−φ† M^{−p} φ),    M^{−p} ≈ a_0 + Σ_k a_k / (M + b_k),

for 0 < p < 1, with M the operator's positive matrix: Clark and Kennedy, hep-lat/0608015. The heat
bath and the accept step take approximations as good as their solves. The force takes a looser one
with fewer poles, which costs acceptance and never exactness.
"""

import math

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.actions.hasenbusch import Factor
from dos_petsc.actions.pseudofermion import ACTION_RTOL, UNSPLIT, PseudofermionAction, force_rtol
from dos_petsc.errors import InputError, RunError
from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import count, fraction
from dos_petsc.solvers.multishift import MultishiftSolver
from dos_petsc.solvers.rational import Rational, approximate

PREFIX = "rational_"
ACTION_ERROR = 1e-10


def is_rational(power: float) -> bool:
    """Whether this power takes the rational action. An option can ask that of a whole one."""
    return power % 1 != 0 or bool(PETSc.Options().hasName(PREFIX + "pseudofermions"))


class RationalAction(Action):
    """S = φ† M^{−p} φ for the fraction p of `power`, plus plain pseudofermions for its whole part.

    With `pseudofermions`, or the option of that name, so many rational ones share all the power
    equally. A Hasenbusch `factor` stands in for M. Forces come from rough solves, but where
    `value` has just solved precisely.
    """

    def __init__(
        self,
        operator: FermionOperator,
        power: float,
        pseudofermions: int | None = None,
        factor: Factor = UNSPLIT,
    ) -> None:
        self._operator, self._factor, self._iterations = operator, factor, 0
        whole, self._columns, share = _split(power, pseudofermions)
        self._range = _spectral_range(operator)
        # The force's error ε changes the energy by about ε √V.
        loose = min(1e-4, 3e-3 / math.sqrt(operator.lattice.volume))
        self.for_force = self._approximation(-share, "force_error", loose)
        self.for_action = self._approximation(-share, "action_error", ACTION_ERROR)
        # The heat bath starts from noise of covariance M, so that its power is negative too. The
        # terms of a positive one would cancel, and lose their digits at light masses.
        self.for_heat_bath = self._approximation((share - 1) / 2, "action_error", ACTION_ERROR)
        self.solver = MultishiftSolver(operator, PREFIX, ACTION_RTOL)
        self._whole = PseudofermionAction(operator, whole, factor) if whole else None
        self.loosen(1.0)
        shape = (self._columns, operator.sites_of(operator.positive), operator.components)
        self._phi: Spinors = np.zeros(shape, dtype=np.complex128)
        self._solved: tuple[tuple[int, complex], Rational, list[Spinors]] | None = None

    def refresh(self, stream: Stream) -> None:
        """φ = M^{(p−1)/2} χ has the covariance M^p, since χ has the covariance M."""
        chi = self._factor.heat_bath(
            self._operator, self.solver, stream, "rational pseudofermions", self._columns
        )
        self._phi, self._solved = self._apply(self.for_heat_bath, chi)[0], None
        if self._whole:
            self._whole.refresh(stream)

    def value(self) -> float:
        product, solutions = self._apply(self.for_action, self._phi)
        self._solved = self._state(), self.for_action, solutions
        value = float(self._operator.lattice.sum(np.vdot(self._phi, product).real))
        return value + (self._whole.value() if self._whole else 0.0)

    def kick(self, momenta: Momenta, step: float) -> float:
        """dS = −Σ a_k x_k† dM x_k with x_k = (M + b_k)⁻¹ φ: the plain force of columns √a_k x_k."""
        if self._solved is None or self._solved[0] != self._state():
            self._solved = None  # to free the last solutions first
            self._solved = self._state(), self.for_force, [*map(self._rough_solutions, self._phi)]
        _, r, solutions = self._solved
        weights = np.sqrt(r.residues)[:, None, None]
        by_theta = sum(self._operator.schur_kick(momenta, weights * x, step) for x in solutions)
        return by_theta + (self._whole.kick(momenta, step) if self._whole else 0.0)

    @property
    def iterations(self) -> int:
        return self._iterations + (self._whole.iterations if self._whole else 0)

    def loosen(self, factor: float) -> None:
        # M + b is like M at a heavier mass, which allows a looser solve.
        masses = map(self._operator.effective_mass, self.for_force.shifts)
        self._force_rtols = np.array([force_rtol(mass, factor) for mass in masses])
        if self._whole:
            self._whole.loosen(factor)

    def close(self) -> None:
        self.solver.close()
        if self._whole:
            self._whole.close()

    def _rough_solutions(self, phi: Spinors) -> Spinors:
        shifts = self.for_force.shifts
        solutions = self.solver.solve(phi[None], shifts, self._force_rtols, rough=True)
        self._iterations += self.solver.iterations
        return solutions

    def _state(self) -> tuple[int, complex]:
        return self._operator.field.version, self._operator.mu

    def _approximation(self, power: float, option: str, default: float) -> Rational:
        error = fraction(PREFIX + option, default)
        try:
            lower, upper = map(self._factor, self._range)
            r = approximate(power, lower, upper, error)
            return self._factor.as_function_of_m(r, *self._range)
        except InputError as refusal:
            raise InputError(f"check -{PREFIX}{option} and -{PREFIX}range: {refusal}") from None

    def _apply(self, r: Rational, sources: Spinors) -> tuple[Spinors, list[Spinors]]:
        """r(M) on each column, and each column's solutions for all poles."""
        solutions = []
        for source in sources:
            solutions.append(self.solver.solve_for_action(source[None], r.shifts))
            self._check_range(r)
        sums = np.array([np.tensordot(r.residues, x, 1) for x in solutions])
        return r.constant * sources + sums, solutions

    def _check_range(self, r: Rational) -> None:
        """Outside its range r is not the power, and the accept step would not notice."""
        found = self.solver.spectrum_seen()
        rounding = 1e-11 * (r.upper + r.shifts[0])
        if found and not r.lower - rounding <= found[0] <= found[1] <= r.upper + rounding:
            operator = self._operator
            lower, upper = operator.schur_bounds
            advice = f". {operator.stall_advice}"
            if operator.is_gapped:
                advice = (
                    f", or drop it: the default [{lower:.6g}, {upper:.6g}] holds on any unitary "
                    "links."
                )
            raise RunError(
                f"the spectrum of {operator.positive} reaches [{found[0]:.6g}, {found[1]:.6g}], "
                f"beyond the range [{r.lower:.6g}, {r.upper:.6g}] of the rational approximation. "
                f"Widen -{PREFIX}range{advice}"
            )


def _split(power: float, pseudofermions: int | None) -> tuple[int, int, float]:
    """The numbers of plain and of rational pseudofermions, and the power of each rational one."""
    if not 1e-15 <= power < math.inf:
        raise InputError(f"the power of det D must be positive, and at least 1e-15, not {power}.")
    if pseudofermions is None:
        if power % 1 and not PETSc.Options().hasName(PREFIX + "pseudofermions"):
            return math.floor(power), 1, power % 1
        pseudofermions = count(PREFIX + "pseudofermions", math.floor(power) + 1)
    if pseudofermions <= power:
        raise InputError(
            f"-{PREFIX}pseudofermions {pseudofermions} must exceed the power {power:g} of det D "
            "(half the power, for Wilson quarks)."
        )
    return 0, pseudofermions, power / pseudofermions


def _spectral_range(operator: FermionOperator) -> tuple[float, float]:
    text = PETSc.Options().getString(PREFIX + "range", "")
    if not PETSc.Options().hasName(PREFIX + "range"):
        return operator.schur_bounds
    try:
        lower, upper = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"-{PREFIX}range {text}: give the two ends of the spectrum of K, such as 1e-3,8"
        ) from None
    return lower, upper
