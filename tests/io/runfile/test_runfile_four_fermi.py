"""`[four_fermi]`: what it means, and what it refuses."""

import math

import pytest

from dos_petsc import InputError, solve_exactly
from dos_petsc.io.runfile import load_run
from dos_petsc.io.runfile.changes import refused_change
from support.four_fermi import MODELS, tables
from support.theories import quark

THIRRING, GROSS_NEVEU = (tables(model, (6, 4), 0.5, 0.2) for model in MODELS)


@pytest.mark.parametrize("run", [THIRRING, GROSS_NEVEU])
def test_every_n_occurs_and_the_run_reads_back(run):
    loaded = load_run(run, ["canonical.max_n=100"])
    assert (loaded.theta_max, loaded.canonical.max_n, loaded.model.components) == (math.pi, 12, 1)
    assert "gauge" not in loaded.as_dict()
    assert load_run(loaded.as_dict()) == loaded


def test_columns():
    assert load_run(THIRRING).model.observables == ("condensate", "auxiliary")
    massless = load_run(GROSS_NEVEU, ["fermions.mass=0"])
    assert massless.model.observables == ("condensate", "auxiliary", "auxiliary_abs")


@pytest.mark.parametrize(
    ("run", "change", "words"),
    [
        (THIRRING, "gauge.beta=3", r"\[four_fermi\] and \[gauge\]"),
        (THIRRING | {"gauge": {}}, "seed=1", r"\[four_fermi\] and \[gauge\]"),
        (THIRRING, "fermions.stout_steps=1", "fermions.stout_steps"),
        (GROSS_NEVEU, "fermions.action=wilson", "fermions.action"),
        (GROSS_NEVEU, "fermions.flavors=3", "fermions.flavors.*even power"),
        (GROSS_NEVEU, "fermions.flavors=0.5", "fermions.flavors.*even power"),
        (GROSS_NEVEU | {"fermions": {"quarks": [quark("a", 0, 2)]}}, "seed=1", "a.count.*of 4"),
        (GROSS_NEVEU, "fermions.mass=-0.1", "fermions.mass.*at least 0"),
        (THIRRING, "fermions.mass=0", "fermions.mass.*greater than 0"),
        (THIRRING, "four_fermi.coupling=0", "four_fermi.coupling.*greater than 0"),
        (GROSS_NEVEU, "four_fermi.coupling=[0.1,-1]", "four_fermi.coupling.*greater than 0"),
        (THIRRING, "four_fermi.coupling=1e-9", "four_fermi.coupling.*at least"),
        (THIRRING, "four_fermi.coupling=[]", "four_fermi.coupling"),
        (THIRRING, "four_fermi.model=thiring", "four_fermi.model.*thirring"),
        (THIRRING | {"four_fermi": {}}, "seed=1", "model is missing.*coupling is missing"),
        (THIRRING, "canonical.report_coupling=[0]", "report_coupling.*greater than 0"),
        (THIRRING, "canonical.report_beta=[1]", "use canonical.report_coupling"),
        (THIRRING, "canonical.intervals=[0,1.047]", r"\[four_fermi\].*to π"),
        (tables("thirring", (4,), 1, 1, ensemble={}), "ensemble.save_every=2", "save_every"),
        (tables("thirring", (4,), [1, 2], 1, ensemble={}), "seed=1", "coupling is a list"),
        (tables("gross-neveu", (4,), 1, 1, grand_canonical={"mu": 0.1}), "seed=1", "no sign prob"),
    ],
)
def test_refusals(run, change, words):
    with pytest.raises(InputError, match=words):
        load_run(run, [change])


@pytest.mark.parametrize("run", [THIRRING, tables("gross-neveu", (4,), 0.5, 0.2)])
def test_closed_forms_that_do_not_exist(run):
    with pytest.raises(InputError, match=r"four_fermi\.model.*no closed form"):
        solve_exactly(run)


def test_what_a_continued_run_may_change():
    stored = load_run(THIRRING)
    for change in ("four_fermi.coupling=[0.5,0.6]", "canonical.report_coupling=[0.4]"):
        assert refused_change(stored, load_run(THIRRING, [change])) is None
    for change in ("four_fermi.coupling=0.6", "four_fermi.model=gross-neveu"):
        assert change.partition("=")[0] in refused_change(stored, load_run(THIRRING, [change]))
