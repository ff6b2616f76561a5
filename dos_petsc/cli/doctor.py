"""Show which PETSc, SLEPc, MPI and vector instructions are in use, and how to fix what is not."""

import argparse
import os
import shutil
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from dos_petsc.errors import InputError, RunError
from dos_petsc.runtime import discovery, launch, provenance

Lines = Iterator[tuple[str, str]]

# The ways an `mpiexec --version` spells Open MPI. The other launchers in use descend from MPICH.
_OPEN_MPI_NAMES = ("Open MPI", "OpenRTE", "PRRTE")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def execute(arguments: argparse.Namespace) -> int:
    """Print every finding. The status is 1 if `run` cannot work, and 0 if it can."""
    findings: list[tuple[str, str]] = []
    status = 0
    for check in (_python, _petsc, _kernels):
        try:
            findings.extend(check())
        except (InputError, RunError) as error:
            findings.append(("PROBLEM", str(error)))
            status = 1
    engine = sys.modules.get("dos_petsc.runtime.engine")
    if engine.MPI.COMM_WORLD.rank == 0 if engine else not launch.repeats_rank_0():
        for label, text in findings:
            print(f"{label:11}{textwrap.indent(text, ' ' * 11).lstrip()}")
    return status


def _python() -> Lines:
    versions = provenance.versions()
    yield "dos-petsc", f"{versions['dos_petsc']} in {Path(__file__).parents[1]}"
    yield "Python", f"{versions['python']}, {sys.executable}"
    if conda := discovery.conda_prefix():
        yield "conda", f"the environment {conda}"
    yield "libraries", ", ".join(f"{name} {versions[name]}" for name in ("numpy", "scipy", "h5py"))


def _petsc() -> Lines:
    from dos_petsc.runtime.engine import MPI, PETSc

    versions = provenance.versions()
    yield "PETSc", f"{versions['petsc']}, complex scalars, in {Path(PETSc.__file__).parents[1]}"
    yield "SLEPc", versions["slepc"]
    if PETSc.Sys.hasExternalPackage("mumps"):
        yield "MUMPS", "yes"
    else:
        yield "MUMPS", "no. For sparse determinants, configure PETSc with --download-mumps."
    if _uses_reference_blas():
        yield "BLAS", "Debian's slow default. Fix: sudo apt-get install libopenblas0-pthread"
    ranks = MPI.COMM_WORLD.size
    yield "MPI", f"{versions['mpi']}, {ranks} rank{'s' if ranks > 1 else ''}"
    if ranks == 1:
        yield "mpiexec", _mpiexec(open_mpi=versions["mpi"].startswith("Open MPI"))


def _uses_reference_blas() -> bool:
    loaded = Path("/proc/self/maps")
    return loaded.exists() and b"/blas/libblas.so" in loaded.read_bytes()


def _mpiexec(open_mpi: bool) -> str:
    """The launcher that suits our MPI: one of the other family starts copies of rank 0."""
    folders = os.pathsep.join(discovery.launcher_folders())
    for name in ("mpiexec", "mpiexec.openmpi", "mpiexec.hydra"):
        path = shutil.which(name, path=folders)
        if path is None or _is_open_mpi(path) != open_mpi:
            continue
        first = shutil.which("mpiexec")
        if first is not None and not Path(first).samefile(path):
            path += f", and not {first}, which comes first on the PATH"
        return path + " (as root, give it --allow-run-as-root)" * (open_mpi and os.geteuid() == 0)
    if discovery.conda_prefix():
        package = "openmpi" if open_mpi else "mpich"
        return f"none of this MPI was found, so one rank only. conda-forge's package is {package}."
    package = "openmpi-bin" if open_mpi else "mpich"
    return f"none of this MPI on the PATH, so one rank only. Debian's package is {package}."


def _is_open_mpi(mpiexec: str) -> bool | None:
    try:
        reply = subprocess.run([mpiexec, "--version"], capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return any(name in reply.stdout for name in _OPEN_MPI_NAMES)


def _kernels() -> Lines:
    from dos_petsc.kernels import library

    yield "kernels", f"{library.load().name} (this machine runs {', '.join(library.available())})"
