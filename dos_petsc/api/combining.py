"""The folders of an analysis that reads some runs and writes elsewhere."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.io.results.files import COVARIANCES, FIGURES, PAGE, RESULTS
from dos_petsc.io.store import Samples, read_samples
from dos_petsc.io.store.catalog import PARTS, SAMPLES

MADE_FROM = "made_from"
"""The entry of the provenance that lists the runs."""


def read_runs(directories: Sequence[Path]) -> dict[str, Samples]:
    """The samples in each folder, by its name as it was given."""
    seen: dict[Path, Path] = {}
    for directory in directories:
        if (real := directory.resolve()) in seen:
            raise InputError(
                f"{seen[real]} and {directory} are the same folder, with the same random numbers. "
                "Name each run once."
            )
        seen[real] = directory
        if not (directory / SAMPLES).exists() and _is_combination(directory):
            raise InputError(
                f"{directory} holds results that were made from other folders, and no {SAMPLES}. "
                f"Name those, which its {RESULTS} lists under provenance.{MADE_FROM}."
            )
    return {str(directory): read_samples(directory) for directory in directories}


def check_output(output: Path) -> None:
    """Refuse a folder in which anything would be replaced, but for an earlier such analysis."""
    if (output / SAMPLES).exists() or (output / PARTS).exists():
        raise InputError(
            f"{output} holds a sampled run, whose results these would replace. Give another folder "
            "with --output."
        )
    if _is_combination(output):
        return
    for pattern in (RESULTS, COVARIANCES, PAGE, "*.csv", f"{FIGURES}/*"):
        for path in output.glob(pattern):
            raise InputError(
                f"{output} holds {path.relative_to(output)}, which the results could replace. "
                "Give another folder with --output."
            )


def origins(runs: Mapping[str, Samples]) -> list[dict[str, Any]]:
    """What results were made from: each folder, its run file, and how far it had come."""
    return [
        {
            "directory": str(Path(name).resolve()),
            "finished": samples.finished,
            "steps": sum(chain.steps for chains in samples.stages.values() for chain in chains),
            "run": samples.run.as_dict(),
        }
        for name, samples in runs.items()
    ]


def _is_combination(directory: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError):
        return MADE_FROM in json.loads((directory / RESULTS).read_bytes())["provenance"]
    return False
