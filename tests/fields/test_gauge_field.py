"""Links, their observables and their motion, against plain NumPy and SciPy."""

import functools

import numpy as np
import pytest
import scipy.linalg

from dos_petsc.errors import InputError
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.io.gauge.su3 import reunitarised
from dos_petsc.kernels import library
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from support.fields import dagger, plaquette, random_field
from support.improved import generators


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("shape", [(2, 2), (6, 2), (8, 4), (6, 2, 4), (4, 6, 2, 4)])
def test_plaquette_and_polyakov_loop(variant, shape, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    field, links = random_field(shape, roughness=0.5)
    assert field.plaquette() == pytest.approx(plaquette(links, shape), abs=1e-14)
    lines = functools.reduce(np.matmul, links[:, -1].reshape(shape[-1], -1, 3, 3))
    expected = np.trace(lines, axis1=1, axis2=2).mean() / 3
    assert field.polyakov_loop() == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("step", [0.05, -0.2, 0.5, 4.0])
def test_drift_is_the_matrix_exponential(variant, step, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    field, _ = random_field((4, 6))
    before, momenta = field.links, Momenta(field)
    momenta.refresh(Stream(1))
    momenta.drift(step)
    rotations = scipy.linalg.expm(1j * step * np.tensordot(momenta.values, generators(), 1))
    assert np.allclose(field.links, rotations @ before, rtol=0, atol=1e-13)
    assert momenta.energy() == pytest.approx(np.sum(momenta.values**2) / 2)


def test_links_stay_unitary_over_a_long_run():
    field, _ = random_field((4, 4))
    momenta = Momenta(field)
    momenta.refresh(Stream(1))
    for _ in range(5000):
        momenta.drift(0.3)
    assert np.allclose(field.links @ dagger(field.links), np.eye(3), rtol=0, atol=5e-15)


def test_a_hot_start_has_the_moments_of_the_haar_measure():
    field = GaugeField(Lattice((8, 8, 8, 8)))
    field.randomize(Stream(4))
    traces = np.trace(field.links, axis1=2, axis2=3).ravel()

    def pull(values, exact):
        return abs(values.mean() - exact) / values.std() * np.sqrt(values.size)

    assert max(pull(traces, 0), pull(abs(traces) ** 2, 1), pull(traces**3, 1)) < 4
    # The broken twin: U(3) matrices have no third moment.
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random(traces.size))
    assert pull((phases * traces) ** 3, 1) > 4


def test_links_come_back_bit_for_bit():
    field, _ = random_field((4, 2, 6))
    assert np.array_equal(GaugeField(field.lattice, field.links).snapshot(), field.snapshot())


def test_bad_links_and_lattices_are_refused():
    field, _ = random_field((4, 4))
    good = field.links
    for links, cause in [
        (good[1:], "shape"),
        (1.01 * good, "SU"),
        (1j * good, "SU"),
        (np.nan * good, "SU"),
    ]:
        with pytest.raises(InputError, match=cause):
            field.links = links
    assert np.array_equal(field.links, good)
    for shape in [(), (3, 4), (0, 2), (2,) * 5, (4.0, 4)]:
        with pytest.raises(InputError, match="even extents"):
            Lattice(shape)
    with pytest.raises(InputError, match="grid"):
        Lattice((4, 4), grid=(1, 2))


def test_a_start_has_the_same_bits_wherever_it_lies_in_memory():
    lattice, rng, clutter = Lattice((4, 4, 4, 4)), np.random.default_rng(0), []
    hot, read = set(), set()
    for _ in range(200):
        clutter = [*clutter[-20:], np.empty(2 * rng.integers(1, 3000))]
        field = GaugeField(lattice)
        field.randomize(Stream(1))
        hot.add(field.links.tobytes())
        read.add(reunitarised(field.links * (1 + 1e-8))[0].tobytes())
    assert len(hot) == len(read) == 1
