"""Writing and reading the result files of an output folder."""

import json
import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.results import csv_text, document
from dos_petsc.io.results.model import Results
from dos_petsc.io.store.atomic import write_text, written_aside

RESULTS = "results.json"
COVARIANCES = "covariances.npz"


def write_results(directory: Path, results: Results) -> None:
    """Replace each file whole, and `results.json` last."""
    analysis = results.analysis
    texts = {name: csv_text.table_csv(one) for name, one in analysis.tables.items() if one}
    texts |= {name: csv_text.summary_csv(one) for name, one in analysis.summaries.items()}
    for section, text in texts.items():
        write_text(directory / f"{section}.csv", text)
    with suppress(InputError):
        for section in document.sections(_read_document(directory / RESULTS)):
            if section not in texts and section.isidentifier():
                (directory / f"{section}.csv").unlink(missing_ok=True)
    matrices: dict[str, Any] = {"format": document.FORMAT, **document.covariances(analysis)}
    with written_aside(directory / COVARIANCES) as aside, aside.open("wb") as file:
        np.savez_compressed(file, **matrices)
    text = json.dumps(document.to_document(results), indent=1, allow_nan=False)
    write_text(directory / RESULTS, text + "\n")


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
