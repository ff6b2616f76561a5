"""What a run file means: its field, actions, species and symmetry in θ. Needs no PETSc.

`Run.model` gives the `Model`. Sampling, analysis, memory estimates and the report ask it, and
read no physics from the run file themselves.
"""

from dos_petsc.model.couplings import Couplings
from dos_petsc.model.discretisations import DISCRETISATIONS, Discretisation
from dos_petsc.model.four_fermi import FOUR_FERMI
from dos_petsc.model.gauge import GAUGE_ACTIONS, GaugeAction, Stout
from dos_petsc.model.model import Model
from dos_petsc.model.species import Determinant, Species
from dos_petsc.model.symmetry import Symmetry

__all__ = [
    "DISCRETISATIONS",
    "FOUR_FERMI",
    "GAUGE_ACTIONS",
    "Couplings",
    "Determinant",
    "Discretisation",
    "GaugeAction",
    "Model",
    "Species",
    "Stout",
    "Symmetry",
]
