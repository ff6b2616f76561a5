"""Users' own observables, measured wherever a chain measures its own."""

import keyword
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.fields.contract import Field
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import OBSERVABLE_PREFIX
from dos_petsc.io.store.samples import MEASURED
from dos_petsc.runner.chain import Arrays, Chain
from dos_petsc.runner.ladder import Ladder

Observables = Mapping[str, Callable[[Any], float]]
"""By name, real functions of the field. Each is called on all ranks that share the lattice."""

# Other columns of the results, such as `pressure`, give way to a user's observable of their name.
_RESERVED = {"estimator", "n", "x", "mu", "ln_z", "ln_rho", "free_energy", "quark_number", "phase"}
_RESERVED |= {"condensate", "plaquette", "polyakov_loop_abs"}


def guarded(observables: Observables, run: Run) -> Observables:
    """The same functions, with checks of what they give. Refuses a bad name at once."""
    model = run.model
    taken = {*_RESERVED, *model.condensates, *model.action_observables}
    if model.couplings is not None and run.report_couplings is not None:
        taken.add(model.couplings.name)
    for name, function in observables.items():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"observable {name!r}: use a name such as 'wilson_loop_2x2'")
        if name in taken or name.endswith(("_error", "_systematic")):
            raise InputError(f"observable {name!r}: the results use that name. Choose another.")
        if not callable(function):
            raise InputError(
                f"observable {name!r} must be a function of the field, such as a GaugeField"
            )
    if observables and model.is_free:
        raise InputError(
            'observables are functions of the links, which gauge.field = "free" holds fixed. '
            "Leave them out, or use dynamic links."
        )
    return {name: _Guarded(name, function, run.method) for name, function in observables.items()}


def observed(chain: Chain, observables: Observables) -> Chain:
    """The same chain, measuring these too on its attribute `field`."""
    if isinstance(chain, Ladder):
        chain.chains = [observed(rung, observables) for rung in chain.chains]
        return chain
    return _Observed(chain, observables) if observables else chain


class _Observed:
    def __init__(self, chain: Any, observables: Observables) -> None:
        self._chain = chain
        self._observables = observables

    def step(self, index: int) -> Mapping[str, Any]:
        row = dict(self._chain.step(index))
        if row.keys() & MEASURED and hasattr(self._chain, "field"):
            for name, function in self._observables.items():
                row[OBSERVABLE_PREFIX + name] = function(self._chain.field)
        return row

    def state(self) -> Arrays:
        state: Arrays = self._chain.state()
        return state

    def restore(self, state: Arrays) -> None:
        self._chain.restore(state)

    def close(self) -> None:
        self._chain.close()


class _Guarded:
    """A user's function, checked to be real, to leave the field alone and to be symmetric."""

    def __init__(self, name: str, function: Callable[[Any], float], method: str) -> None:
        self._name = name
        self._function = function
        self._method = method
        self._symmetric = method == "ensemble"

    def __call__(self, field: Field) -> float:
        value = self._measure(field)
        if not self._symmetric:
            self._check_symmetries(field, value)
            self._symmetric = True
        return value

    def _measure(self, field: Field) -> float:
        version = field.version
        result = self._function(field)
        if field.version != version:
            raise InputError(
                f"observable {self._name!r} changed the field of the chain. Let it work on a "
                "copy, such as type(field)(field.lattice, field.links)."
            )
        value = np.asarray(result)
        if value.ndim > 0 or value.dtype.kind not in "fiub" or not np.isfinite(value):
            raise InputError(
                f"observable {self._name!r} must give one finite real number, not {result!r}"
            )
        return float(value)

    def _check_symmetries(self, field: Field, value: float) -> None:
        """Require O[U*] = O[U], and for [canonical] invariance under the centre too.

        [canonical] and [grand_canonical] sample only θ ≥ 0 or X ≥ 0, and take the rest from
        charge conjugation. [canonical] also relies on the centre symmetry.
        """
        lattice = field.lattice
        for change, image in field._images(centre=self._method == "canonical").items():
            other = self._measure(image)
            if lattice.sum(int(not np.isclose(other, value, rtol=1e-6, atol=1e-12))):
                raise InputError(
                    f"observable {self._name!r} changes under {change}, from {value:g} to "
                    f"{other:g}, so [{self._method}] would get its mean wrong. Measure something "
                    "invariant, such as the modulus of a loop of links, or use [ensemble]."
                )
