"""How a ladder, which is several chains that exchange configurations, is stored as one chain.

Its parameters are {"rungs": [those of each chain]}, and each series and entry of its state bears
the prefix of its rung.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

RUNGS = "rungs"
RUNG = "rung"
"""The parameter that gives a chain's place in its ladder, from 0, once the ladder is read."""
COUPLING = "coupling"
"""The parameter that gives a chain's coupling, if the run has a list of them."""


def rungs_of(parameters: Mapping[str, Any]) -> list[Any]:
    """The parameters of each rung. A plain chain is its only one."""
    return list(parameters.get(RUNGS, [parameters]))


def ladder_numbers(chains: Sequence[Mapping[str, Any]]) -> list[int]:
    """Given the parameters of chains as they are read, a number that rungs of one ladder share."""
    return list(accumulate(int(not parameters.get(RUNG)) for parameters in chains))


def with_prefix(entries: Mapping[str, Any], rung: int) -> dict[str, Any]:
    """One rung's series or state, under the names that they have in the ladder."""
    places = ((name.rpartition("/"), value) for name, value in entries.items())
    return {f"{group}{slash}rung{rung}_{name}": value for (group, slash, name), value in places}


def of_rung(entries: Mapping[str, Any], rung: int) -> dict[str, Any]:
    """The inverse of `with_prefix`."""
    prefix = f"rung{rung}_"
    places = ((name.rpartition("/"), value) for name, value in entries.items())
    return {
        f"{group}{slash}{name.removeprefix(prefix)}": value
        for (group, slash, name), value in places
        if name.startswith(prefix)
    }
