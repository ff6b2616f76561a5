"""Measure the speed of this machine: the figures of docs/performance.md."""

import argparse
import json
import os
import platform
import re
import shutil
from pathlib import Path
from typing import Any

from dos_petsc.benchmark import suite
from dos_petsc.cli import messages, streams
from dos_petsc.errors import InputError, RunError
from dos_petsc.runtime import launch, options, provenance

FORMAT = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, not tables")
    parser.add_argument("--milc", metavar="PATH", help="also time this program of MILC's")
    parser.add_argument("--quick", action="store_true", help="small lattices and short runs only")
    parser.add_argument(
        "--only",
        action="append",
        choices=suite.SECTIONS,
        help="run just this section; may be repeated",
    )


def execute(arguments: argparse.Namespace) -> int:
    from dos_petsc.kernels import library

    if launch.launched_size() > 1:
        raise InputError("bench starts its own ranks. Run it without mpiexec or srun.")
    if arguments.milc and shutil.which(arguments.milc) is None:
        raise InputError(f"--milc {arguments.milc} is no program that can be run.")
    if "milc" in (arguments.only or ()) and not arguments.milc:
        raise InputError("--only milc needs --milc PATH.")
    machine = {"processor": _processor(), "cores": os.cpu_count(), "kernels": library.load().name}
    document: dict[str, Any] = {"format": FORMAT, "version": provenance.VERSION, "machine": machine}
    if not arguments.json:
        print(", ".join(f"{name}: {value}" for name, value in machine.items()))
    for section in arguments.only or suite.SECTIONS:
        if streams.output_failure():
            break
        rows = _measure(section, arguments)
        if rows:
            document[section] = rows
        if rows and not arguments.json:
            print(f"\n{suite.SECTIONS[section]}\n{_table(rows)}", flush=True)
    if arguments.json:
        print(json.dumps(document, indent=2))
    return 0


def _measure(section: str, arguments: argparse.Namespace) -> list[dict[str, Any]]:
    rows = []
    for case in suite.cases(section, arguments.quick, arguments.milc):
        messages.say(f"{section}: {list(case.shape)}, {case.matrix}, ranks: {case.ranks}")
        try:
            rows.append(suite.measure(case, options.arguments()))
        except RunError as error:
            if case.ranks == 1:
                raise
            messages.warn(f"left out the case on {case.ranks} ranks: {error}")
    return rows


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listing.read_text() if listing.exists() else "")
    return found[1] if found else platform.machine()


def _table(rows: list[dict[str, Any]]) -> str:
    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return "-" if value is None else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([text(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
