"""Series as observables of pyerrors.

pyerrors takes series of one name to be of one Monte Carlo history, and so correlated. A name is
ENSEMBLE|REPLICA. Chains of the same weight are replicas of an ensemble, and the chains of a ladder
share one name, since they exchange configurations.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.io.extras import optional
from dos_petsc.io.runfile import Run
from dos_petsc.io.store.ladders import RUNG, ladder_numbers

FEWEST_SAMPLES = 5  # pyerrors takes no fewer
Series = Mapping[str, NDArray[Any]]


def to_observable(
    run: Run,
    stage: str,
    chains: Sequence[tuple[Mapping[str, Any], Series]],
    name: str,
    chosen: Sequence[int],
) -> Any:
    """The series `name` of the `chosen` of a stage's chains, each its parameters and its series."""
    pyerrors = optional("pyerrors")
    if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(range(len(chains))):
        raise InputError(f"chains = {list(chosen)}: name some of 0 to {len(chains) - 1}, each once")
    if run.model.is_stored:  # Each file is a chain of one step.
        files = [chains[number][1] for number in sorted(chosen)]
        numbers = [n + 1 for n, one in zip(sorted(chosen), files, strict=True) if name in one]
        joined = {name: np.array([one[name][0] for one in files if name in one])}
        values = _values(joined if numbers else files[0], name)
        replicas = {_ensemble(run, stage, {}): (values, numbers)}
    else:
        if len({_text(chains[number][0]) for number in chosen}) > 1:
            raise InputError(
                "these chains sample different weights, so they are no replicas of one ensemble. "
                f"Choose some with equal parameters from .stages[{stage!r}], as in chains=[0]"
            )
        ladders, replicas = ladder_numbers([parameters for parameters, _ in chains]), {}
        for number in chosen:
            parameters, series = chains[number]
            ensemble = _ensemble(run, stage, chains[number - parameters.get(RUNG, 0)][0])
            replica = f"{ensemble}|r{ladders[number] - 1}"
            replicas[replica] = _values(series, name), _configurations(series, name)

    def observable(part: Any) -> Any:
        samples = [part(values).astype(float) for values, _ in replicas.values()]
        return pyerrors.Obs(samples, list(replicas), [numbers for _, numbers in replicas.values()])

    if any(np.iscomplexobj(values) for values, _ in replicas.values()):
        return pyerrors.CObs(observable(np.real), observable(np.imag))
    return observable(np.real)


def _values(series: Series, name: str) -> NDArray[Any]:
    if name not in series:
        raise InputError(
            f"there is no series {name!r}; the chain has: {', '.join(series) or 'none'}"
        )
    values = series[name]
    if values.size != len(values) or "log_weight" in series:
        raise InputError(
            f"{name!r} has several numbers in each step, and so is no Monte Carlo history; "
            "take it from the chain's .series"
        )
    if len(values) < FEWEST_SAMPLES:
        raise InputError(f"{name!r} has {len(values)} samples, and pyerrors needs {FEWEST_SAMPLES}")
    return values.ravel()


def _configurations(series: Series, name: str) -> list[int]:
    """Measured steps count from 1. A series that an earlier version lacked has only the last."""
    if name.startswith("spectral_"):
        return [int(index) + 1 for index in series["spectral_index"][-len(series[name]) :]]
    steps = max(map(len, series.values()))
    return list(range(steps - len(series[name]) + 1, steps + 1))


def _ensemble(run: Run, stage: str, parameters: Mapping[str, Any]) -> str:
    """A name that differs between runs, and stays when one is extended."""
    tables = run.as_dict()
    tables.pop("petsc", None)
    for key in ("measurements", "chains", "max_n", "save_every", "save_format"):
        tables[run.method].pop(key, None)
    return f"dos_{zlib.crc32(_text([tables, stage, _text(parameters)]).encode()):08x}"


def _text(facts: Any) -> str:
    """Equal for chains that differ only in their number."""
    if isinstance(facts, Mapping):
        facts = {key: value for key, value in facts.items() if key != "chain"}
    return json.dumps(facts, sort_keys=True)
