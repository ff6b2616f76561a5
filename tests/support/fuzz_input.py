"""Seeded fuzzing of the readers: `python fuzz_input.py gauge|runs SEED CASES FOLDER`.

It runs as a process of its own, under a memory cap and with a limit on each case's CPU time. Any
exception but InputError, any warning and any silent misread ends it with a traceback.
"""

import collections
import json
import random
import re
import resource
import signal
import struct
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import SUFFIXES, open_gauge, write_links
from dos_petsc.io.runfile import load_run
from dos_petsc.io.runfile.keys import KEYS
from dos_petsc.runner.preflight import check_run
from support import gauge_bytes

HEADROOM = 300 << 20
CPU_SECONDS_A_CASE = 10
NUMBERS = [0, 1, 2, 3, -1, -4, 255, 2**16, 2**31 - 1, -(2**31), 10**6]
WORDS = r"""
    0 -0.0 1 3 -1 0.5 1e-320 1e308 1e999 nan -inf 1e5 2.000 0,1 .5 0x10 1_0 true
    "" "x" "4x4" "2^9" "~nobody/x" "/" "\u0000" "*[" [] [[]] [0] [0,0] [0,1e308] {}
    [2,2,2,2,2] [1e18,2] [64,64,64,64] [0,1.047] [nan] {a=1} 1979-05-27 07:32:00 ٣
"""
VALUES = [
    *WORDS.split(),
    "9" * 400,
    "9" * 5000,
    "0x" + "f" * 5000,
    "[" * 3000,
    '"' + "a/" * 3000 + '"',
]
RUNS = [
    '[gauge]\nfield = "free"\n[canonical]\nintervals = [0, 1.5, 3.1416]\nmu = [0.1, 0.25]\n',
    '[gauge]\nbeta = 3.5\nstart = "hot"\n[hmc]\nsteps = 10\n[ensemble]\ntheta = -0.3\n',
    '[gauge]\nbeta = 4\n[grand_canonical]\nmu = 0.2\nx_max = 16.0\n[petsc]\nksp_type = "cg"\n',
]
START = "seed = 12 # a comment\n[lattice]\nshape = [6, 2]\n[fermions]\nmass = 0.25\n"


def mutate(data, rng):
    """The data with one fault of a kind that disks, transfers and editors make."""
    near_an_end = rng.choice([rng.randrange(1500), len(data) - 1 - rng.randrange(300)])
    at = rng.choice([rng.randrange(100), near_an_end, rng.randrange(1 << 30)]) % max(len(data), 1)
    span = rng.choice([1, 2, 4, 8, 72, 144, 288])
    number = rng.choice(NUMBERS)
    match rng.randrange(8):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + data[at + span :]
        case 2:
            return data[:at] + rng.randbytes(span) + data[at:]
        case 3:
            return data[:at] + bytes(span) + data[at + span :]
        case 4:
            at -= at % 4
            return data[:at] + struct.pack(rng.choice("<>") + "i", number) + data[at + 4 :]
        case 5 if digits := list(re.finditer(rb"[0-9]+", data[:1500])):
            spot = rng.choice(digits)
            return data[: spot.start()] + str(number).encode() + data[spot.end() :]
        case 6:
            return data[:at] + data[at : at + span] + data[at:]
    return data[:at] + bytes(b ^ 1 << rng.randrange(8) for b in data[at : at + 1]) + data[at + 1 :]


def gauge_cases(rng, folder):
    """Yields the outcome of reading one damaged gauge file after another."""
    shape, path = (2, 2, 4, 2), folder / "field"
    links = gauge_bytes.random_links(shape)
    records = gauge_bytes.ildg_records(links, shape, 32)
    files = [
        gauge_bytes.nersc(links, shape, 32, "little", 2, {"FLOATING_POINT": "IEEE32"}),
        gauge_bytes.milc(links, shape, "little"),
        gauge_bytes.lime(records),
        gauge_bytes.lime({"ildg-binary-data": records["ildg-binary-data"]}),
    ]
    listed = gauge_bytes.milc(links, shape, "big", list(range(len(links)))[::-1])
    for format in SUFFIXES:
        write_links(path, links, shape, format, 7)
        files.append(path.read_bytes())
    while True:
        data = rng.choice([*files, listed])
        for _ in range(rng.choice([1, 1, 2, 4])):
            data = mutate(data, rng)
        path.write_bytes(data)
        try:
            source = open_gauge(path, rng.choice([None, shape]), rng.random() < 0.1)
            found, warned = source.read(), source.warnings
        except InputError as error:
            assert str(path) in str(error), error
            yield "refused"
        else:
            assert source.shape == shape
            # Without a checksum, damage within the tolerance of SU(3) cannot be seen.
            unchecked = warned or source.format == "openqcd"
            assert np.abs(found - links).max() < (1e-3 if unchecked else 1e-6)
            yield "warned" if warned else "read"


def run_cases(rng, folder):
    """Yields the outcome of reading one damaged run file after another."""
    path = folder / "run.toml"
    keys = [f"{table}.{key}".lstrip(".") for table in KEYS for key in KEYS[table]] + ["petsc.a"]
    while True:
        lines, overrides = (START + rng.choice(RUNS)).splitlines(), []
        table, _, key = rng.choice(keys).rpartition(".")
        match rng.randrange(4):
            case 0:
                overrides = [f"{table}.{key}={rng.choice(VALUES)}".lstrip(".")]
            case 1:
                at = rng.choice([n for n, line in enumerate(lines) if "=" in line])
                lines[at] = f"{lines[at].split('=')[0]}= {rng.choice(VALUES)}"
            case 2 if f"[{table}]" in lines:
                lines.insert(lines.index(f"[{table}]") + 1, f"{key} = {rng.choice(VALUES)}")
            case _:
                lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
        data = "\n".join(lines).encode(rng.choice(["utf-8", "utf-8", "utf-8", "utf-16"]))
        if not overrides and rng.random() < 0.5:
            data = mutate(data, rng)
        path.write_bytes(data)
        try:
            run = load_run(path, overrides)
        except InputError as error:
            assert str(path) in str(error) or "--set" in str(error), error
            yield "refused"
            continue
        assert load_run(json.loads(json.dumps(run.as_dict(), allow_nan=False))) == run, (
            data,
            overrides,
        )
        if not overrides:
            check_against_toml(data, run.as_dict())
        try:
            check_run(run)
        except InputError:
            yield "cannot run"
        else:
            yield "read"


def check_against_toml(data, read):
    """Where the file is strict TOML, each number must be the one that it holds."""
    try:
        written = tomllib.loads(data.decode())
    except ValueError:
        return
    for table in KEYS.keys() & written.keys():
        for key, value in written[table].items():
            if type(value) in (int, float) and key in read[table] and key != "max_n":
                assert read[table][key] in (value, [value], float(value)), (key, value, read)


def main(kind, seed, cases, folder):
    warnings.simplefilter("error")
    outcomes = {"gauge": gauge_cases, "runs": run_cases}[kind](random.Random(seed), Path(folder))
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + HEADROOM,) * 2)
    tally = collections.Counter()
    for _ in range(int(cases)):
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_A_CASE)  # Its signal ends the process.
        tally[next(outcomes)] += 1
    print(json.dumps(tally))


if __name__ == "__main__":
    main(*sys.argv[1:])
