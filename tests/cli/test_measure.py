"""The `measure` command, on our own files and on those of other programs."""

import json
import re

import numpy as np
import pytest

from dos_petsc.cli import main
from dos_petsc.io.gauge import su3, write_links
from support import improved
from support.cli import run_cli
from support.dense_spectral import dense_dirac
from support.solver_cases import dense_ln_det, dense_traces, some_links

MILC_SAMPLE = (0.59485016, 0.43123036, -0.00081776, 121.32337, 137.8441)
# The plaquette, the Polyakov loop, ln det D and Tr D⁻¹ at m = 0.1 and θ = 0.7.
REFERENCE = {
    "lat.sample.l4444": MILC_SAMPLE,
    "lat.sample.l4444.ildg": MILC_SAMPLE,
    "lat.sample.l4444.scidac": MILC_SAMPLE,
    "lat.sample.l4448": (0.56905572, 0.00076656, 0.00055879, 219.14683, 376.512),
    "t_nersc.cfg": (0.03824229, 0.04228115, -0.02651604, -33.88082, 473.0811),
}
BARE = {"no_format_record.ildg": (0.57558404, 0.16332438, 0.02301616, 139.90592, 101.5587)}
SHAPES = [(2, 6, 2, 4), (4, 6), (8,)]


def measure(*arguments, ranks=1):
    done = run_cli("measure", *arguments, "--mass", "0.1", "--theta", "0.7", "--json", ranks=ranks)
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def own_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    paths = [folder / f"field {index}" for index in range(len(SHAPES))]
    for path, shape in zip(paths, SHAPES, strict=True):
        write_links(path, some_links(shape), shape, "ildg" if len(shape) == 4 else "hdf5")
    return paths


@pytest.mark.parametrize(("expected", "more"), [(REFERENCE, []), (BARE, ["--shape", "4x4x4x4"])])
def test_files_of_other_programs(gauge_files, expected, more):
    records = measure(*(gauge_files / name for name in expected), *more)
    for record, values in zip(records, expected.values(), strict=True):
        found = [record["plaquette"], *record["polyakov_loop"], record["ln_det"]]
        found.append(record["trace_inverse"]["value"])
        # The reference took the 32-bit links as stored. Reunitarising moves ln det by 1.4e-6.
        assert found == pytest.approx(values, rel=2e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("ranks", "more"),
    [
        (2, []),
        pytest.param(2, ["--ranks", "2"], marks=pytest.mark.slow),
        pytest.param(1, ["--method", "noise"], marks=pytest.mark.slow),
    ],
)
def test_own_files_against_dense_algebra(own_files, ranks, more):
    records = measure(*own_files, *more, ranks=ranks)
    for record, path, shape in zip(records, own_files, SHAPES, strict=True):
        case = (shape, some_links(shape), 0.1, 0.7j / shape[-1])
        assert (record["file"], record["shape"]) == (str(path), list(shape))
        assert ("plaquette" in record) == (len(shape) > 1)
        trace = record["trace_inverse"]
        assert (record["ln_det_error"] > 0) == ("noise" in more)
        assert abs(record["ln_det"] - dense_ln_det(*case)) < 4 * record["ln_det_error"] + 1e-9
        assert abs(trace["value"] - dense_traces(*case)[0]) < 4 * trace["error"] + 1e-9
        singular = np.linalg.svd(dense_dirac(*case), compute_uv=False)
        found = [record["largest_eigenvalue"], record["smallest_eigenvalue"]]
        assert found == pytest.approx(singular[[0, -1]] ** 2)


@pytest.mark.slow
def test_a_damaged_file_on_another_rank_is_named(own_files, tmp_path):
    damaged, data = tmp_path / "damaged.ildg", bytearray(own_files[0].read_bytes())
    data[len(data) // 2] ^= 1
    damaged.write_bytes(data)
    done = run_cli("measure", own_files[1], damaged, "--mass", "0.1", ranks=2, status=2)
    assert done.stderr.count("damaged.ildg: fails its checksum") == 1
    assert not done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrong", ["--mass -1e-3", "--theta nan", "--shape 3x4", "--samples 1", "--ranks 3"]
)
def test_a_wrong_argument_is_named(own_files, wrong):
    done = run_cli("measure", own_files[1], "--mass", "1", *wrong.split(), status=2)
    assert wrong in done.stderr
    assert "Traceback" not in done.stderr


STOUT = ["--action", "staggered", "--stout-steps", "2", "--stout-rho", "0.15"]


def test_rectangle_and_stout_links_of_milcs_sample(gauge_files):
    (record,) = measure(gauge_files / "lat.sample.l4444", *STOUT)
    names = ("plaquette", "rectangle", "smeared_plaquette", "ln_det")
    found = [*(record[name] for name in names), record["trace_inverse"]["value"]]
    assert found == pytest.approx([0.59485016, 0.39912285, 0.97249745, 211.1762, 58.1125], rel=1e-6)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_stout_links_against_dense_algebra(own_files, ranks):
    records = measure(*own_files, *STOUT, "--ranks", str(ranks), ranks=ranks)
    for record, shape in zip(records, SHAPES, strict=True):
        links = some_links(shape)
        smeared = improved.stout(links, shape, 2, 0.15)
        case = (shape, smeared, 0.1, 0.7j / shape[-1])
        assert record["ln_det"] == pytest.approx(dense_ln_det(*case))
        assert record["trace_inverse"]["value"] == pytest.approx(dense_traces(*case)[0])
        if len(shape) == 1:
            assert not {"rectangle", "smeared_plaquette"} & set(record)
            continue
        assert record["rectangle"] == pytest.approx(improved.rectangle(links, shape))
        plaquette = su3.plaquette(lambda start, stop, u=smeared: u[start:stop], shape)
        assert record["smeared_plaquette"] == pytest.approx(plaquette)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("--stout-steps 2 --stout-rho 0.4", "--stout-rho 0.4: .* 2 dimensions, .* from 2/5 on"),
        ("--stout-steps 2 --stout-rho -0.1", "--stout-rho -0.1: must not be negative"),
        ("--stout-steps 2 --stout-rho nan", "--stout-rho nan: "),
        ("--stout-rho 0.1", "needs --stout-steps"),
        ("--stout-steps 1.5", "--stout-steps 1.5: "),
        ("--stout-steps -1", "--stout-steps -1: must be from 0 to 100"),
        ("--action overlap", "--action: invalid choice"),
    ],
)
def test_a_wrong_operator_is_explained(own_files, capsys, wrong, message):
    assert main(["measure", str(own_files[1]), "--mass", "1", *wrong.split()]) == 2
    assert re.search(message, capsys.readouterr().err)
