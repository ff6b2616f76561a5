"""The one way in which solvers read PETSc's options: each is checked as input."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from dos_petsc.errors import InputError
from dos_petsc.runtime.engine import PETSc, SLEPc


def choice(name: str, allowed: Sequence[str], default: str) -> str:
    """The option `-name`, which must be one of `allowed`."""
    value = str(PETSc.Options().getString(name, default))
    if value not in allowed:
        raise InputError(f"-{name} {value}: give one of {', '.join(allowed)}")
    return value


def count(name: str, default: int) -> int:
    """The option `-name`, which must be a positive whole number."""
    value = str(PETSc.Options().getString(name, str(default)))
    if not value.isdecimal() or int(value) < 1:
        raise InputError(f"-{name} {value}: give a positive whole number")
    return int(value)


def fraction(name: str, default: float) -> float:
    """The option `-name`, which must lie between 0 and 1, as a tolerance does."""
    value = str(PETSc.Options().getString(name, str(default)))
    with suppress(ValueError):
        if 0 < float(value) < 1:
            return float(value)
    raise InputError(f"-{name} {value}: give a number between 0 and 1, such as 1e-6")


def set_from_options(solver: PETSc.KSP | SLEPc.EPS) -> None:
    """Apply the options under the solver's prefix. Collective."""
    try:
        with unwrapped_errors():
            solver.setFromOptions()
    except PETSc.Error as error:
        raise InputError(
            f"PETSc refused an option that starts with -{solver.getOptionsPrefix()}: "
            f"{cause(error)}. -help lists the choices"
        ) from None


@contextmanager
def unwrapped_errors() -> Iterator[None]:
    """Raise what went wrong within a call of PETSc or SLEPc, and not the wrapping of newer ones.

    petsc4py 3.24 raises its own error around a callback's exception, even around a Ctrl-C, and
    slepc4py 3.24 raises a `SystemError` around either.
    """
    try:
        yield
    except (SystemError, PETSc.Error) as error:
        if (inner := unwrapped(error)) is error:
            raise
        raise inner from inner.__cause__


def unwrapped(error: BaseException) -> BaseException:
    """What `unwrapped_errors` raises in place of this, for calls too quick to bear its cost."""
    while isinstance(error, SystemError | PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


def cause(error: Exception) -> str:
    """What a PETSc error says, without its trace."""
    return str(error).splitlines()[-1].split("] ", 1)[-1].rstrip(".")
