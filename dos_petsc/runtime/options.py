"""PETSc's options: the command line, a run file's defaults below it, and which nothing used.

Importing this module starts nothing, and neither does `set_arguments`. The rest starts the engine.
"""

import ctypes
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from dos_petsc.runtime import command_line

# PETSc looks at these only as it ends, which is after `unused` is asked.
_READ_AT_EXIT = re.compile(
    r"log_view.*|options_(left|view)|memory_view|malloc_(dump|view)|citations|objects_dump"
)
# These take a viewer for their value, so "false" would be an error: absent, they are off.
_VIEWERS = re.compile(r"(^|_)(view|monitor|converged_reason)(_|$)")

_defaults: list[str] = []


def set_arguments(words: Sequence[str]) -> None:
    """Give PETSc its command line, without the program's name.

    Call it before the engine starts: options such as -log_view are read only then.
    """
    command_line.WORDS[:] = words
    if "dos_petsc.runtime.engine" in sys.modules:
        quoted = (f'"{word}"' if " " in word else word for word in words)
        _petsc().Options().insertString(" ".join(quoted))


def arguments() -> list[str]:
    """What `set_arguments` was last given."""
    return list(command_line.WORDS)


def apply_defaults(table: Mapping[str, str]) -> None:
    """Set those options of a run file's [petsc] table that the user has not set already.

    The defaults of an earlier call are withdrawn first, so that one run does not leak into the
    next. Names have no dash; "true" and "" both give an option with no value.
    """
    database = _petsc().Options()
    while _defaults:
        database.delValue(_defaults.pop())
    # Asking PETSc whether it has a name would mark that name as used.
    taken = {name.lower() for name in database.getAll()}
    for name, value in table.items():
        if name.lower() in taken or (value == "false" and _VIEWERS.search(name)):
            continue
        database.setValue(name, None if value in ("", "true") else value)
        _defaults.append(name)
    if "log_view" in _defaults:
        _petsc().Log.begin()


def in_effect() -> dict[str, str]:
    """Every option, named without its dash. One that has no value maps to ""."""
    return {name: value or "" for name, value in sorted(_petsc().Options().getAll().items())}


def unused(comm: Any = None) -> list[str]:
    """The options, with their dash, that nothing has read on this rank.

    Given an mpi4py communicator it is collective, and lists those that none of its ranks has read.
    """
    # petsc4py 3.18 does not wrap this query.
    was_used = ctypes.CDLL(_petsc().__file__).PetscOptionsUsed
    left = set()
    for name in in_effect():
        used = ctypes.c_int(0)
        was_used(None, name.encode(), ctypes.byref(used))
        if not used.value and not _READ_AT_EXIT.fullmatch(name):
            left.add(name)
    if comm is not None:
        left.intersection_update(*comm.allgather(left))
    return [f"-{name}" for name in sorted(left)]


def _petsc() -> Any:
    from dos_petsc.runtime.engine import PETSc

    return PETSc
