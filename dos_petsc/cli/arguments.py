"""Arguments that several commands share."""

import argparse
import re
from pathlib import Path

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def add_run_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="RUN.toml", help="the run file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="table.key=VALUE",
        help="override a key of the run file; may be given many times",
    )


def add_no_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-report", action="store_false", dest="report", help="draw no report.html or figures"
    )


def duration(text: str) -> float:
    """Seconds, from such as 90, 1e3, 15m, 2h or 01:30:00."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return float(((24 * days + hours) * 60 + minutes) * 60 + seconds)
    if plain := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(s|m|min|h|d|)", text):
        return float(plain[1]) * _UNITS[plain[2]]
    raise argparse.ArgumentTypeError(
        f"{text!r} is no duration: give seconds, or such as 15m, 2h or 01:30:00"
    )
