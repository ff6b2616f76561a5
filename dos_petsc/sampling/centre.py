"""An exact Metropolis move between the centre sectors, at imaginary μ.

A proposal multiplies the temporal links of one time slice by a centre element e^{ia}, and may
conjugate all links first. That keeps the gauge action and commutes with smearing. It turns the
det D(qθ) of a quark of charge q into det D(qθ + a), or with the conjugation det D(−qθ − a), so the
move is accepted by a ratio of determinants on the same links.

Without the conjugation the quarks would always have to cross 2π/3. With it they cross only
2π/3 − 2θ to the sector that competes near θ = π/3, and nothing at π/3 itself, where the
transition of Roberge and Weiss lies: Nucl. Phys. B275 (1986) 734.
"""

import cmath
import math
from typing import NamedTuple

from dos_petsc.errors import InputError
from dos_petsc.fields.su3.edits import transform
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import count
from dos_petsc.sampling.system import System
from dos_petsc.solvers.determinant.ratio import DenseRatio, exceeds, ratio_for

THIRD = 2 * math.pi / 3


class Proposal(NamedTuple):
    """U → U*, if `conjugate`, and then the centre element e^{i angle}."""

    angle: float
    conjugate: bool

    def shift(self, theta: float) -> float:
        """The change of a quark's own θ that alters det D as this does."""
        shift = -2 * theta - self.angle if self.conjugate else self.angle
        return math.remainder(shift, 2 * math.pi)

    def moved(self, loop: complex) -> complex:
        """What becomes of the Polyakov loop."""
        return cmath.exp(1j * self.angle) * (loop.conjugate() if self.conjugate else loop)


def proposals(angles: set[float]) -> list[Proposal]:
    """The proposals for quarks at these qθ. With each, its inverse is in the list.

    Quarks of one charge favour one sector, and two reflections lead from it to both others.
    Several charges may favour any, so all five symmetries of the three sectors are tried.
    """
    reflections = [Proposal(angle, True) for angle in (-THIRD, THIRD, 0.0)]
    if len(angles) > 1:
        return [*reflections, Proposal(-THIRD, False), Proposal(THIRD, False)]
    # The third reflection would keep the favoured sector in its place.
    favoured = round(next(iter(angles)) / THIRD * (1 - 1e-12)) * THIRD
    return [one for one in reflections if abs(one.shift(favoured)) > 1]


class CentreMove:
    """Changes the links of a system, and leaves its weight invariant. All calls are collective.

    Options, after the prefix: `method exact|noise`, `every N`, `steps N`, and those of its KSP.
    """

    def __init__(self, system: System, prefix: str = "centre_", every: int | None = None) -> None:
        """`every` replaces the default spacing of the attempts once the chain has thermalised."""
        self._system, self._determinants = system, system.model.determinants
        self._ratios = [
            ratio_for(operator, determinant.power, prefix)
            for operator, determinant in zip(system.operators, self._determinants, strict=True)
        ]
        cheap = all(isinstance(ratio, DenseRatio) for ratio in self._ratios)
        spacing = 1 if cheap else 2
        self._early_spacing = count(prefix + "every", spacing)
        self._spacing = count(prefix + "every", every or spacing)

    def update(self, stream: Stream, thermalised: bool) -> dict[str, bool]:
        """Attempt the move if it is due, and give a row of its series. Call this at every step.

        `centre_favoured` says whether the Polyakov loop P then lies in the sector that the quarks
        favour, |arg(P e^{iθ})| ≤ π/3. Quarks of several charges give no such simple rule.
        """
        due = stream.step % (self._spacing if thermalised else self._early_spacing) == 0
        row = {"centre_tried": due, "centre_accepted": due and self.attempt(stream)}
        if len({one.charge for one in self._determinants}) == 1:
            loop = self._system.field.polyakov_loop()
            row["centre_favoured"] = abs(cmath.phase(loop * self._coupling())) <= math.pi / 3
        return row

    def attempt(self, stream: Stream) -> bool:
        """Make one proposal, and say whether it was accepted."""
        system = self._system
        if system.mu.real != 0:
            raise InputError(f"the centre move needs an imaginary mu, not {system.mu}")
        angles = self._angles()
        choices = proposals(set(angles))
        proposal = choices[int(len(choices) * stream.uniform("centre/element"))]
        shifts = [proposal.shift(angle) for angle in angles]
        pairs = list(zip(self._ratios, shifts, strict=True))
        ln_ratio = 0.0
        if (steps := max(ratio.steps(shift) for ratio, shift in pairs)) > 1:
            # A long crossing is dear, and mostly hopeless where it lowers Re(h P). So that way is
            # tried once in `steps` times, and the ratio makes up for the uneven proposals.
            loop = system.field.polyakov_loop()
            gain = ((proposal.moved(loop) - loop) * self._coupling()).real
            if gain < 0 and steps * stream.uniform("centre/try") >= 1:
                return False
            ln_ratio = -math.copysign(math.log(steps), gain) if gain else 0.0
        if not exceeds(math.log(stream.uniform("centre/accept")) - ln_ratio, pairs, stream):
            return False
        transform(system.field, cmath.exp(1j * proposal.angle), proposal.conjugate)
        return True

    def close(self) -> None:
        """Destroy the solvers."""
        for ratio in self._ratios:
            ratio.close()

    def _angles(self) -> list[float]:
        """qθ for each determinant."""
        extent = self._system.model.time_extent
        return [operator.mu.imag * extent for operator in self._system.operators]

    def _coupling(self) -> complex:
        """The direction of h in the leading term Re(h P) of ln det D for heavy quarks.

        That is Σ p e^{iqθ} e^{−N_T E}, with E the energy of a free quark at rest. It only
        steers the proposals.
        """
        gap = self._system.model.discretisation.gap
        energies = [gap(one.mass) for one in self._determinants]
        extent, lowest = self._system.model.time_extent, min(energies)
        terms = zip(self._determinants, self._angles(), energies, strict=True)
        return sum(
            one.power * cmath.exp(1j * angle - extent * (energy - lowest))
            for one, angle, energy in terms
        )
