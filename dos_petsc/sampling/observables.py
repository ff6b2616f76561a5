"""Users' own observables, measured wherever a chain measures its plaquette."""

import keyword
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import OBSERVABLE_PREFIX
from dos_petsc.sampling.chain import Arrays, Chain

if TYPE_CHECKING:
    from dos_petsc.lattice.gauge import GaugeField

Observables = Mapping[str, Callable[["GaugeField"], float]]
"""By name, real functions of the links. Each is called on all ranks that share the lattice."""

_TAKEN = frozenset(
    [
        "n",
        "x",
        "mu",
        "ln_z",
        "ln_rho",
        "free_energy",
        "condensate",
        "plaquette",
        "quark_number",
        "phase",
        "estimator",
        "polyakov_loop_abs",
    ]
)


def check_observables(observables: Observables, run: Run) -> None:
    """Refuse, before any work, what could not be measured or would hide one of our columns."""
    for name, function in observables.items():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"observable {name!r}: use a name such as 'wilson_loop_2x2'")
        if name in _TAKEN or name.endswith(("_error", "_systematic")):
            raise InputError(f"observable {name!r}: the results use that name. Choose another.")
        if not callable(function):
            raise InputError(f"observable {name!r} must be a function of a GaugeField")
    if observables and run.gauge.field == "free":
        raise InputError(
            'observables are functions of the links, which gauge.field = "free" holds fixed. '
            "Leave them out, or use dynamic links."
        )


def observed(chain: Chain, observables: Observables) -> Chain:
    """The same chain, measuring these too on its attribute `field`."""
    return _Observed(chain, observables) if observables else chain


class _Observed:
    def __init__(self, chain: Any, observables: Observables) -> None:
        self._chain = chain
        self._observables = observables

    def step(self, index: int) -> Mapping[str, Any]:
        row = dict(self._chain.step(index))
        if "plaquette" in row and hasattr(self._chain, "field"):
            for name, function in self._observables.items():
                row[OBSERVABLE_PREFIX + name] = _measure(name, function, self._chain.field)
        return row

    def state(self) -> Arrays:
        state: Arrays = self._chain.state()
        return state

    def restore(self, state: Arrays) -> None:
        self._chain.restore(state)

    def close(self) -> None:
        self._chain.close()


def _measure(name: str, function: Callable[["GaugeField"], float], field: "GaugeField") -> float:
    version = field.version
    result = function(field)
    if field.version != version:
        raise InputError(
            f"observable {name!r} changed the links of the chain. Let it work on a copy: "
            "GaugeField(field.lattice, field.links)."
        )
    value = np.asarray(result)
    if value.ndim > 0 or value.dtype.kind not in "fiub" or not np.isfinite(value):
        raise InputError(f"observable {name!r} must give one finite real number, not {result!r}")
    return float(value)
