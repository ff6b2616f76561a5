"""From a run file, or the same tables in Python, to a checked `Run`."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import four_fermi, limits, text, values
from dos_petsc.io.runfile.keys import QUARKS, known_key, with_known_keys, with_known_quarks
from dos_petsc.io.runfile.run import Run

PATH_KEYS = (("lattice", "mesh"), ("gauge", "start"), ("gauge", "files"))
EXAMPLES = {
    "lattice.shape": 'shape = [4, 4] or mesh = "FILE" under [lattice]',
    "name": 'one such as name = "light"',
    "count": "the number of continuum flavours, such as count = 2",
    "gauge": '[gauge] with field = "free", or with field = "dynamic" and beta; or [four_fermi]',
    "four_fermi.model": 'model = "thirring" or "gross-neveu" under [four_fermi]',
    "four_fermi.coupling": "coupling = 0.5 under [four_fermi]",
    "grand_canonical.mu": "mu = 0.1 under [grand_canonical]",
}
BOUNDS = {"gt": "greater than", "ge": "at least", "le": "at most"}


def load_run(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Run:
    """Read and check a run, after changing the keys in `overrides` (each `table.key=VALUE`).

    Paths in a file are relative to that file, and those in a mapping to the working directory.
    Only the run file and its mesh are opened. Any fault is an `InputError` that names the key.
    """
    name = "run" if isinstance(source, Mapping) else os.fspath(source)
    folder = "" if isinstance(source, Mapping) else str(Path(name).parent)
    with _blame(name):
        written = source if isinstance(source, Mapping) else text.read_tables(Path(source))
        if not written:
            raise InputError("is empty; `dos-petsc examples` lists run files to start from")
        tables: dict[str, Any] = {"lattice": {}, "fermions": {}, **with_known_keys(written)}
        for table, key in PATH_KEYS:
            _anchor(tables.get(table, {}), key, folder)
    for override in overrides:
        with _blame(f"--set {override}"):
            _apply(tables, override, folder)
    with _blame(f"{name} (with --set)" if overrides else name):
        _read_mesh(tables["lattice"])
        four_fermi.stand_in_for_gauge(tables)
        try:
            return limits.complete(Run.model_validate(tables))
        except ValidationError as error:
            raise InputError("; ".join(_explain(one, tables) for one in error.errors())) from None


@contextmanager
def _blame(culprit: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None
    except RecursionError:
        raise InputError(f"{culprit}: its tables are too deeply nested") from None


def _anchor(table: dict[str, Any], key: str, folder: str) -> None:
    """Make a path absolute. What is no path is left for the schema to refuse."""
    try:
        path = values.start(table.get(key)) if key == "start" else values.path(table.get(key))
    except InputError:
        return
    if key != "start" or path not in ("cold", "hot"):
        # The real path, so that ".." leads where it would in a shell.
        folder = os.path.realpath(folder)
        folder = glob.escape(folder) if key == "files" else folder
        with suppress(RuntimeError):  # If there is no such user, the ~ is part of the name.
            path = str(Path(path).expanduser())
        table[key] = os.path.normpath(Path(folder, path))


def _apply(tables: dict[str, Any], override: str, folder: str) -> None:
    name, equals, written = override.partition("=")
    if not equals or not written.strip():
        raise InputError("write table.key=VALUE, such as fermions.mass=0.2")
    head, dot, tail = name.partition(".")
    table, value = known_key(head), text.parse_value(written)
    if table == "seed" and not dot:
        tables["seed"] = value
        return
    if table == "seed" or not dot:
        raise InputError("write seed=VALUE or table.key=VALUE, such as fermions.mass=0.2")
    if table == "petsc":
        options = values.petsc_options(tables.get("petsc", {}))
        tables["petsc"] = options | values.petsc_options({tail.replace(".", "_"): value})
        return
    tail, dot, rest = tail.partition(".")
    key, keys = known_key(tail, table), tables.setdefault(table, {})
    if dot:
        if key != "quarks":
            raise InputError(f"{table}.{key} is a value, and has no key {rest!r}")
        _apply_to_quark(keys.get(key, []), rest, value)
        return
    if key == "quarks":
        value = with_known_quarks(value)
    if key in ("shape", "mesh"):
        keys.pop("mesh" if key == "shape" else "shape", None)
    keys[key] = value
    if (table, key) in PATH_KEYS:
        # A path typed in a shell is usually relative to the shell, so look there first.
        keys[key] = value = value if isinstance(value, str) else written.strip()
        pattern = value if key == "files" else glob.escape(value)
        here = value.isprintable() and any(glob.iglob(pattern))  # noqa: PTH207
        _anchor(keys, key, "" if here else folder)


def _apply_to_quark(quarks: list[dict[str, Any]], place: str, value: Any) -> None:
    name, dot, key = place.partition(".")
    if not dot:
        raise InputError(f"write {QUARKS}.NAME.KEY=VALUE, such as {QUARKS}.light.mass=0.03")
    names = [quark.get("name") for quark in quarks]
    if name not in names:
        known = f"its names are {', '.join(map(str, names))}" if names else "the run file has none"
        raise InputError(f"{QUARKS} has no {name!r}; {known}")
    quarks[names.index(name)][known_key(key, QUARKS)] = value


def _read_mesh(lattice: dict[str, Any]) -> None:
    if "mesh" not in lattice:
        return
    if "shape" in lattice:
        raise InputError("lattice.shape and lattice.mesh are both given; keep one")
    with _blame("lattice.mesh"):
        path = values.path(lattice.pop("mesh"))
    with _blame(f"lattice.mesh: {path}"):
        mesh = {key.lower(): value for key, value in text.read_tables(Path(path)).items()}
        if list(mesh) == ["lattice"] and isinstance(mesh["lattice"], dict):
            mesh = mesh["lattice"]
        mesh = with_known_keys(mesh, "lattice")
        if list(mesh) != ["shape"]:
            raise InputError("a mesh holds one key, such as shape = [4, 4]")
        with _blame("shape"):
            lattice["shape"] = values.parse_shape(mesh["shape"])


def _explain(error: Mapping[str, Any], tables: Mapping[str, Any]) -> str:
    """One of pydantic's findings, in the run file's terms."""
    place = error["loc"]
    key = example = ".".join(map(str, place[:2]))
    if key == QUARKS and len(place) > 3:
        name, example = tables["fermions"]["quarks"][place[2]].get("name"), place[3]
        named = example != "name" and isinstance(name, str) and name.isidentifier()
        key += f".{name}.{example}" if named else f"[{place[2]}].{example}"
    if error["type"] == "missing":
        return f"{key} is missing; add {EXAMPLES[example]}"
    context = error.get("ctx", {})
    cause = str(context.get("error", error["msg"]))
    for bound, words in BOUNDS.items():
        if bound in context:
            cause = f"must be {words} {values.in_full(context[bound])}"
    try:
        shown = repr(error["input"])
    except ValueError:  # An integer with more digits than Python prints.
        shown = "…"
    return f"{key} = {shown if len(shown) <= 60 else shown[:59] + '…'}: {cause}"
