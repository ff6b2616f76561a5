"""Rewrite the tables of keys in docs/run-file.md from the schema: ./dos python docs/site/keys.py"""

import ast
import inspect
import itertools
import json
from pathlib import Path

from pydantic.fields import FieldInfo

from dos_petsc.io.runfile.schema import TABLES, BaseTable, Quark

PAGE = Path(__file__).parents[1] / "run-file.md"
BEGIN = "<!-- Generated from dos_petsc/io/runfile/schema.py by docs/site/keys.py. -->"
END = "<!-- End of the generated part. -->"


def descriptions(table: type[BaseTable]) -> dict[str, str]:
    """The docstring below each key, which Python does not keep."""
    body = ast.parse(inspect.getsource(table)).body[0].body
    return {
        key.target.id: inspect.cleandoc(below.value.value)
        for key, below in itertools.pairwise(body)
        if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "none" if field.default in (None, ()) else f"`{json.dumps(field.default)}`"


def section(table: type[BaseTable]) -> str:
    lines = [
        f"### {inspect.getdoc(table)}",
        "",
        "| Key | Default | Meaning |",
        "| --- | --- | --- |",
    ]
    described = descriptions(table)
    for key, field in table.model_fields.items():
        meaning, _, stated = described[key].partition("\nDefault: ")
        lines.append(f"| `{key}` | {stated or default(field)} | {' '.join(meaning.split())} |")
    return "\n".join(lines)


def regenerated(page: str) -> str:
    """The page with the schema's present tables between its two marks."""
    tables = list(TABLES.values())
    tables.insert(tables.index(TABLES["fermions"]) + 1, Quark)
    before, after = page[: page.index(BEGIN)], page[page.index(END) :]
    return before + "\n\n".join([BEGIN, *map(section, tables), after])


if __name__ == "__main__":
    PAGE.write_text(regenerated(PAGE.read_text("utf-8")), "utf-8")
