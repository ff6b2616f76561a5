"""Wilson quarks in the run file and the model."""

import math

import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run, refused_change
from support.theories import quark, tables

HYPERCUBE = [4, 4, 4, 4]


def wilson(shape=HYPERCUBE, method=None, **keys):
    return load_run(tables(shape, {"action": "wilson", **keys}, **(method or {})))


def test_kappa_stands_for_a_mass():
    by_kappa, by_mass = wilson(kappa=0.15625), wilson(mass=-0.8)
    assert by_kappa.model.masses == pytest.approx(by_mass.model.masses)
    assert refused_change(wilson([4, 4], kappa=0.25), wilson([4, 4], mass=0)) is None
    assert load_run(by_kappa.as_dict()).model == by_kappa.model
    light = {"name": "light", "kappa": 0.125, "count": 2}
    both = wilson(quarks=[light, quark("strange", 0.3, 1)])
    assert [(one.mass, one.power) for one in both.model.species] == [(0, 2), (0.3, 1)]
    assert load_run(both.as_dict()).model == both.model


@pytest.mark.parametrize(("shape", "levels"), [([4], 3), ([4, 2], 12), ([2, 2, 2], 24)])
def test_half_of_the_components_are_quarks(shape, levels):
    model = wilson(shape, mass=0.1).model
    assert model.symmetry.saturation == 2 * levels
    assert model.components * model.spatial_volume == 2 * levels


def test_what_is_certain_on_any_links():
    model = wilson(quarks=[quark("a", 0.5, 1, 2), quark("b", -0.5, 2, 0)]).model
    assert [model.safe_mu(one) for one in model.determinants] == [math.log(1.5) / 2, 0]
    assert model.is_positive
    assert not wilson(mass=-0.5, flavors=3).model.is_positive


@pytest.mark.parametrize(("flavors", "split"), [(2, "paired"), (4, "paired"), (3, "direct")])
def test_even_powers_are_paired_by_default(flavors, split):
    run = wilson(method={"grand_canonical": {"mu": 0.1}}, mass=0.5, flavors=flavors)
    assert run.grand_canonical.split == split


@pytest.mark.parametrize(
    ("keys", "split", "message"),
    [
        ({"mass": 0.1, "kappa": 0.12}, None, "fermions.mass and fermions.kappa are both given"),
        ({"quarks": [quark("up", 0.1, 1) | {"kappa": 0.1}]}, None, "up.kappa are both given"),
        ({"quarks": [quark("up", 0.1, 1)], "kappa": 0.1}, None, "kappa and fermions.quarks"),
        ({"kappa": 0.12, "action": "staggered"}, None, "hopping parameter of Wilson quarks"),
        ({"kappa": -0.12}, None, "fermions.kappa = -0.12: must be at least"),
        ({"mass": -4}, None, "must be greater than -4"),
        ({"mass": -0.5, "flavors": 1.5}, None, "can be negative, and has no root"),
        ({"mass": 0.5, "flavors": 1}, "paired", 'even power of every det D; use "direct"'),
        ({"mass": 0.5}, "even-odd", 'not for wilson fermions; use "paired" or "direct"'),
        ({"mass": 0.5, "action": "staggered"}, "paired", "not for staggered fermions"),
    ],
)
def test_refusals_name_the_cause(keys, split, message):
    with pytest.raises(InputError, match=message):
        wilson(method=split and {"grand_canonical": {"mu": 0.1, "split": split}}, **keys)
