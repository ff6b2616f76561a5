"""`quarks`, fractional powers, smearing and gauge actions in the run file."""

import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run, refused_change
from support.theories import quark, tables

LIGHT, STRANGE = quark("light", 0.1, 2), quark("strange", 0.3, 1, 0)
GRAND = {"grand_canonical": {"mu": 0.1}}
FILE = """
[lattice]
shape = [4, 4]
[gauge]
beta = 3
action = "Symanzik"
[canonical]
[fermions]
stout_steps = 2
"""


def test_both_spellings_of_the_list_are_one_run(tmp_path):
    inline, blocks = tmp_path / "inline.toml", tmp_path / "blocks.toml"
    inline.write_text(FILE + 'quarks = [\n  { name = "light", mass = 0.1, count = 2 },\n]\n')
    blocks.write_text(FILE + '[[fermions.quarks]]\nname = "light"\nMass = 0.1\ncount = 2\n')
    run = load_run(inline)
    assert run == load_run(blocks) == load_run(run.as_dict())
    assert (run.model.gauge.c0, run.model.gauge.c1) == pytest.approx((5 / 3, -1 / 12))
    assert (run.model.smearing.steps, run.model.smearing.rho) == (2, 0.15)


def test_set_reaches_one_species_and_leaves_the_dictionary_alone():
    source = tables([4, 4], [LIGHT, STRANGE])
    run = load_run(source, ["fermions.quarks.strange.mass=0.4"])
    assert run.model.masses == (0.1, 0.4)
    assert STRANGE["mass"] == 0.3
    assert refused_change(load_run(source), run) == (
        "fermions.quarks.strange.mass was 0.3 and is now 0.4"
    )


def test_a_released_run_file_is_stored_with_the_released_keys():
    stored = load_run(tables([4, 4], {"mass": 0.1})).as_dict()
    assert stored["fermions"] == {"mass": 0.1, "flavors": 2}
    assert isinstance(stored["fermions"]["flavors"], int)
    assert "action" not in stored["gauge"]


@pytest.mark.parametrize(
    "change", ["fermions.stout_steps=1", "gauge.action=symanzik", "fermions.flavors=1.5"]
)
def test_a_run_cannot_go_on_with_another_action(change):
    source = tables([4, 4], {"mass": 0.1})
    assert change.partition("=")[0] in refused_change(load_run(source), load_run(source, [change]))


@pytest.mark.parametrize(
    ("fermions", "method", "message"),
    [
        ({"mass": 0.1, "quarks": [LIGHT]}, {}, "fermions.mass and fermions.quarks are both"),
        ({"flavors": 1, "quarks": [LIGHT]}, {}, "fermions.flavors and fermions.quarks are both"),
        ([LIGHT, STRANGE, LIGHT], {}, 'the name "light" twice'),
        ([quark("up", 0.1, 1, 0.5)], {}, "fermions.quarks.up.charge = 0.5: must be a whole"),
        ([quark("up", -0.1, 1)], {}, "fermions.quarks.up.mass = -0.1: must be greater than 0"),
        ([quark("up", 1e-9, 1)], {}, "fermions.quarks.up.mass = 1e-09"),
        ([quark("up", 0.1, 0)], {}, "fermions.quarks.up.count = 0: must be greater than 0"),
        ([quark("up", 0.1, 200)], {}, "fermions.quarks.up.count: .* at most 128"),
        ([STRANGE], {}, "every charge in fermions.quarks is zero"),
        ([quark("up", 0.1, 2, 0)], GRAND, "every charge in fermions.quarks is zero"),
        ([], {}, "fermions.quarks must be a list such as"),
        (["light"], {}, "fermions.quarks must be a list such as"),
        ([{"name": "up", "mass": 0.1}], {}, "fermions.quarks.up.count is missing"),
        ([{"mass": 0.1, "count": 2}], {}, r"fermions.quarks\[0\].name is missing"),
        ([{**LIGHT, "flavors": 2}], {}, "did you mean 'count'"),
        ([quark("a b", 0.1, 1)], {}, "must be a word"),
        ([quark("error", 0.1, 1)], {}, "column of an error"),
        ({"mass": 0.1, "charge": 1}, {}, "charge belongs to each of the quarks"),
        ({"mass": 0.1, "flavors": 0.5}, GRAND, "fermions.flavors .* needs whole powers"),
        ([LIGHT, STRANGE], GRAND, "fermions.quarks.strange.count .* multiple of 2"),
        ({"mass": 0.1, "stout_steps": 1, "stout_rho": 0.6}, {}, "stout_rho = 0.6: .* unstable"),
        ({"mass": 0.1, "stout_steps": 1, "stout_rho": -0.1}, {}, "stout_rho = -0.1"),
        ({"mass": 0.1, "stout_steps": 1.5}, {}, "stout_steps = 1.5: must be a whole"),
        ([quark("up", 0.1, 2, 4)], {"canonical": {"mu": [3]}}, "canonical.mu = 3: .* ±2.5"),
    ],
)
def test_bad_quarks_are_refused_by_name(fermions, method, message):
    with pytest.raises(InputError, match=message):
        load_run(tables([4, 4], fermions, **method))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("fermions.quarks.charm.mass=1", "has no 'charm'; its names are light"),
        ("fermions.quarks.light=1", "NAME.KEY=VALUE"),
        ("fermions.quarks.light.mas=1", "did you mean 'mass'"),
        ("fermions.mass=0.2", "fermions.quarks.NAME.mass"),
        ("gauge.beta.x=1", "has no key 'x'"),
    ],
)
def test_a_bad_override_of_a_quark_is_explained(override, message):
    with pytest.raises(InputError, match=message):
        load_run(tables([4, 4], [LIGHT]), [override])


def test_neutral_quarks_can_make_an_ensemble():
    assert load_run(tables([4, 4], [STRANGE], ensemble={})).model.symmetry.step == 1
