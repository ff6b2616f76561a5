"""From samples or closed forms to the files of an output folder. Needs no PETSc."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dos_petsc import exact
from dos_petsc.api.combining import MADE_FROM, check_output, origins, read_runs
from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis
from dos_petsc.exact import grand_canonical as exact_grand_canonical
from dos_petsc.io.results import Results, write_results
from dos_petsc.io.runfile import Run, load_run
from dos_petsc.io.store import Samples, read_samples
from dos_petsc.io.store.atomic import explained_write_errors
from dos_petsc.io.store.catalog import SAMPLES
from dos_petsc.io.store.lock import make_folder
from dos_petsc.methods import analysis
from dos_petsc.methods.combining import combine
from dos_petsc.runtime import provenance

PathLike = str | os.PathLike[str]
Source = PathLike | Mapping[str, Any]
Show = Callable[[Results, Analysis | None], None]
"""Is given the results, and the exact ones if there are any, before the report is drawn."""


def analyze(
    directory: PathLike | Iterable[PathLike],
    *others: PathLike,
    output: PathLike | None = None,
    overrides: Sequence[str] = (),
    report: bool = True,
) -> Results:
    """Analyse the samples in an output folder again, and write its results anew.

    Several folders, or a list of them, are combined: they must hold runs of one theory with
    different seeds. The results then go to `output`, and the runs are left as they are.
    `overrides` are as for `--set`, and may change the keys that only the analysis reads.
    """
    first = [directory] if isinstance(directory, str | os.PathLike) else list(directory)
    folders = [Path(one) for one in (*first, *others)]
    return conclude_runs(folders, None if output is None else Path(output), overrides, report)


def solve_exactly(
    source: Source, output: PathLike | None = None, *, report: bool = True
) -> Results:
    """The closed-form results of a run file or dictionary, as the estimator `exact`.

    They exist for free fields and in one dimension. Files are written if `output` is given.
    """
    return conclude_exactly(load_run(source), None if output is None else Path(output), report)


def conclude(
    directory: Path, report: bool, warnings: Sequence[str] = (), show: Show | None = None
) -> Results:
    """Analyse a folder's samples, and write its results and report. `warnings` are added."""
    return _conclude(read_samples(directory), directory, report, warnings, show, {})


def conclude_runs(
    directories: Sequence[Path],
    output: Path | None,
    overrides: Sequence[str],
    report: bool,
    show: Show | None = None,
) -> Results:
    """The same for the samples of several folders together, or with keys changed."""
    folders = [one.parent if one.name == SAMPLES and one.is_file() else one for one in directories]
    if not folders:
        raise InputError("there is nothing to analyse; name the output folder of a run")
    if output is None and len(folders) > 1:
        raise InputError("combined runs need a folder for their results; give one with --output")
    output = output or folders[0]
    in_place = len(folders) == 1 and output.resolve() == folders[0].resolve()
    if not in_place:
        check_output(output)
    runs = read_runs(folders)
    samples, warnings = next(iter(runs.values())), list[str]()
    if overrides or len(runs) > 1:
        samples, warnings = combine(runs, overrides)
    if in_place:
        return _conclude(samples, output, report, warnings, show, {})
    make_folder(output)
    return _conclude(samples, output, report, warnings, show, {MADE_FROM: origins(runs)})


def _conclude(
    samples: Samples,
    directory: Path,
    report: bool,
    warnings: Sequence[str],
    show: Show | None,
    origin: Mapping[str, Any],
) -> Results:
    start = time.monotonic()
    found = analysis.analyze(samples)
    found.warnings = list(dict.fromkeys([*found.warnings, *warnings]))
    facts = {**_provenance(samples, time.monotonic() - start), **origin}
    results = Results(samples.run, found, samples.finished, facts)
    write_results(directory, results)
    closed_form = _closed_form(samples.run, found) if report or show else None
    if show is not None:
        show(results, closed_form)
    if report:
        _write_report(directory, results, samples, closed_form)
    return results


def conclude_exactly(
    run: Run, directory: Path | None, report: bool, show: Show | None = None
) -> Results:
    """Evaluate the closed forms, and write the results if there is a `directory`."""
    check_unsampled(directory)
    results = Results(run, exact.solve(run), provenance={"versions": provenance.versions()})
    return publish(results, None, directory, report, show)


def check_unsampled(directory: Path | None) -> None:
    """Results that come from no samples must not stand beside any."""
    if directory is not None and (directory / SAMPLES).exists():
        raise InputError(
            f"{directory} holds a sampled run, whose results these would replace. "
            "Give another folder with --output."
        )


def publish(
    results: Results,
    closed_form: Analysis | None,
    directory: Path | None,
    report: bool,
    show: Show | None,
) -> Results:
    """Show results that have no samples, and write them if there is a `directory`."""
    if directory is not None:
        make_folder(directory)
        write_results(directory, results)
    if show is not None:
        show(results, closed_form)
    if directory is not None and report:
        _write_report(directory, results, None, closed_form)
    return results


def _closed_form(run: Run, found: Analysis) -> Analysis | None:
    density = found.tables.get("density", {}).get("ffa")
    try:
        if run.grand_canonical is not None and density is not None:  # A pilot chose these edges.
            return exact_grand_canonical.solve(run, edges=np.asarray(density["x"]))
        return exact.solve(run)
    except InputError:
        return None


def _write_report(
    directory: Path, results: Results, samples: Samples | None, closed_form: Analysis | None
) -> None:
    from dos_petsc import report  # Matplotlib is slow to load.

    with explained_write_errors(directory / report.PAGE):
        report.write_report(directory, results.run, results.analysis, samples, closed_form)


def _provenance(samples: Samples, analysis_seconds: float) -> dict[str, Any]:
    """The versions, ranks and options of the last command that sampled, and the total times."""
    sessions = [
        {key: value for key, value in session.items() if key != "warnings"}
        for session in samples.sessions
    ]
    last = sessions[-1] if sessions else {}
    return {
        **{key: last[key] for key in ("versions", "ranks", "solver_options") if key in last},
        "times": {
            "sampling": sum(session["seconds"] for session in sessions),
            "analysis": analysis_seconds,
        },
        "analysis_versions": provenance.versions(),
        "sessions": sessions,
    }
