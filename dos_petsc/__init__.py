"""Lattice QCD at finite density by the density of states, on PETSc.

The names in `__all__` are the public API. Each is imported when first used, so that importing
the package is quick, reads no command line and starts no PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dos_petsc.runtime.provenance import VERSION as __version__

_HOMES = {
    "run": "api.running",
    "analyze": "api.concluding",
    "solve_exactly": "api.concluding",
    "load_results": "io.results",
    "Results": "io.results",
    "read_samples": "io.store",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
