"""Run files: what they may hold, how they are read, and how two of them differ."""

from dos_petsc.io.runfile.changes import migrated, refused_change
from dos_petsc.io.runfile.reader import load_run
from dos_petsc.io.runfile.run import Run
from dos_petsc.io.runfile.schema import Canonical, Ensemble, GrandCanonical
from dos_petsc.io.runfile.values import parse_shape

__all__ = [
    "Canonical",
    "Ensemble",
    "GrandCanonical",
    "Run",
    "load_run",
    "migrated",
    "parse_shape",
    "refused_change",
]
