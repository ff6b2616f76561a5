"""`report.html` and its figures. Needs no PETSc; call it on one rank."""

import base64
import re
from contextlib import suppress
from pathlib import Path

from dos_petsc.estimates import Analysis
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import Samples
from dos_petsc.io.store.atomic import explained_write_errors, write_text, written_aside
from dos_petsc.report import page
from dos_petsc.report.chapters import chapters
from dos_petsc.report.findings import Findings
from dos_petsc.report.plot import Plot, render

__all__ = ["write_report"]

PAGE = "report.html"
_LINK = re.compile(rf'<a href="{page.FIGURES}/(\w+\.(?:pdf|png))">'.encode())


def write_report(
    directory: Path,
    run: Run,
    analysis: Analysis,
    samples: Samples | None = None,
    exact: Analysis | None = None,
) -> None:
    """Write the page, which needs no other file, and each of its figures as PDF and PNG."""
    findings = Findings(run, analysis, samples, exact or Analysis())
    folder = directory / page.FIGURES
    stale = _linked_files(directory / PAGE)

    def publish(plot: Plot) -> str:
        files = render([plot])
        with explained_write_errors(folder):
            folder.mkdir(exist_ok=True)
        for suffix, content in files.items():
            stale.discard(f"{plot.name}.{suffix}")
            with written_aside(folder / f"{plot.name}.{suffix}") as aside:
                aside.write_bytes(content)
        return "data:image/png;base64," + base64.b64encode(files["png"]).decode()

    write_text(directory / PAGE, page.compose(findings, chapters(findings), publish))
    for name in stale:
        (folder / name).unlink(missing_ok=True)


def _linked_files(path: Path) -> set[str]:
    """The figures of an earlier report. Any other file in their folder is the user's."""
    with suppress(OSError):
        return {name.decode() for name in _LINK.findall(path.read_bytes())}
    return set()
