"""The kinds of field that a model can name: a file for each, and the `contract` that they keep.

A new one is named here, and in `sampling/moves.py` with its move between sectors.
"""

from dos_petsc.sampling.kinds.contract import FieldKind
from dos_petsc.sampling.kinds.scalar import ScalarKind
from dos_petsc.sampling.kinds.su3 import Su3Kind
from dos_petsc.sampling.kinds.u1 import U1Kind

KINDS: dict[str, FieldKind] = {"su3": Su3Kind(), "u1": U1Kind(), "scalar": ScalarKind()}
"""By `model.bosons.field`."""
