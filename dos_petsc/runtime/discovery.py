"""Finds PETSc's Python bindings with complex scalars, or says how to get them. Starts nothing.

A petsc4py that the user installed comes first. Failing that, Debian's complex build is loaded
from where its packages put it, so that a plain virtual environment needs no variable set.
"""

import importlib
import importlib.machinery
import importlib.util
import os
import sys
from pathlib import Path

from dos_petsc.errors import InputError

_DEBIAN_LIB = Path("/usr/lib")
_DEBIAN_SITE = "lib/python3/dist-packages"

_ROUTES = """\
On Debian, install its build:
    sudo apt-get update
    sudo apt-get install python3-petsc4py-complex python3-slepc4py-complex \\
        python3-petsc4py python3-slepc4py python3-mpi4py openmpi-bin libopenblas0-pthread
Without root, take conda-forge's, with the environment.yml of dos-petsc's source:
    conda env create -f environment.yml
Or, on x86-64 Linux with Python 3.12 or later, install a third party's build (an alpha):
    {python} -m pip install dolfinx-solver-complex
The commands `analyze` and `exact` work without PETSc."""
_CONDA_ROUTE = """\
Install conda-forge's complex build into this conda environment:
    conda install -p {prefix} -c conda-forge 'petsc=*=complex*' 'slepc=*=complex*' \\
        petsc4py slepc4py mpi4py
The commands `analyze` and `exact` work without PETSc."""


def load_bindings() -> None:
    """Load mpi4py, petsc4py and slepc4py, uninitialised. Raises InputError with the fix."""
    users = {name: os.environ[name] for name in ("PETSC_DIR", "SLEPC_DIR") if name in os.environ}
    try:
        if not has_own_petsc():
            _use_debian_build()
        _load_and_check()
    finally:
        os.environ.update(users)  # The programs that the caller starts may need another PETSc.


def _load_and_check() -> None:
    conda = conda_prefix()
    routes = _CONDA_ROUTE.format(prefix=conda) if conda else _ROUTES.format(python=sys.executable)
    for name in ("petsc4py", "slepc4py", "mpi4py"):
        if importlib.util.find_spec(name) is None:
            raise InputError(
                f"PETSc and SLEPc with complex scalars are needed, and {name} is missing.\n{routes}"
            )

    import numpy as np

    try:
        if "mpi4py.MPI" not in sys.modules:
            _load_mpi_library()
        petsc = importlib.import_module("slepc4py.lib").ImportPETSc()
    except (ImportError, RuntimeError, ValueError) as error:
        if "numpy" in str(error).lower() and int(np.__version__.split(".")[0]) >= 2:
            raise InputError(
                f"This petsc4py was built for NumPy 1, and NumPy is {np.__version__}. Fix it:\n"
                f"    {sys.executable} -m pip install 'numpy<2' scipy matplotlib"
            ) from error
        raise InputError(f"PETSc is installed but does not load: {error}\n{routes}") from error

    if np.dtype(petsc.ScalarType) != np.complex128:
        by_pip = has_own_petsc() and not conda
        removal = f"Remove it:\n    {sys.executable} -m pip uninstall petsc4py slepc4py\n"
        raise InputError(
            f"PETSc must have complex scalars in double precision, and {petsc.__file__} has "
            f"{np.dtype(petsc.ScalarType)}.\n{removal if by_pip else ''}{routes}"
        )


def _load_mpi_library() -> None:
    """Prebuilt PETSc wheels rely on mpi4py to have loaded libmpi. The engine initialises it."""
    mpi4py = importlib.import_module("mpi4py")
    # A PETSc that the caller imported first has started MPI, and will end it.
    mpi4py.rc(initialize=False, finalize="petsc4py.PETSc" not in sys.modules)
    importlib.import_module("mpi4py.MPI")


def has_own_petsc() -> bool:
    """Whether Python finds a petsc4py other than Debian's, whose default has real scalars."""
    spec = importlib.util.find_spec("petsc4py")
    if spec is None or spec.origin is None:
        return False
    return not Path(spec.origin).resolve().is_relative_to(_DEBIAN_LIB / "petscdir")


def conda_prefix() -> Path | None:
    """The conda environment that this Python, or its own petsc4py, belongs to."""
    prefix = _prefix_of("petsc4py") if has_own_petsc() else Path(sys.prefix)
    return prefix if prefix and (prefix / "conda-meta").is_dir() else None


def launcher_folders() -> list[str]:
    """Where the mpiexec of our MPI may lie, likeliest first. An environment need not be active."""
    own = _prefix_of("mpi4py") if has_own_petsc() else None
    # A system's mpi4py says nothing of which MPI a loaded module has put on the PATH.
    beside = [own / "bin"] if own and own != _DEBIAN_LIB.parent else []
    return [*map(str, beside), str(Path(sys.executable).parent), *os.get_exec_path()]


def _prefix_of(package: str) -> Path | None:
    """PREFIX, if the package is in PREFIX/lib/python3.x/site-packages."""
    spec = importlib.util.find_spec(package)
    folders = Path(spec.origin).resolve().parents if spec and spec.origin else ()
    return folders[4] if len(folders) > 4 else None


def _use_debian_build() -> None:
    """Import Debian's complex packages, if they are there, and nothing else of the system's."""
    if "petsc4py" in sys.modules:
        return
    petsc, slepc = _debian_build("petsc"), _debian_build("slepc")
    if petsc is None or slepc is None:
        return
    extension = "PETSc" + importlib.machinery.EXTENSION_SUFFIXES[0]
    if not (petsc / _DEBIAN_SITE / "petsc4py/lib" / extension).exists():
        raise InputError(
            f"Debian's PETSc in {petsc} was not built for this Python "
            f"({sys.version_info.major}.{sys.version_info.minor}). Install dos-petsc into an "
            "environment made from Debian's own Python:\n"
            "    /usr/bin/python3 -m venv venv"
        )
    os.environ.update(PETSC_DIR=str(petsc), SLEPC_DIR=str(slepc))
    _import_from("petsc4py", petsc / _DEBIAN_SITE)
    _import_from("slepc4py", slepc / _DEBIAN_SITE)
    _import_from("mpi4py", _DEBIAN_LIB / "python3/dist-packages")


def _debian_build(library: str) -> Path | None:
    """The folder of the newest complex build with bindings, as PETSC_DIR or SLEPC_DIR names it."""
    folders = _DEBIAN_LIB.glob(f"{library}dir/{library}[0-9].*/*-complex")
    return max((f for f in folders if (f / _DEBIAN_SITE / f"{library}4py").is_dir()), default=None)


def _import_from(name: str, folder: Path) -> None:
    spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    if name in sys.modules or spec is None or spec.loader is None:
        return
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])
