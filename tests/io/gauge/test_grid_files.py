"""Files laid out as Grid's ScidacWriter does, and NERSC files that Grid and QDP++ can read."""

import numpy as np
import pytest

from dos_petsc.cli import main
from dos_petsc.errors import InputError
from dos_petsc.io.gauge import open_gauge
from support import gauge_bytes

SHAPE = (2, 4, 2, 6)
LINKS = gauge_bytes.random_links(SHAPE)


def grid_file(folder, bits=64, tensor="LorentzVector4_ColourMatrix3", sequence=0, **more):
    letter = "F" if bits == 32 else "D"
    extents = "".join(f"\n    <elem>{extent}</elem>" for extent in SHAPE)
    boundary = "<elem>PERIODIC</elem>" * 4
    texts = {
        "grid-format": f"<FieldMetaData>\n  <nd>4</nd>\n  <dimension>{extents}\n  </dimension>"
        f"<boundary>{boundary}</boundary><plaquette>0</plaquette><checksum>0</checksum>"
        f"<sequence_number>{sequence}</sequence_number>"
        f"<floating_point>IEEE{bits}BIG</floating_point></FieldMetaData>",
        "scidac-record-xml": "<emptyUserRecord><dummy>0</dummy></emptyUserRecord>",
        "scidac-private-record-xml": f"<scidacRecord><datatype>GRID_{letter}_{tensor}</datatype>"
        f"<precision>{letter}</precision><colors>{tensor[-1]}</colors></scidacRecord>",
    }
    records = {name: text.encode() for name, text in (more | texts).items()}
    ildg = gauge_bytes.ildg_records(LINKS, SHAPE, bits)
    records["ildg-binary-data"] = ildg["ildg-binary-data"]
    records["FieldNormMetaData"] = b"<FieldNormMetaData><norm2>1152</norm2></FieldNormMetaData>"
    records["scidac-checksum"] = ildg["scidac-checksum"]
    (folder / "ckpoint_lat").write_bytes(gauge_bytes.lime(records))
    return folder / "ckpoint_lat"


@pytest.mark.parametrize(("bits", "sequence"), [(64, 0), (32, 120)])
def test_grid_links_are_read_with_their_shape(tmp_path, bits, sequence):
    source = open_gauge(grid_file(tmp_path, bits, sequence=sequence))
    assert (source.shape, source.trajectory, source.warnings) == (SHAPE, sequence or None, [])
    assert np.abs(source.read() - LINKS).max() <= 2e-7 * (bits == 32)


def test_grid_shapes_must_agree_with_the_lattice_and_the_other_records(tmp_path):
    with pytest.raises(InputError, match="holds a 2x4x2x6 field"):
        open_gauge(grid_file(tmp_path), (2, 2, 4, 6))
    record = "scidac-private-file-xml"
    assert open_gauge(grid_file(tmp_path, **{record: "<dims>2 \n4 \n2 \n6</dims>"})).shape == SHAPE
    with pytest.raises(InputError, match="two shapes"):
        open_gauge(grid_file(tmp_path, **{record: "<dims>2 2 4 6</dims>"}))


@pytest.mark.parametrize(
    "tensor",
    ["SpinVector4_ColourVector3", "SpinMatrix4_ColourMatrix3", "LorentzVector4_ColourMatrix2"],
)
def test_other_grid_fields_are_refused(tmp_path, tensor):
    with pytest.raises(InputError, match=r"not a gauge field|2 colours"):
        open_gauge(grid_file(tmp_path, tensor=tensor))


@pytest.mark.parametrize("bits", [32, 64])
def test_nersc_files_are_big_endian_whatever_is_asked(tmp_path, capsys, bits):
    (tmp_path / "in").write_bytes(gauge_bytes.nersc(LINKS, SHAPE, order="little"))
    options = f"--format nersc --precision {bits} --byte-order little".split()
    assert main(["convert", str(tmp_path / "in"), str(tmp_path / "out"), *options]) == 0
    header, data = (tmp_path / "out").read_bytes().split(b"END_HEADER\n", 1)
    assert f"FLOATING_POINT = IEEE{bits}BIG\n".encode() in header
    assert data == LINKS.astype(f">c{bits // 4}").tobytes()
    assert "big-endian" in capsys.readouterr().err
