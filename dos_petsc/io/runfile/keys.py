"""Names of tables and keys: their other spellings, and what an unknown one may have meant."""

from collections.abc import Mapping
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.io.runfile.schema import TABLES, Quark
from dos_petsc.io.runfile.values import listed, nearest, plain_word, scalar

KEYS: dict[str, list[str]] = {name: list(table.model_fields) for name, table in TABLES.items()}
KEYS["lattice"].append("mesh")
KEYS[""] = ["seed", *TABLES, "petsc"]
QUARKS = "fermions.quarks"
KEYS[QUARKS] = list(Quark.model_fields)

SPELLINGS = {
    "flavours": "flavors",
    "thermalisation": "thermalization",
    "grandcanonical": "grand_canonical",
    "β": "beta",
    "θ": "theta",
    "μ": "mu",
}
# Words of other codes. They are only suggested, since their conventions may differ from ours.
SYNONYMS = {
    "m": "mass",
    "nf": "flavors",
    "size": "shape",
    "dims": "shape",
    "extents": "shape",
    "warms": "thermalization",
    "trajectories": "measurements",
    "samples": "measurements",
    "tau": "length",
    "n_max": "max_n",
    "nmax": "max_n",
    "rho": "stout_rho",
    "species": "quarks",
}


def known_key(written: object, table: str = "") -> str:
    """The schema's name for a key of `table` (the top level if empty) as someone wrote it."""
    key = plain_word(str(written), "_")
    key = SPELLINGS.get(key, key)
    if key not in KEYS[table]:
        name = f"{table}.{written}" if table else str(written)
        raise InputError(f"unknown key {name!r}; {_advice(SYNONYMS.get(key, key), table)}")
    return key


def _advice(key: str, table: str) -> str:
    if table == QUARKS:
        if key in KEYS["fermions"] and key != "flavors" and key not in KEYS[table]:
            return f"{key} belongs under [fermions], above the first [[{QUARKS}]]"
        guess = "count" if key == "flavors" else nearest(key, KEYS[table])
        return f"did you mean {guess!r}?" if guess else f"a quark has {', '.join(KEYS[table])}"
    homes = [home for home, keys in KEYS.items() if key in keys]
    if homes == [QUARKS]:
        return f"{key} belongs to each of the quarks in {QUARKS}"
    homes = [home for home in homes if home != QUARKS]
    if table in homes:
        return f"did you mean {key!r}?"
    if homes == [""]:
        if key == "seed":
            return "seed belongs at the top of the file, before the first table"
        return f"[{key}] is a table of its own"
    if homes:
        return f"{key} belongs under " + " or ".join(f"[{home}]" for home in homes)
    if guess := nearest(key, KEYS[table]):
        return f"did you mean {guess!r}?"
    if guess := nearest(key, (name for keys in KEYS.values() for name in keys)):
        return f"did you mean {guess!r}? {_advice(guess, table)}"
    return f"{f'[{table}]' if table else 'the top level'} takes {', '.join(KEYS[table])}"


def with_known_keys(written: Mapping[Any, Any], table: str = "") -> dict[str, Any]:
    """A copy of a run's tables under the schema's names. A value of None counts as absent."""
    known: dict[str, Any] = {}
    spelt: dict[str, object] = {}
    for name, value in written.items():
        key = known_key(name, table)
        if key in spelt:
            where = f"{table}.{key}" if table else key
            raise InputError(f"{where} is given twice, as {spelt[key]!r} and {name!r}; keep one")
        spelt[key] = name
        if value is None:
            continue
        if not table and key != "seed":
            if not isinstance(value, Mapping):
                raise InputError(f"{key} must be a table: write [{key}], and its keys below that")
            value = dict(value) if key == "petsc" else with_known_keys(value, key)
        known[key] = with_known_quarks(value) if key == "quarks" else scalar(value)
    return known


def with_known_quarks(written: Any) -> list[dict[str, Any]]:
    """A copy of `fermions.quarks` under the schema's names."""
    quarks = listed(written)
    by_name = isinstance(written, Mapping) and any(isinstance(v, Mapping) for v in written.values())
    if by_name or not quarks or not all(isinstance(quark, Mapping) for quark in quarks):
        raise InputError(
            f'{QUARKS} must be a list such as [{{ name = "light", mass = 0.1, count = 2 }}], or '
            f"a table [[{QUARKS}]] with these keys for each quark"
        )
    return [with_known_keys(quark, QUARKS) for quark in quarks]
