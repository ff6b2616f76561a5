"""The real scalar of the Gross–Neveu model."""

import math
from typing import ClassVar

import numpy as np

from dos_petsc.actions.auxiliary import GaussianAction
from dos_petsc.actions.contract import Action
from dos_petsc.fermions.colourless.gross_neveu import GrossNeveuOperator
from dos_petsc.fields.scalar.field import ScalarField
from dos_petsc.fields.scalar.momenta import ScalarMomenta
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.model import Model
from dos_petsc.sampling.kinds.contract import FREQUENCY, FieldKind


class ScalarKind(FieldKind):
    stored = "sigma"
    operators: ClassVar = {"staggered": GrossNeveuOperator}
    observables: ClassVar = {
        "auxiliary": ScalarField.mean,
        "auxiliary_abs": lambda field: abs(field.mean()),
        "auxiliary_square": ScalarField.mean_square,
    }
    has_poles = True

    def start(self, lattice: Lattice, run: Run, key: int) -> ScalarField:
        """σ² = coupling × flavours everywhere, which solves the gap equation at strong coupling.

        From σ = 0 the symmetry would break into domains, and D might start out singular.
        """
        flavours = sum(one.power for one in run.model.species)
        sigma = math.sqrt(run.model.coupling * flavours)
        return ScalarField(lattice, np.full(len(lattice.sites), sigma))

    def momenta(self, model: Model, field: ScalarField) -> ScalarMomenta:
        return ScalarMomenta(field, 1 / (FREQUENCY**2 * model.coupling))

    def terms(self, model: Model, field: ScalarField) -> list[Action]:
        return [GaussianAction(field, model.coupling)]
