"""Our own settings in PETSc's options database, checked as input."""

from collections.abc import Sequence

from dos_petsc.errors import InputError
from dos_petsc.runtime.engine import PETSc


def choice(name: str, allowed: Sequence[str], default: str) -> str:
    """The option `-name`, which must be one of `allowed`."""
    value = str(PETSc.Options().getString(name, default))
    if value not in allowed:
        raise InputError(f"-{name} {value}: on this lattice give one of {', '.join(allowed)}")
    return value


def count(name: str, default: int) -> int:
    """The option `-name`, which must be a positive whole number."""
    value = str(PETSc.Options().getString(name, str(default)))
    if not value.isdecimal() or int(value) < 1:
        raise InputError(f"-{name} {value}: give a positive whole number")
    return int(value)
