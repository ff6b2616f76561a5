import struct

import h5py
import numpy as np
import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import find_files, open_gauge
from support import gauge_bytes

SHAPE = (2, 4, 2, 6)
LINKS = gauge_bytes.random_links(SHAPE)
RECORDS = gauge_bytes.ildg_records(LINKS, SHAPE)
FILES = {
    "nersc": gauge_bytes.nersc(LINKS, SHAPE),
    "milc": gauge_bytes.milc(LINKS, SHAPE),
    "ildg": gauge_bytes.lime(RECORDS),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / "a field.dat"
        path.write_bytes(data)
        return path

    return save


def assert_reads(path, bits, shape=None):
    source = open_gauge(path, shape)
    links = source.read()
    assert (source.shape, source.precision) == (SHAPE, bits)
    assert np.abs(links - LINKS).max() < (2e-7 if bits == 32 else 1e-14)
    assert np.abs(links @ links.conj().swapaxes(2, 3) - np.eye(3)).max() < 1e-13
    return source


def assert_refused(path, cause, shape=None):
    with pytest.raises(InputError, match=cause) as error:
        open_gauge(path, shape).read()
    assert str(path) in str(error.value)


@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize("bare", [False, True])
def test_nersc(saved, bits, order, rows, bare):
    fields = {"FLOATING_POINT": f"IEEE{bits}"} if bare else {}
    data = gauge_bytes.nersc(LINKS, SHAPE, bits, order, rows, fields)
    assert assert_reads(saved(data), bits).warnings == []


def test_nersc_as_milc_writes_it(saved):
    data = gauge_bytes.nersc(LINKS, SHAPE, 32, "big", 2, {"FLOATING_POINT": None})
    assert_reads(saved(data), 32)


def test_nersc_plaquette_is_checked_to_its_printed_digits(saved):
    true = gauge_bytes.plaquette(LINKS, SHAPE)
    assert_reads(saved(gauge_bytes.nersc(LINKS, SHAPE, fields={"PLAQUETTE": f"{true:.3f}"})), 64)
    path = saved(gauge_bytes.nersc(LINKS, SHAPE, fields={"PLAQUETTE": f"{true + 1e-4:.8f}"}))
    assert_refused(path, "states the plaquette")
    assert np.array_equal(open_gauge(path, ignore_checksums=True).read(), LINKS)


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("sites", [None, np.random.default_rng(1).permutation(len(LINKS))])
def test_milc(saved, order, sites):
    assert_reads(saved(gauge_bytes.milc(LINKS, SHAPE, order, sites)), 32)


def test_milc_site_list_must_name_every_site(saved):
    sites = [0, *range(len(LINKS) - 1)]
    assert_refused(saved(gauge_bytes.milc(LINKS, SHAPE, sites=sites)), "site list")


@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize("rows", [2, 3])
def test_ildg_among_odd_records(saved, bits, rows):
    records = {
        "xlf-info": b"<<\xff not XML\0\0",
        **gauge_bytes.ildg_records(LINKS, SHAPE, bits, rows),
    }
    assert assert_reads(saved(gauge_bytes.lime(records)), bits).warnings == []


def test_ildg_without_a_checksum_draws_a_warning(saved):
    records = {name: data for name, data in RECORDS.items() if name != "scidac-checksum"}
    (warning,) = assert_reads(saved(gauge_bytes.lime(records)), 64).warnings
    assert "no checksum" in warning


@pytest.mark.parametrize("bits", [32, 64])
def test_bare_data_record_needs_its_shape(saved, bits):
    data = gauge_bytes.ildg_records(LINKS, SHAPE, bits)["ildg-binary-data"]
    path = saved(gauge_bytes.lime({"ildg-binary-data": data}))
    assert_refused(path, "--shape")
    for fits_the_other_precision in [(2, 4, 2, 12), (2, 2, 2, 6)]:
        assert_refused(path, "96 sites", fits_the_other_precision)
    assert_reads(path, bits, SHAPE)


def test_other_gauge_groups_are_named(saved):
    # 6^4 sites of SU(2) take as many bytes as a whole number of SU(3) sites.
    su2 = np.tile(np.array([[0.6, 0.8j], [0.8j, 0.6]]), (4 * 6**4, 1, 1)).astype(">c16")
    assert_refused(saved(gauge_bytes.lime({"ildg-binary-data": su2.tobytes()})), r"SU\(2\)")
    assert_refused(saved(FILES["ildg"].replace(b"su3gauge", b"su2gauge")), "su2gauge")
    assert_refused(saved(FILES["nersc"].replace(b"SU3", b"SU4")), "SU4")


@pytest.mark.parametrize("format", FILES)
def test_one_flipped_bit_is_refused_unless_checksums_are_ignored(saved, format):
    data = bytearray(FILES[format])
    data[open_gauge(saved(data)).header.offset + 807] ^= 1  # The lowest bit of a number.
    assert_refused(saved(data), "fails its checksum.*--ignore-checksums")
    source = open_gauge(saved(data), ignore_checksums=True)
    assert np.abs(source.read() - LINKS).max() < 1e-6
    assert "fails its checksum" in source.warnings[0]


@pytest.mark.parametrize("format", FILES)
@pytest.mark.parametrize("keep", [20, 90, 5000, -9])
def test_truncated_files(saved, format, keep):
    assert_refused(saved(FILES[format][:keep]), "cut short")


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "empty"), (b"mass = 1\n", "NERSC, ILDG"), (b"\x1f\x8b\x08", "gzip")]
)
def test_unrelated_files(saved, data, cause):
    assert_refused(saved(data), cause)


def test_what_is_no_file(tmp_path):
    assert_refused(tmp_path / "absent", "cannot be read")
    assert_refused(tmp_path, "folder")


def test_a_huge_claimed_lattice_is_refused_by_the_size_of_the_file(saved):
    huge = FILES["milc"][:4] + struct.pack(">4i", *[2**30] * 4) + FILES["milc"][20:]
    assert_refused(saved(huge), "bytes, but there are")
    huge = gauge_bytes.nersc(LINKS, SHAPE, fields={"DIMENSION_4": 10**15})
    assert_refused(saved(huge), "bytes, but there are")
    assert_refused(saved(FILES["ildg"].replace(b"> 6 <", b">999<")), "bytes, but there are")


def test_another_shape_of_the_same_volume_is_refused(saved):
    assert_refused(saved(FILES["milc"]), "2x4x2x6 field", shape=(6, 2, 4, 2))


@pytest.mark.parametrize("factor", [-1, 1j, 0, np.nan, np.diag([1, 1, 1.01])])
@pytest.mark.parametrize("ignore_checksums", [False, True])
def test_links_outside_su3_are_always_refused(saved, factor, ignore_checksums):
    links = LINKS.copy()
    links[17, 3] = np.dot(links[17, 3], factor)
    source = open_gauge(saved(gauge_bytes.milc(links, SHAPE)), ignore_checksums=ignore_checksums)
    with pytest.raises(InputError, match="direction 3 at site 17"):
        source.read()


def test_rescaled_links_are_read_only_on_request_and_with_a_warning(saved):
    links = LINKS.copy()
    links[:16, :3] *= 0.9
    path = saved(gauge_bytes.milc(links, SHAPE))
    assert_refused(path, "far from SU")
    source = open_gauge(path, ignore_checksums=True)
    assert np.abs(source.read() - LINKS).max() < 1e-6
    assert "48 links" in source.warnings[0]


def test_hdf5_as_the_manual_describes_it(tmp_path):
    def write(version=1, chunks=None, shape=SHAPE):
        with h5py.File(tmp_path / "field.h5", "w") as file:
            file.attrs["gauge_format"], file.attrs["shape"] = version, shape
            file.create_dataset("links", data=LINKS, chunks=chunks)
        return tmp_path / "field.h5"

    assert_reads(write(), 64)
    assert_refused(write(version=2), "gauge_format 2")
    assert_refused(write(chunks=True), "unchunked")
    assert_refused(write(shape=(4, 4)), "must be")


def test_files_come_in_natural_order(tmp_path):
    folder = tmp_path / "run [a]"
    folder.mkdir()
    names = ["s1.cfg.2", "s1.cfg.9", "s1.cfg.10", "s1.cfg.0100", "s2.cfg.1", "s10.cfg.1"]
    for name in [*reversed(names), "s1.cfg.2.info", ".s1.cfg.11.partial"]:
        (folder / name).touch()
    for pattern in (folder, tmp_path / "*" / "*", tmp_path / "**" / "s*"):
        assert [path.name for path in find_files(str(pattern))] == names
    with pytest.raises(InputError, match="no gauge file matches"):
        find_files(str(tmp_path / "*.ildg"))


@pytest.mark.parametrize(
    ("name", "format", "shape", "plaquette"),
    [
        ("lat.sample.l4444", "milc", (4, 4, 4, 4), 0.59485016),
        ("lat.sample.l4444.ildg", "ildg", (4, 4, 4, 4), 0.59485016),
        ("lat.sample.l4444.scidac", "scidac", (4, 4, 4, 4), 0.59485016),
        ("lat.sample.l4448", "milc", (4, 4, 4, 8), 0.56905572),
        ("t_nersc.cfg", "nersc", (4, 4, 4, 4), 0.03824229),
        ("no_format_record.ildg", "ildg", (4, 4, 4, 4), 0.57558404),
    ],
)
def test_files_of_other_programs(gauge_files, name, format, shape, plaquette):
    bare = name == "no_format_record.ildg"
    source = open_gauge(gauge_files / name, shape if bare else None)
    assert (source.format, source.shape, bool(source.warnings)) == (format, shape, bare)
    assert gauge_bytes.plaquette(source.read(), shape) == pytest.approx(plaquette, abs=1e-7)


def test_faulty_files_of_other_programs(gauge_files):
    assert_refused(gauge_files / "no_format_record.ildg", "--shape 4x4x4x4")
    assert_refused(gauge_files / "su2.ildg", r"SU\(2\)")
    assert_refused(gauge_files / "su2.ildg", r"SU\(2\)", shape=(4, 4, 4, 4))
    assert_refused(gauge_files / "lat.sample.5p7", "fails its checksum")
    source = open_gauge(gauge_files / "lat.sample.5p7", ignore_checksums=True)
    assert len(source.read()) == 512
    assert len(source.warnings) == 2
