"""From another program's table of the quark number to an output folder. Needs no PETSc."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from dos_petsc import exact
from dos_petsc.api.concluding import Show, check_unsampled, publish
from dos_petsc.errors import InputError
from dos_petsc.io.number_table import read_number_table
from dos_petsc.io.results import Results
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical.estimators.number.table.analysis import analyze
from dos_petsc.methods.canonical.estimators.number.table.conventions import Conventions
from dos_petsc.methods.canonical.estimators.number.table.points import to_points
from dos_petsc.runtime import provenance


def fit_table(
    run: Run,
    path: Path,
    conventions: Conventions,
    columns: Sequence[str] = (),
    series: bool = False,
    directory: Path | None = None,
    report: bool = True,
    show: Show | None = None,
) -> Results:
    """`run` states the theory, `max_n` and `mu`. Files are written if there is a `directory`."""
    if run.canonical is None:
        raise InputError(f"a table needs [canonical] in the run file, and not [{run.method}]")
    if (couplings := run.model.couplings) is not None and couplings.listed:
        raise InputError(f"a table is of one coupling; give one {couplings.key}, and no list")
    if run.canonical.report_beta is not None:
        raise InputError("a table cannot be reweighted in beta; remove canonical.report_beta")
    canonical = run.canonical.model_copy(update={"estimators": ("number",)})
    run = run.model_copy(update={"canonical": canonical})
    check_unsampled(directory)
    try:
        table = read_number_table(path, columns, series)
        found = analyze(run, to_points(table, conventions, run.model))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    source = {"file": str(path.resolve()), "columns": table.headings, "rows": len(table.mu)}
    facts = {"versions": provenance.versions(), "table": source | asdict(conventions)}
    results, closed_form = Results(run, found, provenance=facts), None
    with suppress(InputError):
        closed_form = exact.solve(run)
    return publish(results, closed_form, directory, report, show)
