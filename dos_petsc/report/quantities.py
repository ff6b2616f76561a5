"""The names of quantities on an axis, in a caption and in a file name."""

from dos_petsc.io.store import OBSERVABLE_PREFIX
from dos_petsc.report.plot import literal

_KNOWN = {
    "ln_z": (r"$\ln\,(Z_N\,/\,Z_0)$", "The canonical partition sum"),
    "free_energy": (r"free energy $f_N$", "The free energy density, −ln(Z_N / Z_0) / V,"),
    "condensate": (r"condensate $\langle\bar\psi\psi\rangle$", "The chiral condensate"),
    "plaquette": ("plaquette", "The plaquette"),
    "polyakov_loop": ("|Polyakov loop|", "The modulus of the Polyakov loop"),
    "quark_number": (r"quark number $\langle N\rangle$", "The mean net quark number"),
    "theta": (r"angle $\theta$", "The angle θ"),
    "x": ("imaginary part of the action, $x$", "The imaginary part X of the action"),
}
_LONGEST_FILE_NAME = 60


def label(name: str) -> str:
    """For an axis. A name that is not known is a user's, and stands as it is."""
    return _KNOWN[name][0] if name in _KNOWN else literal(name.removeprefix(OBSERVABLE_PREFIX))


def words(name: str) -> str:
    """The start of a sentence."""
    if name in _KNOWN:
        return _KNOWN[name][1]
    return f"The observable {name.removeprefix(OBSERVABLE_PREFIX)}"


def file_name(name: str, number: int) -> str:
    """The name itself if every file system and LaTeX take it, and else its column's number."""
    plain = name.isascii() and name.isidentifier() and len(name) <= _LONGEST_FILE_NAME
    return name if plain else str(number)
