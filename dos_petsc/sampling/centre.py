"""An exact Metropolis move between the centre sectors, at imaginary μ.

The proposal conjugates all links and multiplies the temporal links of one time slice by a centre
element z ≠ 1. That keeps the gauge action, is its own inverse, and turns det D(θ) into
det D(−θ − arg z). Without the conjugation the fermions would always have to cross 2π/3. With it
they cross only 2π/3 − 2θ to the sector that competes near θ = π/3, and nothing at π/3 itself.
"""

import cmath
import math

from dos_petsc.errors import InputError
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.su3.edits import reflect
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import choice, count
from dos_petsc.solvers.determinant.ratio import DenseRatio, PseudofermionRatio

EXACT_SITES = 32
"""Up to this volume two dense determinants cost less than the solves that replace them."""


class CentreMove:
    """Changes the links of `dirac`, and leaves exp(−S_G) (det D)^flavors invariant.

    Options, after the prefix: `method exact|noise`, `every N`, `steps N`, and those of its KSP.
    All calls are collective.
    """

    def __init__(
        self, dirac: DiracOperator, flavors: int, prefix: str = "centre_", every: int | None = None
    ) -> None:
        """`every` replaces the default spacing of the attempts once the chain has thermalised."""
        self._dirac = dirac
        self._lattice = lattice = dirac.field.lattice
        default = "exact" if lattice.volume <= EXACT_SITES else "noise"
        self._ratio: DenseRatio | PseudofermionRatio
        if choice(prefix + "method", ("exact", "noise"), default) == "exact":
            self._ratio, spacing = DenseRatio(dirac, flavors), 1
        else:
            steps = count(prefix + "steps", 8)
            self._ratio, spacing = PseudofermionRatio(dirac, flavors, prefix, steps), 2
        self._early_spacing = count(prefix + "every", spacing)
        self._spacing = count(prefix + "every", every or spacing)

    def update(self, stream: Stream, thermalised: bool) -> dict[str, bool]:
        """Attempt the move if it is due, and give a row of its series. Call this at every step.

        `centre_favoured` says whether the Polyakov loop P then lies in the sector that the quarks
        favour, |arg(P e^(iθ))| ≤ π/3.
        """
        due = stream.step % (self._spacing if thermalised else self._early_spacing) == 0
        accepted = due and self.attempt(stream)
        theta = self._dirac.mu.imag * self._lattice.shape[-1]
        angle = cmath.phase(self._dirac.field.polyakov_loop() * cmath.exp(1j * theta))
        return {
            "centre_tried": due,
            "centre_accepted": accepted,
            "centre_favoured": abs(angle) <= math.pi / 3,
        }

    def attempt(self, stream: Stream) -> bool:
        """Propose a reflection, and say whether it was made."""
        mu = self._dirac.mu
        if mu.real != 0:
            raise InputError(f"the centre move needs an imaginary mu, not {mu}")
        angle = math.copysign(2 * math.pi / 3, stream.uniform("centre/element") - 0.5)
        theta, element = mu.imag * self._lattice.shape[-1], cmath.exp(1j * angle)
        shift = math.remainder(-2 * theta - angle, 2 * math.pi)
        ln_ratio = 0.0
        if (steps := self._ratio.steps(shift)) > 1:
            # A long crossing is dear, and mostly hopeless where it lowers Re P e^(iθ). So that way
            # is tried once in `steps` times, and the ratio makes up for the uneven proposals.
            loop = self._dirac.field.polyakov_loop()
            promising = ((element * loop.conjugate() - loop) * cmath.exp(1j * theta)).real > 0
            if not promising and steps * stream.uniform("centre/try") >= 1:
                return False
            ln_ratio = -math.log(steps) if promising else math.log(steps)
        if math.log(stream.uniform("centre/accept")) >= ln_ratio + self._ratio.ln(shift, stream):
            return False
        reflect(self._dirac.field, element)
        return True

    def close(self) -> None:
        """Destroy the solvers."""
        self._ratio.close()
