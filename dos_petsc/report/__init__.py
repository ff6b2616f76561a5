"""`report.html` and its figures. Needs no PETSc; call it on one rank."""

import base64
from pathlib import Path

from dos_petsc.estimates import Analysis
from dos_petsc.io.results.files import FIGURES, PAGE, report_files
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import Samples
from dos_petsc.io.store.atomic import explained_write_errors, remove, write_text, written_aside
from dos_petsc.report import page
from dos_petsc.report.chapters import chapters
from dos_petsc.report.findings import Findings
from dos_petsc.report.plot import Plot, render

__all__ = ["PAGE", "write_report"]


def write_report(
    directory: Path,
    run: Run,
    analysis: Analysis,
    samples: Samples | None = None,
    exact: Analysis | None = None,
) -> None:
    """Write the page, which needs no other file, and each of its figures as PDF and PNG."""
    findings = Findings(run, analysis, samples, exact or Analysis())
    figures: dict[str, bytes] = {}

    def publish(plot: Plot) -> str:
        files = render([plot])
        figures.update({f"{plot.name}.{suffix}": content for suffix, content in files.items()})
        return "data:image/png;base64," + base64.b64encode(files["png"]).decode()

    text = page.compose(findings, chapters(findings), publish)
    for name in report_files(directory):
        remove(directory / name)
    # The page goes first: it is the list by which its figures are later removed.
    write_text(directory / PAGE, text)
    for name, content in figures.items():
        with explained_write_errors(directory / FIGURES):
            (directory / FIGURES).mkdir(exist_ok=True)
        with written_aside(directory / FIGURES / name) as aside:
            aside.write_bytes(content)
