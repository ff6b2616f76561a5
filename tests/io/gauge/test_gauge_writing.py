import errno
import itertools
import os

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.errors import InputError, RunError
from dos_petsc.io.gauge import GaugeWriter, layout_for, open_gauge, rewrite, su3, write_links
from dos_petsc.io.gauge.writing import STORAGE
from support import gauge_bytes

SHAPE = (2, 4, 2, 6)
LINKS = gauge_bytes.random_links(SHAPE)
LAYOUTS = [(name, *way) for name, ways in STORAGE.items() for way in itertools.product(*ways)]


@pytest.mark.parametrize(("format", "bits", "order", "rows"), LAYOUTS)
def test_every_layout_keeps_the_field(tmp_path, format, bits, order, rows):
    write_links(tmp_path / "in", LINKS, SHAPE, "hdf5", trajectory=120)
    layout = layout_for(format, SHAPE, bits, order, rows)
    rewrite(open_gauge(tmp_path / "in"), tmp_path / "out", layout)
    copy = open_gauge(tmp_path / "out")
    trajectory = None if format == "openqcd" else 120
    assert (copy.header.layout, copy.trajectory, copy.warnings) == (layout, trajectory, [])
    assert np.abs(copy.read() - LINKS).max() <= (2e-7 if bits == 32 else 1e-14 * (rows == 2))
    if format != "milc":
        assert copy.header.plaquette == pytest.approx(
            gauge_bytes.plaquette(LINKS, SHAPE), abs=1e-12
        )


@given(
    st.sampled_from(list(STORAGE)),
    st.lists(st.integers(1, len(LINKS) - 1), unique=True, max_size=5),
)
def test_a_file_does_not_depend_on_its_blocks(tmp_path_factory, format, cuts):
    folder = tmp_path_factory.mktemp("blocks")
    write_links(folder / "whole", LINKS, SHAPE, format)
    whole = open_gauge(folder / "whole")
    writer = GaugeWriter(folder / "pieces", layout_for(format, SHAPE))
    for block in np.split(LINKS, sorted(cuts)):
        writer.append(block)
    writer.finish(whole.header.plaquette)
    pieces = open_gauge(folder / "pieces")
    assert pieces.header == whole.header
    assert np.array_equal(pieces.read(), whole.read())


@pytest.mark.parametrize("format", STORAGE)
def test_one_field_always_gives_the_same_bytes(tmp_path, format):
    write_links(tmp_path / "first", LINKS, SHAPE, format, 3)
    rewrite(open_gauge(tmp_path / "first"), tmp_path / "other", layout_for("hdf5", SHAPE))
    write_links(tmp_path / "other", LINKS, SHAPE, format, 3)
    assert (tmp_path / "first").read_bytes() == (tmp_path / "other").read_bytes()


@pytest.mark.parametrize("shape", [(4,), (6, 2), (2, 4, 6)])
def test_fewer_dimensions_go_into_hdf5(tmp_path, shape):
    links, path = gauge_bytes.random_links(shape), tmp_path / "field.h5"
    write_links(path, links, shape, "hdf5", 5)
    assert np.array_equal(open_gauge(path).read(), links)
    with h5py.File(path) as file:
        assert np.array_equal(file["links"], links)
        assert (file.attrs["gauge_format"], tuple(file.attrs["shape"])) == (1, shape)
        if len(shape) > 1:
            assert file.attrs["plaquette"] == pytest.approx(gauge_bytes.plaquette(links, shape))
    with pytest.raises(InputError, match="use the format hdf5"):
        write_links(path, links, shape, "ildg")


def test_a_field_of_several_blocks(tmp_path):
    shape = (70, 60)
    links = gauge_bytes.random_links(shape)
    write_links(tmp_path / "field", links, shape, "hdf5")
    assert np.array_equal(open_gauge(tmp_path / "field").read(), links)


def test_odd_extents_have_the_right_plaquette():
    links = gauge_bytes.random_links((3, 1, 5))
    found = su3.plaquette(lambda start, stop: links[start:stop], (3, 1, 5))
    assert found == pytest.approx(gauge_bytes.plaquette(links, (3, 1, 5)))


@pytest.mark.parametrize("format", STORAGE)
def test_a_failed_write_leaves_the_older_file(tmp_path, monkeypatch, format):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "field"
    path.write_text("older")
    with pytest.raises(InputError, match="not in SU"):
        write_links(path, 2 * LINKS, SHAPE, format)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(RunError, match="No space"):
        write_links(path, LINKS, SHAPE, format)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "older"


def test_impossible_targets_and_layouts(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "field"):
        with pytest.raises(InputError, match=str(path)):
            write_links(path, LINKS, SHAPE, "milc")
    with pytest.raises(InputError, match="written with 32"):
        layout_for("milc", SHAPE, precision=64)
    with pytest.raises(InputError, match="written with big"):
        layout_for("ildg", SHAPE, byte_order="little")
