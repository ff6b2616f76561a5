"""Writing and reading the result files of an output folder."""

import json
import os
import re
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.results import csv_text, document
from dos_petsc.io.results.model import Results
from dos_petsc.io.store.atomic import remove, written_aside

RESULTS = "results.json"
COVARIANCES = "covariances.npz"
PAGE = "report.html"
FIGURES = "figures"
_FIGURE_LINK = re.compile(rf'<a href="({FIGURES}/\w+\.(?:pdf|png))">'.encode())


def write_results(directory: Path, results: Results) -> None:
    """Replace the result files, `results.json` last, and remove what the old ones leave behind.

    All are written before any is replaced, so that a full disk leaves no mixture of old and new.
    """
    analysis = results.analysis
    tables = {name: csv_text.table_csv(one) for name, one in analysis.tables.items() if one}
    tables |= {name: csv_text.summary_csv(one) for name, one in analysis.summaries.items()}
    texts = {RESULTS: json.dumps(document.to_document(results), indent=1, allow_nan=False) + "\n"}
    texts |= {f"{section}.csv": text for section, text in tables.items()}
    matrices: dict[str, Any] = {"format": document.FORMAT, **document.covariances(analysis)}
    with ExitStack() as renames:
        for name, text in texts.items():
            aside = renames.enter_context(written_aside(directory / name))
            aside.write_bytes(text.encode("utf-8", "backslashreplace"))
        with renames.enter_context(written_aside(directory / COVARIANCES)).open("wb") as file:
            np.savez_compressed(file, **matrices)
        for name in _result_files(directory):
            if name not in texts and name != COVARIANCES:
                remove(directory / name)
    _remove_if_empty(directory / FIGURES)


def report_files(directory: Path) -> list[str]:
    """The figures that the report links to, then its page. Any other figure is the user's."""
    with suppress(OSError):
        links = _FIGURE_LINK.findall((directory / PAGE).read_bytes())
        return [*(name.decode() for name in links), PAGE]
    return []


def _result_files(directory: Path) -> list[str]:
    """The names of all result files in a folder, each before any file that lists it."""
    tables = []
    with suppress(InputError):
        sections = document.sections(_read_document(directory / RESULTS))
        tables = [f"{section}.csv" for section in sections if section.isidentifier()]
    return [*report_files(directory), *tables, COVARIANCES, RESULTS]


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def load_results(directory: str | os.PathLike[str]) -> Results:
    """The results in an output folder, with their errors and covariances. Needs no PETSc."""
    path = Path(directory)
    if not path.is_file():
        path /= RESULTS
    content = _read_document(path)
    try:
        with np.load(path.with_name(COVARIANCES)) as file:
            matrices = dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        matrices = {}
    try:
        return document.from_document(content, matrices)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). `analyze` writes it anew.") from error


def _read_document(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"cannot read {path}: {reason}. `dos-petsc analyze` writes it from a run's samples."
        ) from error
    if not isinstance(content, dict) or content.get("format") != document.FORMAT:
        raise InputError(f"{path} does not hold results of dos-petsc in format {document.FORMAT}.")
    return content
