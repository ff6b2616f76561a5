"""What a user is told when PETSc is missing or unfit. The unfit ones are mock packages."""

import importlib.machinery
import sys

import pytest

from support.mpi import run_python

EXTENSION = "PETSc" + importlib.machinery.EXTENSION_SUFFIXES[0]

# Sees only the packages in ./own and the Debian tree in ./lib, and NumPy.
SEARCH = """
    import sys, numpy
    from pathlib import Path
    from dos_petsc.errors import InputError
    from dos_petsc.runtime import discovery
    sys.path[:] = ["own", *(p for p in sys.path if "-packages" not in p)]
    sys.prefix = "."
    numpy.__version__ = "2.0.0"
    discovery._DEBIAN_LIB = Path("lib").resolve()
    try:
        discovery.load_bindings()
    except InputError as error:
        print(error)
    else:
        print("loaded", Path(sys.modules["petsc4py"].__file__).resolve())
"""


def search(folder):
    return run_python(SEARCH, cwd=folder).stdout


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def mock_bindings(petsc, slepc, mpi, scalar):
    write(petsc, {"petsc4py/__init__.py": f"import numpy\nScalarType = numpy.{scalar}"})
    write(slepc, {"slepc4py/__init__.py": ""})
    write(slepc, {"slepc4py/lib.py": "import petsc4py\ndef ImportPETSc(): return petsc4py"})
    write(mpi, {"mpi4py/__init__.py": "def rc(**settings): pass", "mpi4py/MPI.py": ""})


def mock_own(folder, scalar):
    mock_bindings(folder / "own", folder / "own", folder / "own", scalar)


def mock_debian(folder, kind, extension=EXTENSION):
    petsc, slepc = (
        folder / f"lib/{name}dir/{name}3.18/x86_64-linux-gnu-{kind}/lib/python3/dist-packages"
        for name in ("petsc", "slepc")
    )
    scalar = {"real": "float64", "complex": "complex128"}[kind]
    mock_bindings(petsc, slepc, folder / "lib/python3/dist-packages", scalar)
    write(petsc, {f"petsc4py/lib/{extension}": ""})
    return petsc


def test_with_no_petsc_the_commands_that_install_one_are_given(tmp_path):
    message = search(tmp_path)
    assert "apt-get install python3-petsc4py-complex python3-slepc4py-complex" in message
    assert f"{sys.executable} -m pip install dolfinx-solver-complex" in message


@pytest.mark.parametrize("scalar", ["float64", "complex64"])
def test_other_scalars_are_refused(tmp_path, scalar):
    mock_own(tmp_path, scalar)
    message = search(tmp_path)
    assert f"has {scalar}" in message
    assert "pip uninstall petsc4py" in message


def test_real_scalars_in_a_conda_environment_get_condas_command(tmp_path):
    site = tmp_path / "env/lib/python3.13/site-packages"
    mock_bindings(site, site, site, "float64")
    (tmp_path / "env/conda-meta").mkdir()
    (tmp_path / "own").symlink_to(site)
    message = search(tmp_path)
    assert f"conda install -p {tmp_path / 'env'} -c conda-forge 'petsc=*=complex*'" in message
    assert "pip uninstall" not in message


def test_debians_complex_build_is_preferred_to_its_real_default(tmp_path):
    (tmp_path / "own").symlink_to(mock_debian(tmp_path, "real"))
    assert search(tmp_path).startswith("PETSc and SLEPc with complex scalars are needed")
    folder = mock_debian(tmp_path, "complex")
    assert search(tmp_path).startswith(f"loaded {folder}")


def test_the_users_own_build_is_preferred_to_debians(tmp_path):
    mock_debian(tmp_path, "complex")
    mock_own(tmp_path, "complex128")
    assert search(tmp_path).startswith(f"loaded {tmp_path / 'own'}")


def test_debians_build_for_another_python_is_explained(tmp_path):
    mock_debian(tmp_path, "complex", extension="PETSc.cpython-39-x86_64-linux-gnu.so")
    assert "/usr/bin/python3 -m venv" in search(tmp_path)


def test_bindings_for_an_older_numpy_are_explained(tmp_path):
    mock_own(tmp_path, "complex128")
    write(tmp_path, {"own/slepc4py/lib.py": "raise ValueError('numpy.dtype size changed')"})
    assert "pip install 'numpy<2'" in search(tmp_path)
