import struct

import numpy as np
import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import open_gauge, write_links
from support import gauge_bytes

SHAPE = (4, 2, 6, 4)
LINKS = gauge_bytes.random_links(SHAPE)
DATA = gauge_bytes.openqcd(LINKS, SHAPE)


def test_a_file_made_link_by_link_is_read_and_written(tmp_path):
    (tmp_path / "theirs").write_bytes(DATA)
    source = open_gauge(tmp_path / "theirs")
    assert (source.format, source.shape, source.warnings) == ("openqcd", SHAPE, [])
    assert np.array_equal(source.read(), LINKS)
    assert np.array_equal(source.read_sites(45, 101), LINKS[45:101])
    write_links(tmp_path / "ours", LINKS, SHAPE, "openqcd")
    ours = (tmp_path / "ours").read_bytes()
    assert (ours[:16], ours[24:]) == (DATA[:16], DATA[24:])
    assert np.frombuffer(ours[16:24]) == pytest.approx(np.frombuffer(DATA[16:24]), abs=1e-15)


def open_in_time():
    links = LINKS.copy()
    links[-len(links) // SHAPE[-1] :, 3] = 0
    return gauge_bytes.openqcd(links, SHAPE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: DATA[:-1], "cut short"),
        (lambda: DATA[:16] + struct.pack("<d", 1.5) + DATA[24:], "states the plaquette.*periodic"),
        (lambda: DATA[:16] + DATA[:16] + bytes(16) + DATA[16:], "one part.*cvt1"),
        (open_in_time, "open in time"),
        (lambda: b"SU3 links\n" * 9, "NERSC, ILDG, SciDAC, MILC, openQCD"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "field").write_bytes(content())
    with pytest.raises(InputError, match=cause):
        open_gauge(tmp_path / "field").read()


def test_odd_extents_cannot_be_written(tmp_path):
    shape = (2, 2, 3, 2)
    with pytest.raises(InputError, match="even extents"):
        write_links(tmp_path / "field", gauge_bytes.random_links(shape), shape, "openqcd")
