"""PETSc, SLEPc and MPI, started once. Every other module takes them from here."""

import slepc4py

slepc4py.init([])

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

__all__ = ["MPI", "PETSc", "SLEPc"]
