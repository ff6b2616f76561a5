"""`quarks` as people type it: read where it has one meaning, and otherwise explained."""

import re

import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run

HEAD = "[lattice]\nshape = [4]\n[gauge]\n[canonical]\n[fermions]\n"
LIGHT = '{ name = "light", mass = 0.1, count = 2 }'
STRANGE = '{ name = "s", mass = 0.5, count = 1, charge = -1 }'
BLOCK = 'name = "light"\nmass = 0.1\ncount = 2\n'


def species(tmp_path, text, overrides=()):
    path = tmp_path / "run.toml"
    path.write_text(HEAD + text)
    found = load_run(path, overrides).model.species
    return [(one.name, one.mass, one.power, one.charge) for one in found]


@pytest.mark.parametrize(
    "text",
    [
        "quarks = [{name=light, mass=.1, count=2}, {name=s, mass=5.d-1, count=1, charge=-1}]",
        f"quarks = [\n  {{ name = light, mass = .1, count = 2, }},  # u, d {{\n  {STRANGE}\n]",
        f'quarks = [\n  {{ name = "light",  # u and d\n    mass = .1, count = 2 }},\n{STRANGE}]',
        f"quarks = [\n  {{\n    name = light\n\n    mass = 0.1\n    count = 2,\n  }},\n{STRANGE}]",
        "quarks = [{\nname = “light”, mass = 0.1,\ncount = 2\n}, {\nname = s, mass = 0.5,\n"
        "count = 1, charge = −1\n}]",
    ],
)
def test_one_meaning_is_read(tmp_path, text):
    assert species(tmp_path, text) == [("light", 0.1, 2, 1), ("s", 0.5, 1, -1)]


def test_a_list_whose_quotes_the_shell_has_eaten(tmp_path):
    override = "fermions.quarks=[{name=up,mass=.3,count=1,charge=2}]"
    assert species(tmp_path, f"quarks = [{LIGHT}]", [override]) == [("up", 0.3, 1, 2)]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('quarks = [\n{ name = "a", mass = 0,1, count = 2 },\n]', 7, "write 0.1 for a decimal"),
        ('quarks = [{ name = "a",\nmass = 0,1, count = 2 }]', 6, "write 0.1 for a decimal"),
        (f"quarks = [\n{LIGHT}\n{STRANGE}\n]", 8, "a comma is missing"),
        (f"quarks = [\n{LIGHT[:-1]},\n{STRANGE}\n]", 7, "a { is never closed"),
        ('quarks = [{ name: "a", mass: 0.1, count: 2 }]', 6, "with = and commas"),
        ('quarks = [{ name = "a", mass = 0.1, mass = 0.2 }]', 6, "given twice"),
        ('quarks = [{ name = "a",\nmass = 0.1, count = 2 }]\nstout_rho =', 8, "value is missing"),
        (f"[fermions.quarks]\n{BLOCK}" * 2, 10, "in double brackets"),
        (f"quarks = [{LIGHT}]\n[[fermions.quarks]]\n{BLOCK}", 7, "already given as a list"),
        (f"[[fermions.quarks]]\n{BLOCK}stout_steps = 2", None, "above the first [[fermions"),
        ("[fermions.quarks.light]\nmass = 0.1\ncount = 2", None, "must be a list such as"),
    ],
)
def test_anything_else_is_explained(tmp_path, text, line, cause):
    with pytest.raises(InputError, match=(f"line {line}, .*" if line else "") + re.escape(cause)):
        species(tmp_path, text)
