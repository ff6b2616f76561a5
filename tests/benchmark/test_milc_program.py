"""Checks against MILC itself. DOS_MILC names the program that `bench --milc` takes."""

import os
import re
import sys

import numpy as np
import pytest

from dos_petsc.benchmark.milc import milc_input, run_milc, time_milc
from dos_petsc.errors import InputError
from dos_petsc.io.gauge import layout_for, open_gauge, rewrite, write_links
from support import gauge_bytes

SHAPE = (4, 6, 4, 8)
LINKS = gauge_bytes.random_links(SHAPE)


@pytest.fixture(scope="module")
def milc():
    if not os.environ.get("DOS_MILC"):
        pytest.skip("DOS_MILC does not name a MILC program")
    return os.environ["DOS_MILC"]


def load_in_milc(milc, path, ending="forget"):
    script = milc_input(SHAPE, 4.4, 0.2, 16, [(0, "reload_serial start")])
    return run_milc(milc, script.replace("forget", ending), path)


@pytest.mark.parametrize(
    ("format", "bits", "order", "rows"),
    [("milc", 32, order, 3) for order in ("big", "little")]
    + [("nersc", bits, "big", rows) for bits in (32, 64) for rows in (2, 3)],
)
def test_milc_reads_our_files(milc, tmp_path, format, bits, order, rows):
    write_links(tmp_path / "in", LINKS, SHAPE, "hdf5")
    layout = layout_for(format, SHAPE, bits, order, rows)
    plaquette = rewrite(open_gauge(tmp_path / "in"), tmp_path / "out", layout)
    output = load_in_milc(milc, tmp_path / "out")
    assert re.search(r"[Cc]hecksum.* OK", output)
    assert "violation" not in output
    spatial, temporal = map(float, re.search(r"CHECK PLAQ: (\S+) (\S+)", output).groups())
    assert (spatial + temporal) / 6 == pytest.approx(plaquette, abs=1e-7)


@pytest.mark.parametrize("format", ["milc", "nersc"])
def test_milc_would_notice_a_wrong_checksum(milc, tmp_path, format):
    write_links(tmp_path / "field", LINKS, SHAPE, format)
    data = bytearray((tmp_path / "field").read_bytes())
    data[-1] ^= 1
    (tmp_path / "field").write_bytes(data)
    assert "violation" in load_in_milc(milc, tmp_path / "field")


@pytest.mark.parametrize("command", ["save_serial", "save_checkpoint", "save_serial_archive"])
def test_we_read_what_milc_writes(milc, tmp_path, command):
    write_links(tmp_path / "ours", LINKS, SHAPE, "nersc")
    load_in_milc(milc, tmp_path / "ours", f"{command} {tmp_path / 'theirs'}")
    assert np.abs(open_gauge(tmp_path / "theirs").read() - LINKS).max() < 1e-6


def test_timing_counts_only_the_trajectories_asked_for(milc):
    timing = time_milc(milc, (4, 4, 4, 4), 4.4, 0.2, 16, trajectories=2, thermalization=1)
    assert len(timing.delta_h) == 2
    in_cg = timing.seconds_per_iteration * timing.iterations_per_trajectory
    assert 0 < in_cg < timing.seconds_per_trajectory


@pytest.mark.parametrize("program", ["no such program", sys.executable])
def test_other_programs_are_refused(program):
    with pytest.raises(InputError, match="MILC"):
        time_milc(program, (4, 4, 4, 4), 4.4, 0.2, 16, 1)
