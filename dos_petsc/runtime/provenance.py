"""The versions of the software that made a result. Does not start PETSc or MPI."""

import platform
import sys
from importlib import import_module

VERSION = "0.2.0"


def versions() -> dict[str, str]:
    """This package, Python and its numerical libraries; PETSc, SLEPc and MPI if they run."""
    found = {"dos_petsc": VERSION, "python": platform.python_version()}
    for name in ("numpy", "scipy", "h5py"):
        found[name] = import_module(name).__version__
    if engine := sys.modules.get("dos_petsc.runtime.engine"):
        found["petsc"] = ".".join(map(str, engine.PETSc.Sys.getVersion()))
        found["slepc"] = ".".join(map(str, engine.SLEPc.Sys.getVersion()))
        found["mpi"] = engine.mpi_version()
    return found
