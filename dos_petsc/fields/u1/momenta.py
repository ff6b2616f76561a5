"""The momenta of U(1) links in molecular dynamics: dA/dt = p / mass."""

from dos_petsc.fields.packed import RealMomenta
from dos_petsc.fields.u1.links import PhaseField
from dos_petsc.kernels.calls import Call


class PhaseMomenta(RealMomenta):
    """One number for each link."""

    def __init__(self, field: PhaseField, mass: float = 1.0) -> None:
        super().__init__(field.lattice, mass, field.lattice.dim)
        self.field, self._c = field, field.lattice._layout.kernels.c

    def at_rest(self) -> "PhaseMomenta":
        return PhaseMomenta(self.field, self.mass)

    @property
    def addresses(self) -> tuple[int, int, int]:
        """Those of the grid, the links and the momenta, as their kernels take them."""
        return self._blocks.address, self.field._address, self.address

    def drift_calls(self) -> list[Call]:
        """`drift` for a loop in C."""
        return [Call("u1_drift", self.addresses, self.mass)]

    def drift(self, step: float) -> None:
        self._c.dos_u1_drift(
            self._blocks.address, self.field._address, self.address, step / self.mass
        )
        self.field.version += 1

    def cosine_kick(self, step: float) -> None:
        """p −= step ∂/∂A Σ (1 − cos A)."""
        self._c.dos_u1_kick(self._blocks.address, self.field._address, self.address, step)
