"""Whole grand canonical runs with several masses and charges, and with improved actions."""

import numpy as np
import pytest

import dos_petsc
from dos_petsc.errors import InputError
from dos_petsc.exact.grand_canonical import solve
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.grand_canonical import sampling
from dos_petsc.sampling.system import System
from support.grand import pull, run_file, sampler
from support.theories import quark

SHORT = {"thermalization": 40}
CHARGED = [quark("up", 0.8, 1, 2), quark("down", 0.5, 2, -1), quark("strange", 0.6, 1, 0)]
TWO_MASSES = [quark("light", 0.2, 2), quark("strange", 0.6, 1)]
ISOSPIN = [quark("up", 0.3, 1, 1), quark("down", 0.3, 1, -1)]


def run(tables, folder):
    return dos_petsc.run(tables, folder, report=False).analysis


def exact_pulls(tables, analysis):
    """Of each column and of the last ln rho. The columns must be those of the closed form."""
    density, row = (analysis.tables[name]["ffa"] for name in ("density", "grand_canonical"))
    exact = solve(load_run(tables), density["x"]).tables
    wanted = exact["grand_canonical"]["exact"]
    assert list(row) == list(wanted)
    pulls = {name: pull(row[name], wanted[name].value)[0] for name in wanted if name != "mu"}
    last = density["ln_rho"].value[-1] - exact["density"]["exact"]["ln_rho"].value[-1]
    return pulls | {"ln_rho": last / density["ln_rho"].total_error[-1]}


def worst(pulls):
    return np.abs(list(pulls.values())).max()


@pytest.mark.parametrize("broken", [False, True])
def test_a_free_run_agrees_with_the_closed_form(broken, tmp_path, monkeypatch):
    """The twin's pseudofermions all have the charge one."""
    monkeypatch.setattr(sampling, "LEAST_WARMUP", 16)
    if broken:
        create = sampling.GrandSampler.__init__

        def of_charge_one(made, system, *more):
            other = System(system.model, system.field)
            for operator in other.operators:
                operator.mu = system.mu
            create(made, other, *more)

        monkeypatch.setattr(sampling.GrandSampler, "__init__", of_charge_one)
    table = {"intervals": [0, 1, 2, 3.5, 5, 7], "lambdas": [1.0], "measurements": 480}
    tables = run_file([4], CHARGED, 0.15, "free", **table)
    found = worst(exact_pulls(tables, run(tables, tmp_path)))
    assert 5 < found < np.inf if broken else found < 4


def test_a_dynamic_run_agrees_with_the_closed_form(tmp_path):
    table = {"intervals": [0, 1, 2, 3.5, 7], "lambdas": [1.0], "measurements": 300}
    tables = run_file([4], CHARGED, 0.15, hmc=SHORT, **table)
    analysis = run(tables, tmp_path)
    assert worst(exact_pulls(tables, analysis)) < 4
    assert not analysis.diagnostics["scaling"]["failed"]


@pytest.mark.parametrize(
    ("shape", "field", "quarks", "mu", "split", "vanishes"),
    [
        ([4], "dynamic", ISOSPIN, 0.2, "even-odd", False),
        ([4], "dynamic", CHARGED, 0.0, "even-odd", True),
        ([4], "dynamic", CHARGED, 0.0, "direct", False),
        ([2], "free", CHARGED, 0.2, "even-odd", True),
        ([4], "dynamic", [quark("odd", 0.5, 1, 9)], 9e-8, "even-odd", False),
    ],
)
def test_x_is_taken_to_vanish_only_where_every_b_does(shape, field, quarks, mu, split, vanishes):
    tables = run_file(shape, quarks, mu, field, split=split)
    loaded = load_run(tables)
    assert sampling._x_vanishes(loaded.model, loaded.grand_canonical) == vanishes
    with sampler(tables, None, warmup=4) as made:
        largest = max(np.abs(one.dense()[1]).max() for one in made.space.splits)
    assert (largest < 1e-7) == vanishes


def test_the_species_whose_a_is_not_positive_is_named(tmp_path):
    """The heavier one, for its charge. It is safe up to asinh(0.4) / 3."""
    quarks = [quark("light", 0.3, 1), quark("heavy", 0.4, 1, -3)]
    with pytest.raises(InputError, match=r"for the heavy quarks .* here \|mu\| < 0\.130012\."):
        run(run_file([4], quarks, 0.25, "free", split="direct"), tmp_path)


def test_sampled_fields_are_checked_for_every_species(tmp_path):
    quarks = [quark("neutral", 0.1, 1, 0), quark("double", 0.3, 1, 2)]
    with pytest.raises(InputError, match="on a sampled field for the double quarks"):
        run(run_file([4], quarks, 0.19, split="direct"), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quarks", "mu", "quark_number", "condensates"),
    [
        (TWO_MASSES, 0.15, 2.00508814, {"light": -2.81518279, "strange": -2.31068634}),
        (ISOSPIN, 0.2, 1.60582771, {"up": -1.84217089, "down": -1.84217089}),
    ],
    ids=["two masses", "isospin"],
)
def test_one_dimensional_references(quarks, mu, quark_number, condensates, tmp_path):
    """The values are from dense matrices and the integral over the group."""
    tables = run_file([4], quarks, mu, hmc=SHORT, intervals=6, lambdas=1, measurements=700)
    analysis = run(tables, tmp_path)
    row = analysis.tables["grand_canonical"]["ffa"]
    wanted = {f"condensate_{name}": value for name, value in condensates.items()}
    wanted |= {"condensate": sum(condensates.values()), "quark_number": quark_number}
    for name, value in wanted.items():
        print(name, row[name].value, row[name].total_error, value)
        assert abs(pull(row[name], value)) < 4
        assert row[name].total_error < 0.06 * abs(value)
    assert worst(exact_pulls(tables, analysis)) < 4


@pytest.mark.slow
def test_stout_links_and_the_symanzik_action_against_the_canonical_method(tmp_path):
    quarks = [quark("light", 0.4, 2), quark("strange", 0.8, 2)]
    fermions = {"quarks": quarks, "stout_steps": 2, "stout_rho": 0.12}
    table = {"intervals": 5, "lambdas": 1, "measurements": 800}
    tables = run_file([4, 2], fermions, 0.2, beta=2.0, hmc=SHORT, **table)
    tables["gauge"]["action"] = "symanzik"
    row = run(tables, tmp_path / "grand").tables["grand_canonical"]["ffa"]
    del tables["grand_canonical"]
    table = {"intervals": 2, "lambdas": 1, "measurements": 2000, "estimators": ["spectral"]}
    tables["canonical"] = table | {"mu": [0.2], "max_n": 24}
    other = run(tables, tmp_path / "canonical").tables["grand_canonical"]["spectral"]
    for name in ("quark_number", "condensate_light", "condensate_strange", "plaquette"):
        print(name, *(x for r in (row, other) for x in (r[name].value, r[name].total_error)))
        assert abs(pull(row[name], other[name].value, other[name].total_error)) < 4
        assert row[name].total_error < 0.05 * abs(other[name].value)
