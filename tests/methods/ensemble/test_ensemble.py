import numpy as np
import pytest

import dos_petsc
from dos_petsc.fields.su3.files import read_field
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.gauge import find_files, open_gauge
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.sampling.centre import CentreMove


def run(output, shape, mass, gauge, flavors=2, hmc=None, **ensemble):
    tables = {
        "lattice": {"shape": shape},
        "fermions": {"mass": mass, "flavors": flavors},
        "gauge": gauge,
        "hmc": hmc or {},
        "ensemble": ensemble,
    }
    return dos_petsc.run(tables, output, report=False)


def pull(results, section, name, value, error=0.0):
    ours = results.estimates(section, name)
    return abs(ours.value[0] - value) / np.hypot(ours.error[0], error)


def test_free_field_against_its_momentum_sum(tmp_path):
    results = run(tmp_path, [4, 6], 0.3, {"field": "free"}, theta=0.7, measurements=2)
    space = np.sin(2 * np.pi * np.arange(4) / 4) ** 2
    time = np.sin((2 * np.pi * np.arange(6) + np.pi + 0.7) / 6) ** 2
    condensate = -2 * 3 * np.mean(0.3 / (0.09 + space[:, None] + time))
    assert results.estimates("ensemble", "condensate").value == pytest.approx(condensate, rel=1e-9)
    assert results.estimates("ensemble", "polyakov_loop_abs").value == pytest.approx(1)


def test_one_dimension_at_imaginary_mu_against_its_closed_form(tmp_path):
    """For one flavour, Z = sinh(4 L) / sinh(L) + 2 cos(3θ), with L = N_T asinh(m)."""

    def condensate(theta):
        ell = 4 * np.arcsinh(0.1 + np.array([-1e-6, 1e-6]))
        return -np.diff(np.log(np.sinh(4 * ell) / np.sinh(ell) + 2 * np.cos(3 * theta)))[0] / 8e-6

    results = run(tmp_path, [4], 0.1, {}, 1, {"thermalization": 50}, theta=0.9, measurements=700)
    assert pull(results, "ensemble", "condensate", condensate(0.9)) < 4
    assert pull(results, "ensemble", "condensate", condensate(0.0)) > 4
    assert "plaquette" not in results.analysis.summaries["ensemble"]


def test_a_field_saved_after_a_rejection_is_the_one_that_was_kept(tmp_path):
    hmc = {"steps": 2, "thermalization": 8}
    shape = [2, 2, 2, 2]
    run(
        tmp_path,
        shape,
        0.3,
        {"beta": 4},
        2,
        hmc,
        measurements=16,
        save_every=1,
        save_format="nersc",
    )
    series = dos_petsc.read_samples(tmp_path).stages["main"][0].series
    assert 0 < series["accepted"].sum() < 16
    files = find_files(str(tmp_path / "ensemble/chain0.*"))
    assert [open_gauge(path).trajectory for path in files] == list(range(9, 25))
    lattice = Lattice(shape)
    for path, plaquette in zip(files, series["plaquette"], strict=True):
        stated = path.read_bytes().split(b"PLAQUETTE")[1].split()[1]
        assert float(stated) == pytest.approx(plaquette, abs=1e-9)
        assert read_field(path, lattice).plaquette() == pytest.approx(plaquette, abs=1e-12)
    assert GaugeField(lattice).plaquette() != pytest.approx(plaquette)
    lattice.close()


@pytest.mark.parametrize("shape", [[4, 4, 2], [4, 4, 4, 2]], ids=["exact ratio", "noisy ratio"])
def test_a_chain_leaves_the_wrong_centre_sector(shape, tmp_path):
    """A cold start has a real Polyakov loop, and at θ = 2π/3 the quarks want it turned by -θ."""
    hmc = {"thermalization": 30}
    results = run(tmp_path, shape, 0.1, {"beta": 20}, 1, hmc, theta=2 * np.pi / 3, measurements=20)
    loop = dos_petsc.read_samples(tmp_path).stages["main"][0].series["polyakov_loop"].mean()
    assert np.angle(loop) == pytest.approx(-2 * np.pi / 3, abs=0.3)
    assert results.analysis.summaries["sampling"]["centre_tried"] == 2
    assert not any("centre" in warning for warning in results.warnings)


def test_a_chain_whose_centre_moves_all_fail_draws_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(CentreMove, "attempt", lambda self, stream: False)
    hmc = {"thermalization": 8}
    results = run(tmp_path, [4, 4, 2], 0.1, {"beta": 20}, 1, hmc, theta=2.1, measurements=20)
    assert results.analysis.summaries["sampling"]["centre_accepted"] == 0
    assert any("1 of 1 chains lie outside" in warning for warning in results.warnings)


@pytest.mark.slow
def test_the_condensate_has_the_period_of_roberge_and_weiss(tmp_path):
    plain, turned = (
        run(tmp_path / name, [4, 4, 4, 2], 0.1, {"beta": 6.5}, 1, theta=theta, measurements=200)
        for name, theta in (("plain", 0.0), ("turned", 2 * np.pi / 3))
    )
    wanted = plain.estimates("ensemble", "condensate")
    assert pull(turned, "ensemble", "condensate", wanted.value[0], wanted.error[0]) < 4
    assert turned.estimates("ensemble", "condensate").error < 0.005


MILC = [
    (4.4, 0.2, 2, {"plaquette": (0.36673, 0.00037), "condensate": (-2.7902, 0.003)}, (0.045, 6e-4)),
    (
        5.4,
        0.1,
        1,
        {"plaquette": (0.56133, 0.0003), "condensate": (-0.4051, 0.0014)},
        (0.233, 0.0043),
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "mass", "flavors", "means", "loop"), MILC)
def test_four_dimensions_against_milc(tmp_path, beta, mass, flavors, means, loop):
    results = run(tmp_path, [4, 4, 4, 4], mass, {"beta": beta}, flavors, measurements=3000)
    for name, (value, error) in (means | {"polyakov_loop_abs": loop}).items():
        assert pull(results, "ensemble", name, value, error) < 4
        assert results.estimates("ensemble", name).error < 3 * error
    assert pull(results, "sampling", "exp_minus_dh", 1) < 4


@pytest.mark.slow
def test_the_wrong_number_of_flavours_disagrees_with_milc(tmp_path):
    beta, mass, flavors, means, _ = MILC[0]
    results = run(tmp_path, [4, 4, 4, 4], mass, {"beta": beta}, flavors - 1, measurements=200)
    assert pull(results, "ensemble", "plaquette", *means["plaquette"]) > 4
