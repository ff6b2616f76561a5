"""A stored configuration counts once, and again only if a trajectory was rejected."""

import numpy as np
import pytest

import dos_petsc
from dos_petsc.errors import InputError
from dos_petsc.io.gauge import layout_for, open_gauge, rewrite, write_links
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.estimators.spectral.stored import sampling as files
from dos_petsc.runner.preflight import check_run
from support import gauge_bytes
from support.dense_spectral import random_links

pytestmark = pytest.mark.filterwarnings("ignore:gauge.files")
SHAPE = (2, 2, 2, 2)
FIELDS = [random_links(SHAPE, np.random.default_rng(seed), 0.1) for seed in range(11)]
HISTORY = [*FIELDS[:4], *FIELDS[3:]]  # the trajectory after the fourth field was rejected


def ensemble(folder):
    return {
        "lattice": {"shape": list(SHAPE)},
        "fermions": {"mass": 0.5},
        "gauge": {"field": "files", "files": f"{folder}/**/lat*"},
        "canonical": {"max_n": 3},
    }


def write_milc(folder, fields=HISTORY):
    """As MILC does, with no trajectory number in the header."""
    folder.mkdir(exist_ok=True)
    for number, links in enumerate(fields, 7):
        (folder / f"lat.{number}").write_bytes(gauge_bytes.milc(links, SHAPE))


def plaquette(folder, report=False):
    results = dos_petsc.run(ensemble(folder), folder / "out", report=report)
    found = results.estimates("canonical", "plaquette")
    assert found.resolved[0]
    return [found.value[0], found.error[0]], " ".join(results.warnings)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    write_milc(folder)
    return plaquette(folder)[0]


def test_a_rejected_trajectory_counts(tmp_path, expected):
    write_milc(tmp_path, FIELDS)
    assert plaquette(tmp_path)[0] != pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "form", "bits"), [("{}.ildg", "ildg", 64), ("old/{}.nersc", "nersc", 32)]
)
def test_copies_change_neither_value_nor_error(tmp_path, expected, name, form, bits):
    write_milc(tmp_path)
    (tmp_path / "old").mkdir()
    for path in list(tmp_path.glob("lat.*")):
        rewrite(open_gauge(path), tmp_path / name.format(path.name), layout_for(form, SHAPE, bits))
    found, warnings = plaquette(tmp_path)
    assert found == pytest.approx(expected, rel=1e-5)
    assert "12 file(s) repeat" in warnings and "left out" in warnings


def test_copies_that_were_measured_are_left_out_of_the_analysis(tmp_path, expected, monkeypatch):
    write_milc(tmp_path)
    for path in list(tmp_path.glob("lat.*")):
        rewrite(open_gauge(path), f"{path}.h5", layout_for("hdf5", SHAPE))
    monkeypatch.setattr(files, "find_copies", lambda _: (set(), []), raising=False)
    assert plaquette(tmp_path)[0] == pytest.approx(expected, rel=1e-5)


def test_a_copy_in_another_gauge_is_left_out(tmp_path, expected):
    write_milc(tmp_path)
    rotation = gauge_bytes.random_links((1,))[0, 0]
    rotated = rotation @ HISTORY[0] @ rotation.conj().T
    (tmp_path / "lat.7.fixed").write_bytes(gauge_bytes.milc(rotated, SHAPE))
    found, warnings = plaquette(tmp_path)
    assert found == pytest.approx(expected, rel=1e-9)
    assert "gauge transformation" in warnings


def verdict(folder, listing):
    """`listing` has name:field:trajectory for each file."""
    for item in listing.split():
        name, field, number = item.split(":")
        (folder / name).parent.mkdir(exist_ok=True)
        write_links(
            folder / name, FIELDS[int(field)], SHAPE, "ildg", int(number) if number else None
        )
    return " ".join(check_run(load_run(ensemble(folder))))


@pytest.mark.parametrize(
    ("listing", "words"),
    [
        ("lat_a:0:5 lat_b:0:6", None),
        ("a/lat.5:0:5 a/lat.6:0:6 b/lat.5:1:5 b/lat.6:1:6", None),
        ("lat.5:0:5 lat.6:0:5 lat.7:1:7", "left out"),
        ("lat.5:0:5 lat.6:1:6 lat_backup:0:5", "left out"),
        ("run1/lat.5:0: run1/lat.6:1: run2/lat.5:0:", "left out"),
        ("lat.5:0: lat.6:0: lat.7:1:", "by their names"),
        ("lat.5:0:1 lat.6:0:1 lat.7:1:1", "by their names"),
        ("lat.5:0:99 lat.6:0:99 lat.7:1:99", "by their names"),
        ("5/lat4:0: 6/lat4:0: 7/lat4:1:", "by their names"),
    ],
)
def test_numbers_in_headers_and_names_tell_copies_from_repeats(tmp_path, listing, words):
    warning = verdict(tmp_path, listing)
    assert warning == "" if words is None else words in warning


@pytest.mark.parametrize(
    "listing",
    [
        "lat_a:0: lat_b:0: lat_c:1:",
        "lat.5:0: lat.6:1: lat.7:0:",
        "lat.5:0:5 lat.6:1:6 lat.7:0:7",
        "lat.5.v1:0: lat.5.v2:0: lat.6.v1:1: lat.6.v2:1:",
    ],
)
def test_what_may_be_either_is_refused(tmp_path, listing):
    with pytest.raises(InputError, match=r"may be copies.*rejected"):
        verdict(tmp_path, listing)


def test_fields_that_differ_in_one_link_are_not_copies(tmp_path):
    other = FIELDS[0].copy()
    other[0, 0] = FIELDS[1][0, 0]
    write_links(tmp_path / "lat_b", other, SHAPE, "ildg")
    assert verdict(tmp_path, "lat_a:0:") == ""
