"""What a run file means: its species, its symmetry and its columns."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.io.runfile import load_run
from dos_petsc.model.symmetry import step_in_n
from support.theories import quark, tables


def model_of(shape, fermions, gauge=None):
    return load_run(tables(shape, fermions, gauge)).model


@pytest.mark.parametrize(
    ("shape", "powers"),
    [([4], [2, 1]), ([4, 4], [1, 0.5]), ([4] * 3, [1, 0.5]), ([4] * 4, [0.5, 0.25])],
)
def test_a_count_is_divided_by_the_tastes(shape, powers):
    model = model_of(shape, [quark("light", 0.1, 2), quark("strange", 0.3, 1)])
    assert [one.power for one in model.species] == powers
    assert model.is_rooted == (len(shape) > 1)


def test_equal_quarks_share_a_determinant_and_keep_their_columns():
    quarks = [quark("up", 0.1, 1), quark("strange", 0.5, 2, 0), quark("down", 0.1, 1)]
    model = model_of([4, 2], quarks)
    assert [(one.mass, one.charge, one.power) for one in model.determinants] == [
        (0.1, 1, 1),
        (0.5, 0, 1),
    ]
    assert not model.is_rooted
    assert model.condensate_columns([16.0, 8.0]) == {
        "condensate": -3.0,
        "condensate_up": -1.0,
        "condensate_strange": -1.0,
        "condensate_down": -1.0,
    }
    assert model.by_mu([5.0, 7.0]) == 5.0


def test_one_mass_has_one_condensate():
    model = model_of([4, 2], {"mass": 0.1})
    assert model.condensate_columns([4.0]) == {"condensate": -1.0}
    assert model.observables == ("condensate", "plaquette")


@pytest.mark.parametrize(
    ("charges", "field", "step", "saturation"),
    [
        ((1, 1), "dynamic", 3, 6),
        ((1, 1), "free", 1, 6),
        ((1, -1), "dynamic", 1, 6),
        ((1, 0), "dynamic", 1, 3),
        ((2, -1), "dynamic", 3, 9),
        ((2, 2), "dynamic", 6, 12),
        ((2, -2), "free", 2, 12),
    ],
)
def test_the_symmetry_follows_the_charges(charges, field, step, saturation):
    quarks = [quark(f"q{n}", 0.1 + n, 1, charge) for n, charge in enumerate(charges)]
    symmetry = model_of([4], quarks, {"field": field}).symmetry
    assert (symmetry.step, symmetry.saturation) == (step, saturation)
    assert symmetry.theta_max == math.pi / step
    assert list(symmetry.quark_numbers(100)) == list(range(0, saturation + 1, step))


@given(st.lists(st.integers(-6, 6), min_size=1, max_size=3).filter(any))
def test_the_step_is_the_common_divisor_of_the_charges_of_all_colour_singlets(charges):
    fillings = itertools.product(range(-3, 4), repeat=len(charges))
    singlets = [filling for filling in fillings if sum(filling) % 3 == 0]
    numbers = [sum(q * n for q, n in zip(charges, one, strict=True)) for one in singlets]
    assert step_in_n(charges, 3) == math.gcd(*numbers)


def test_only_a_charged_root_removes_the_saturation():
    assert model_of([4], {"mass": 0.3, "flavors": 0.5}).symmetry.saturation is None
    spectator = [quark("light", 0.3, 1), quark("strange", 0.5, 0.5, 0)]
    assert model_of([4], spectator).symmetry.saturation == 3


@pytest.mark.parametrize(
    ("shape", "field", "smears"),
    [([4, 4], "dynamic", True), ([4, 4], "free", False), ([4], "dynamic", False)],
)
def test_smearing_is_left_out_where_it_changes_nothing(shape, field, smears):
    model = model_of(shape, {"mass": 0.1, "stout_steps": 2}, {"field": field, "beta": 1.0})
    assert (model.smearing is not None) == smears
