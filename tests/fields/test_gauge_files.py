import pytest

from support import gauge_bytes
from support.mpi import run_python

PROGRAM = """
    import numpy as np
    from dos_petsc.errors import InputError
    from dos_petsc.io.gauge import SUFFIXES, open_gauge
    from dos_petsc.fields.su3.links import GaugeField
    from dos_petsc.lattice.geometry import Lattice
    from dos_petsc.runtime.engine import MPI
    from dos_petsc.fields.su3.files import read_field, write_field
    from support import gauge_bytes

    world = MPI.COMM_WORLD

    def refuses(cause, task, *arguments):
        try:
            task(*arguments)
        except InputError as error:
            return cause in str(error)

    def lattices(shape):
        for cut in range(len(shape)) if world.size > 1 else [0]:
            lattice = Lattice(shape, world, [world.size ** (n == cut) for n in range(len(shape))])
            yield lattice
            lattice.close()

    for shape, formats in [((4, 4, 4, 8), SUFFIXES), ((8, 4), ["hdf5"]), ((8,), ["hdf5"])]:
        links = gauge_bytes.random_links(shape)
        for lattice in lattices(shape):
            field = GaugeField(lattice, links[lattice.sites])
            for format in formats:
                write_field("out", field, format, 30)
                assert np.abs(open_gauge("out").read() - links).max() < 2e-7
                assert open_gauge("out").trajectory == (None if format == "openqcd" else 30)
                found = read_field("out", lattice).links
                assert np.abs(found - links[lattice.sites]).max() < 2e-7
            if len(shape) == 4:
                assert refuses("fails its checksum", read_field, "flipped", lattice)
                assert refuses("states the plaquette", read_field, "misstated", lattice)
                assert refuses("cannot be written", write_field, "absent/out", field, "milc", 0)
            else:
                assert refuses("but the lattice is", read_field, "flipped", lattice)
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_split_fields_go_to_and_from_files_and_fail_together(tmp_path, ranks):
    shape = (4, 4, 4, 8)
    links = gauge_bytes.random_links(shape)
    data = bytearray(gauge_bytes.milc(links, shape))
    data[-1] ^= 1
    (tmp_path / "flipped").write_bytes(data)
    (tmp_path / "misstated").write_bytes(
        gauge_bytes.nersc(links, shape, fields={"PLAQUETTE": 0.75})
    )
    run_python(PROGRAM, ranks=ranks, cwd=tmp_path, timeout=120)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["flipped", "misstated", "out"]
