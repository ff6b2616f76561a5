import numpy as np

from dos_petsc.io.gauge import open_gauge
from support import gauge_bytes
from support.cli import run_cli
from support.mpi import run_python

SHAPE = (2, 4, 2, 6)
LINKS = gauge_bytes.random_links(SHAPE)


def test_a_round_trip_through_all_formats_needs_no_petsc(tmp_path):
    data = gauge_bytes.ildg_records(LINKS, SHAPE)["ildg-binary-data"]
    (tmp_path / "a field").write_bytes(gauge_bytes.lime({"ildg-binary-data": data}))
    program = """
        import sys
        sys.modules.update(petsc4py=None, slepc4py=None, mpi4py=None)
        from dos_petsc.cli import main
        for options in ("nersc --shape 2x4x2x6 --rows 2", "milc --byte-order little", "ildg"):
            assert main(["convert", "a field", "a field", "--format", *options.split()]) == 0
    """
    result = run_python(program, cwd=tmp_path)
    assert "no checksum" in result.stderr
    assert f"plaquette {gauge_bytes.plaquette(LINKS, SHAPE):.8f}" in result.stdout
    final = open_gauge(tmp_path / "a field")
    assert (final.format, final.warnings) == ("ildg", [])
    assert np.abs(final.read() - LINKS).max() < 2e-7


def test_a_truncated_file_gets_status_2_and_no_output(tmp_path):
    (tmp_path / "short").write_bytes(gauge_bytes.milc(LINKS, SHAPE)[:-1])
    result = run_cli("convert", "short", "out", "--format", "ildg", status=2, cwd=tmp_path)
    assert "short: is cut short" in result.stderr
    assert "Traceback" not in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["short"]
