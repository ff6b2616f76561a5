"""Stout links and their force, against SciPy's matrix exponential and finite differences."""

import numpy as np
import pytest
import scipy.linalg

from dos_petsc.errors import InputError
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.cutting import copy_without
from dos_petsc.fields.su3.edits import transform
from dos_petsc.fields.su3.files import read_field
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.kernels import library
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from support import improved
from support.dense_spectral import dense_dirac, random_links
from support.fields import dagger, gauge_transform, random_field, random_spinors
from support.mpi import run_python


def pulled_back(smeared):
    momenta = Momenta(smeared.thin)
    smeared.pull_back(momenta)
    return smeared.lattice.gather(momenta.values)


def check_links_and_force(shape, links, steps, rho):
    """For S = Re Σ Tr(W U') with random W, whose force vanishes on no field."""
    lattice, rng = Lattice(shape), np.random.default_rng(2)
    smeared = StoutField(GaugeField(lattice, links[lattice.sites]), steps, rho)
    expected = improved.stout(links, shape, steps, rho)
    assert np.allclose(lattice.gather(smeared.links), expected, rtol=0, atol=1e-13)

    weights = rng.normal(size=(*links.shape[:-1], 6)).view(complex)
    force = -np.einsum("aij,sdji->sda", improved.generators(), expected @ weights).imag
    smeared.force.values = force[lattice.sites]

    def action(links):
        return np.einsum("sdij,sdji->", weights, improved.stout(links, shape, steps, rho)).real

    direction = rng.normal(size=force.shape)
    slope = improved.slope(action, links, direction, h=3e-4)
    assert np.vdot(pulled_back(smeared), direction) == pytest.approx(slope, rel=1e-8)


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize(
    ("shape", "steps", "rho", "roughness"),
    [
        ((4,), 2, 0.15, np.inf),
        ((4, 2), 0, 0.15, np.inf),
        ((2, 2), 1, 0.39, np.inf),
        ((6, 2), 3, 0.25, 0.5),
        ((8, 4), 2, 0.12, 0.1),
        ((6, 2, 4), 2, 0.15, 0.5),
        ((4, 2, 2, 4), 1, 0.22, 0.4),
    ],
)
def test_links_and_force(variant, shape, steps, rho, roughness, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    check_links_and_force(shape, random_field(shape, roughness=roughness)[1], steps, rho)


@pytest.mark.parametrize("size", [0.0, 1e-160, 1e-12, 1e-6, 1e-3, 1.0])
@pytest.mark.parametrize("colours", [slice(None), slice(7, 8)], ids=["generic", "degenerate"])
def test_a_cold_start_and_where_the_closed_form_is_singular(size, colours):
    angles = size * np.random.default_rng(1).normal(size=(16, 2, 8))
    exponents = np.tensordot(angles[..., colours], improved.generators()[colours], 1)
    check_links_and_force((4, 4), scipy.linalg.expm(1j * exponents), 2, 0.15)


def test_the_force_of_a_dirac_operator_on_smeared_links():
    shape = (4, 2, 2)
    thin, links = random_field(shape, roughness=0.5)
    smeared, sites = StoutField(thin, 2, 0.15), thin.lattice.sites
    a, b = random_spinors(2, len(links))
    DiracOperator(smeared, 0.1, 0.2).kick(smeared.force, a[None, sites], b[None, sites], -1.0)

    def action(links):
        matrix = dense_dirac(shape, improved.stout(links, shape, 2, 0.15), 0.1, 0.2)
        return np.vdot(a, matrix @ b.ravel()).real

    direction = np.random.default_rng(3).normal(size=(len(links), 3, 8))
    slope = improved.slope(action, links, direction)
    assert np.vdot(pulled_back(smeared), direction) == pytest.approx(slope, rel=1e-7)


def test_pull_back_adds_and_empties_the_force():
    thin, _ = random_field((6, 2))
    smeared, momenta = StoutField(thin, 2, 0.15), Momenta(thin)
    smeared.force.gauge_kick(1.0, 1.0)
    smeared.pull_back(momenta)
    once = momenta.values
    assert once.any()
    assert smeared.force.energy() == 0
    smeared.force.gauge_kick(1.0, 1.0)
    smeared.pull_back(momenta)
    assert np.array_equal(momenta.values, 2 * once)
    assert momenta.energy() == pytest.approx(2 * np.sum(once**2))


def test_gauge_and_centre_covariance():
    shape = (4, 2, 6)
    lattice, links = Lattice(shape), random_field(shape, roughness=0.5)[1]
    rotations = random_links(shape, np.random.default_rng(3))[:, 0]

    def transformed(links):
        return improved.centre_transform(gauge_transform(links, shape, rotations), shape)

    def links_and_force(links):
        smeared = StoutField(GaugeField(lattice, links[lattice.sites]), 2, 0.15)
        smeared.force.gauge_kick(1.0, 1.0)
        force = np.tensordot(pulled_back(smeared), improved.generators(), 1)
        return lattice.gather(smeared.links), force

    before, after = links_and_force(links), links_and_force(transformed(links))
    assert np.allclose(after[0], transformed(before[0]), rtol=0, atol=1e-13)
    expected = rotations[:, None] @ before[1] @ dagger(rotations[:, None])
    assert np.allclose(after[1], expected, rtol=0, atol=1e-13)


def copied_links(field):
    copy = GaugeField(field.lattice)
    copy_without(field, copy, np.zeros((len(field.lattice.sites), field.lattice.dim), bool))
    return copy.links


@pytest.mark.parametrize(
    "read",
    [
        lambda dirac: dirac.field.links,
        lambda dirac: dirac.field.plaquette(),
        lambda dirac: dirac.field.polyakov_loop(),
        lambda dirac: copied_links(dirac.field),
        lambda dirac: dirac.apply(random_spinors(1, 16)),
        lambda dirac: dirac.assembled().getRow(0)[1],
    ],
)
def test_every_read_follows_the_thin_links(read):
    thin, _ = random_field((4, 4))
    dirac, momenta = DiracOperator(StoutField(thin, 2, 0.15), 0.1), Momenta(thin)
    start = thin.snapshot()
    momenta.refresh(Stream(1))
    for change in (
        lambda: momenta.drift(0.3),
        lambda: transform(thin, np.exp(2j * np.pi / 3), True),
        lambda: thin.revert(start),
    ):
        read(dirac)
        change()
        links = improved.stout(thin.lattice.gather(thin.links), (4, 4), 2, 0.15)
        plain = DiracOperator(GaugeField(thin.lattice, links[thin.lattice.sites]), 0.1)
        assert np.allclose(read(dirac), read(plain), rtol=0, atol=1e-13)
        plain.close()
    dirac.close()


def test_writes_are_refused_and_change_nothing():
    thin, _ = random_field((4, 4))
    smeared = StoutField(thin, 1, 0.15)
    before = smeared.links
    smeared.force.refresh(Stream(1))
    for write in (
        lambda: setattr(smeared, "links", thin.links),
        lambda: smeared.randomize(Stream(1)),
        lambda: smeared.revert(thin.snapshot()),
        lambda: smeared.force.drift(0.1),
    ):
        with pytest.raises(InputError, match="cannot be written"):
            write()
    for write in lambda: smeared.links.fill(0), lambda: transform(smeared, 1.0, True):
        with pytest.raises(ValueError, match="read-only"):
            write()
    assert np.array_equal(smeared.links, before)


def test_bad_input_is_refused():
    thin = GaugeField(Lattice((2, 2, 2, 2)))
    for steps in -1, 1.5:
        with pytest.raises(InputError, match="whole number"):
            StoutField(thin, steps, 0.1)
    for rho in -0.1, 0.23, np.nan:
        with pytest.raises(InputError, match=r"below 0\.2222"):
            StoutField(thin, 1, rho)
    with pytest.raises(InputError, match="its own thin field"):
        StoutField(thin, 1, 0.1).pull_back(Momenta(GaugeField(thin.lattice)))


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_shortest_wave_is_multiplied_by_one_less_4_d_rho(dim):
    lattice = Lattice((2,) * dim)
    polarisation = np.array([1, -1, 0, 0][:dim])
    angles = 1e-5 * (-1) ** lattice.coordinates.sum(axis=1)[:, None] * polarisation
    links = scipy.linalg.expm(1j * angles[..., None, None] * np.diag([1, -1, 0]))
    smeared = StoutField(GaugeField(lattice, links), 1, 0.15)
    expected = (1 - 4 * dim * 0.15) * angles
    assert np.allclose(np.angle(smeared.links[..., 0, 0]), expected, rtol=0, atol=1e-12)


def test_a_configuration_of_milc(gauge_files):
    thin = read_field(gauge_files / "lat.sample.l4444", Lattice((4, 4, 4, 4)))
    assert StoutField(thin, 2, 0.15).plaquette() == pytest.approx(0.97249745, abs=2e-8)


SPLIT = """
    import sys
    import numpy as np
    from dos_petsc.fields.su3.links import GaugeField
    from dos_petsc.fields.su3.momenta import Momenta
    from dos_petsc.fields.su3.stout import StoutField
    from dos_petsc.lattice.geometry import Lattice
    from dos_petsc.runtime.engine import MPI
    from support.dense_spectral import random_links

    def measured(lattice, links):
        thin = GaugeField(lattice, links[lattice.sites])
        smeared, momenta = StoutField(thin, 2, 0.15), Momenta(thin)
        for _ in range(2):
            smeared.force.gauge_kick(1.0, 1.0)
            smeared.pull_back(momenta)
            momenta.drift(0.2)
        arrays = [lattice.gather(rows).ravel() for rows in (smeared.links, momenta.values)]
        values = np.concatenate([[smeared.plaquette(), momenta.energy()], *arrays])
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
