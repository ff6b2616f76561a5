"""The momenta of a real scalar in molecular dynamics: dσ/dt = p / mass."""

from dos_petsc.fields.packed import RealMomenta
from dos_petsc.fields.scalar.field import ScalarField


class ScalarMomenta(RealMomenta):
    """One number for each site."""

    def __init__(self, field: ScalarField, mass: float = 1.0) -> None:
        super().__init__(field.lattice, mass)
        self.field = field

    def at_rest(self) -> "ScalarMomenta":
        return ScalarMomenta(self.field, self.mass)

    def drift(self, step: float) -> None:
        self.field._packed += step / self.mass * self._packed
        self.field.version += 1

    def quadratic_kick(self, step: float) -> None:
        """p −= step ∂/∂σ Σ σ² / 2."""
        self._packed -= step * self.field._packed
