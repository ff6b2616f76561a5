"""`measure --action wilson`."""

import json

import numpy as np
import pytest

from dos_petsc.cli import main
from dos_petsc.io.gauge import write_links
from support.fields import random_field
from support.wilson import dense_wilson


def measured(capsys, path, mass, *more):
    words = ["measure", str(path), "--action", "wilson", "--mass", str(mass), "--theta", "0.7"]
    status = main([*words, *more])
    return status, capsys.readouterr()


@pytest.mark.slow
def test_the_reference_values(gauge_files, capsys):
    (record,) = json.loads(
        measured(capsys, gauge_files / "lat.sample.l4444", -0.5, "--json")[1].out
    )
    found = record["ln_det"], record["trace_inverse"]["value"], record["det_sign"]
    assert found == pytest.approx((3872.31942, 837.4824, 1), abs=1e-4)


@pytest.mark.parametrize("method", ["exact", "noise"])
def test_a_negative_determinant_against_dense_algebra(method, tmp_path, capsys):
    shape, mass = (4, 4), -0.85
    for seed in range(20):
        links = random_field(shape, seed)[1]
        sign, ln_det = np.linalg.slogdet(dense := dense_wilson(shape, links, mass, 0.7j / 4))
        if sign.real < 0:
            break
    write_links(tmp_path / "field", links, shape, "hdf5")
    more = ["--json", "--method", method, "--samples", "12"]
    (record,) = json.loads(measured(capsys, tmp_path / "field", mass, *more)[1].out)
    trace, squares = record["trace_inverse"], np.linalg.svd(dense)[1] ** 2
    assert record["det_sign"] == -1
    assert abs(record["ln_det"] - ln_det) < 4 * record["ln_det_error"] + 1e-8
    assert abs(trace["value"] - np.linalg.inv(dense).trace()) < 4 * trace["error"] + 1e-8
    ends = record["smallest_eigenvalue"], record["largest_eigenvalue"]
    assert ends == pytest.approx((squares[-1], squares[0]), abs=1e-7)


def test_the_least_mass_depends_on_the_file(tmp_path, capsys):
    write_links(tmp_path / "field", random_field((2, 2))[1], (2, 2), "hdf5")
    assert "sign of det D" in measured(capsys, tmp_path / "field", -1.5)[1].out
    status, printed = measured(capsys, tmp_path / "field", -2.5)
    assert status == 2
    assert "must be greater than -2" in printed.err
