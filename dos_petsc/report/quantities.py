"""The names of quantities on an axis, in a caption and in a file name."""

from dos_petsc.io.store import OBSERVABLE_PREFIX
from dos_petsc.report.plot import literal

# The label, in which d is the number of dimensions and s = d − 1, and the words of a caption.
_KNOWN = {
    "ln_z": (r"$\ln\,(Z_N\,/\,Z_0)$", "The canonical partition sum"),
    "free_energy": (r"free energy $f_N$", "The free energy density, −ln(Z_N / Z_0) / V,"),
    "condensate": (r"condensate $\langle\bar\psi\psi\rangle$", "The chiral condensate"),
    "plaquette": ("plaquette", "The plaquette"),
    "auxiliary": (
        "auxiliary field",
        "The auxiliary field (the mean of cos A for Thirring, of σ for Gross–Neveu)",
    ),
    "auxiliary_abs": (r"$|\bar\sigma|$", "The modulus of the mean of σ"),
    "auxiliary_square": (r"$\sigma^2$", "The mean of σ²"),
    "beta": (r"$\beta$", "The coupling β"),
    "coupling": ("coupling", "The coupling"),
    "rectangle": ("rectangle", "The 2 × 1 Wilson loop"),
    "pressure": (
        r"pressure $[p(\mu) - p(0)]\,/\,T^d$",
        "The pressure above that at μ = 0, in units of the temperature T = 1 / N_T,",
    ),
    "number_density": (
        r"number density $n\,/\,T^s$",
        "The density of the net quark number, in units of the temperature T = 1 / N_T,",
    ),
    **{
        f"chi_{k}": (
            rf"susceptibility $\chi_{k}$",
            f"The quark number susceptibility of order {k}, a derivative of p / T^d by μ / T,",
        )
        for k in (2, 4, 6)
    },
    "polyakov_loop": ("|Polyakov loop|", "The modulus of the Polyakov loop"),
    "quark_number": (r"quark number $\langle N\rangle$", "The mean net quark number"),
    "theta": (r"angle $\theta$", "The angle θ"),
    "x": ("imaginary part of the action, $x$", "The imaginary part X of the action"),
}
_SPECIES_PREFIX = "condensate_"
_LONGEST_FILE_NAME = 60


def label(name: str, dim: int = 4) -> str:
    """The label of an axis. A user's observable has `OBSERVABLE_PREFIX`, and keeps its name."""
    if name in _KNOWN:
        text = _KNOWN[name][0].replace("T^d", _power_of_t(dim)).replace("T^s", _power_of_t(dim - 1))
        return text.replace(r"\,/\,T^0", "")
    if name.startswith(_SPECIES_PREFIX):
        species = literal(name.removeprefix(_SPECIES_PREFIX), width=14, lines=1)
        return f"{species} {_KNOWN['condensate'][0]}"
    return literal(name.removeprefix(OBSERVABLE_PREFIX))


def words(name: str) -> str:
    """The quantity as the start of a caption."""
    if name in _KNOWN:
        return _KNOWN[name][1]
    if name.startswith(_SPECIES_PREFIX):
        return f"The chiral condensate of the {name.removeprefix(_SPECIES_PREFIX)} quarks"
    return f"The observable {name.removeprefix(OBSERVABLE_PREFIX)}"


def symbol(coupling: str) -> str:
    """The name of a coupling in plain text."""
    return "β" if coupling == "beta" else coupling


def _power_of_t(power: int) -> str:
    return "T" if power == 1 else f"T^{power}"


def file_name(name: str, number: int) -> str:
    """The name itself if every file system and LaTeX take it, and else its column's number."""
    plain = name.isascii() and name.isidentifier() and len(name) <= _LONGEST_FILE_NAME
    return name if plain else str(number)
