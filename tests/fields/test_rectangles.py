"""Rectangles and their force, against loops multiplied out in NumPy."""

import numpy as np
import pytest

from dos_petsc.fields.su3.files import read_field
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.fields.su3.rectangles import rectangle, rectangle_kick
from dos_petsc.kernels import library
from dos_petsc.lattice.geometry import Lattice
from support import improved
from support.dense_spectral import random_links
from support.fields import dagger, gauge_transform, random_field
from support.mpi import run_python


def force(field, coupling=1.0):
    """∂S/∂U in global order."""
    momenta = Momenta(field)
    rectangle_kick(momenta, coupling, -1.0)
    return field.lattice.gather(momenta.values)


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("shape", [(2, 2), (6, 2), (8, 4), (6, 2, 4), (4, 6, 2, 4)])
def test_the_mean_and_the_force(variant, shape, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    field, links = random_field(shape, roughness=0.5)
    assert rectangle(field) == pytest.approx(improved.rectangle(links, shape), abs=1e-14)

    def action(links):
        loops = len(links) * len(shape) * (len(shape) - 1)
        return 0.7 * loops * (1 - improved.rectangle(links, shape))

    direction = np.random.default_rng(2).normal(size=(len(links), len(shape), 8))
    expected = improved.slope(action, links, direction)
    assert np.vdot(force(field, 0.7), direction) == pytest.approx(expected, rel=1e-7)


def test_a_kick_adds_to_the_momenta_and_leaves_idle_lanes_at_rest():
    field, _ = random_field((6, 2))
    momenta = Momenta(field)
    momenta.values = np.ones_like(momenta.values)
    rectangle_kick(momenta, 2.0, 0.25)
    assert np.allclose(field.lattice.gather(momenta.values), 1 - 0.5 * force(field))
    assert momenta.energy() == pytest.approx(np.sum(momenta.values**2) / 2)


def test_gauge_and_centre_covariance():
    shape = (4, 2, 6)
    field, links = random_field(shape, roughness=0.5)
    rotations = random_links(shape, np.random.default_rng(3))[:, 0]
    moved = improved.centre_transform(gauge_transform(links, shape, rotations), shape)
    other = GaugeField(field.lattice, moved[field.lattice.sites])
    assert rectangle(other) == pytest.approx(rectangle(field), abs=1e-14)
    before, after = (np.tensordot(force(f), improved.generators(), 1) for f in (field, other))
    expected = rotations[:, None] @ before @ dagger(rotations[:, None])
    assert np.allclose(after, expected, rtol=0, atol=1e-13)


def test_a_cold_start_and_one_dimension_have_no_force():
    for field in GaugeField(Lattice((4, 2, 6))), random_field((4,))[0]:
        assert rectangle(field) == 1.0
        assert not force(field).any()


def test_a_configuration_of_milc(gauge_files):
    field = read_field(gauge_files / "lat.sample.l4444", Lattice((4, 4, 4, 4)))
    assert rectangle(field) == pytest.approx(0.39912285, abs=2e-8)


SPLIT = """
    import sys
    import numpy as np
    from dos_petsc.fields.su3.links import GaugeField
    from dos_petsc.fields.su3.momenta import Momenta
    from dos_petsc.fields.su3.rectangles import rectangle, rectangle_kick
    from dos_petsc.lattice.geometry import Lattice
    from dos_petsc.runtime.engine import MPI
    from support.dense_spectral import random_links

    def measured(lattice, links):
        field = GaugeField(lattice, links[lattice.sites])
        momenta = Momenta(field)
        rectangle_kick(momenta, 1.0, 1.0)
        values = [rectangle(field), momenta.energy(), *lattice.gather(momenta.values).ravel()]
        lattice.close()
        return values

    for shape, grid in eval(sys.argv[1]):
        links = random_links(shape, np.random.default_rng(1), 0.5)
        split = measured(Lattice(shape, MPI.COMM_WORLD, grid), links)
        assert np.allclose(split, measured(Lattice(shape), links), rtol=1e-12, atol=1e-13), grid
"""


@pytest.mark.parametrize(
    ("ranks", "cases"),
    [
        (2, [((4, 2), (1, 2)), ((6, 2, 4), (2, 1, 1)), ((4, 4, 4, 4), (1, 1, 1, 2))]),
        pytest.param(
            4,
            [((8, 4), (1, 4)), ((6, 4), (4, 1)), ((4, 2, 2), (1, 2, 2)), ((6, 8, 4), (2, 2, 1))],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_split_lattice_agrees_with_a_whole_one(ranks, cases):
    run_python(SPLIT, repr(cases), ranks=ranks, timeout=120)
