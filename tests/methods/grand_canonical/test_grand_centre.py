"""The centre move at real mu alone wanders over six images of one field, of known weights."""

import numpy as np
import pytest

from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical import centre
from dos_petsc.methods.grand_canonical.centre import GrandCentreMove
from dos_petsc.stats import statistics
from support.dense_spectral import dense_dirac
from support.grand import run_file, sampler, space_on
from support.solver_cases import petsc_options, some_links, unit_links
from support.theories import quark

MU = 0.35


def images(shape):
    links = some_links(shape, roughness=0.5)
    for each in (links, links.conj()):
        for sector in range(3):
            image = each.copy()
            image[-len(links) // shape[-1] :, -1] *= np.exp(2j * np.pi * sector / 3)
            yield image


def exact_weight_and_action(shape, links, quarks, split, x):
    """The weight of the links at X = x, and the mean of S, by a Fourier integral of dense K."""
    weight, modes = 1.0, []
    for mass, power, charge in quarks:
        k = dense_dirac(shape, links, mass, charge * MU)
        if split == "even-odd":
            even = np.repeat(np.indices(shape[::-1]).sum(axis=0).ravel() % 2 == 0, 3)
            k = mass**2 * np.eye(even.sum()) - k[even][:, ~even] @ k[~even][:, even]
        a, b = (k + k.conj().T) / 2, (k - k.conj().T) / 2j
        weight *= (abs(np.linalg.det(k)) ** 2 / np.linalg.det(a).real) ** power
        modes += power * list(np.linalg.eigvals(np.linalg.solve(a, b)))
    if x is None:
        return weight, len(modes)
    q = np.linspace(-200, 200, 8001)
    factors = 1 / (1 - 1j * np.outer(q, modes))
    terms = np.exp(-1j * q * x) * factors.prod(axis=1)
    return weight * terms.sum().real, (terms @ factors.sum(axis=1) / terms.sum()).real


def largest_pull(shape, quarks, split, x, attempts=500):
    """Of the time spent on each image, and of the mean of S. Quarks are (mass, power, charge)."""
    weights, actions = np.transpose(
        [exact_weight_and_action(shape, each, quarks, split, x) for each in images(shape)]
    )
    weights /= weights.sum()
    assert weights.max() > 2 * weights.min()
    known, rows, tastes = list(images(shape)), [], 2 ** (len(shape) // 2)
    species = [quark(f"q{i}", m, tastes * p, q) for i, (m, p, q) in enumerate(quarks)]
    with space_on(shape, known[weights.argmax()], species, MU, split) as space:
        sites = space.lattice.sites
        move, point = GrandCentreMove(space), space.evaluate(space.noise(Stream(1), "phi"))
        if x is not None:
            point = space.pushed(point, x, 1e-9)
        for step in range(attempts + 30):
            point = move.attempt(point, x is not None, Stream(1, 0, step)) or point
            assert x is None or point.x[0] == pytest.approx(x, abs=1e-7)
            links = space.system.field.links
            rows.append([*(abs(links - each[sites]).max() < 1e-9 for each in known), *point.action])
    found = statistics.mean(rows[30:])
    assert found.value[:6].sum() == pytest.approx(1)
    error = np.maximum(found.error, np.append(np.sqrt(weights * (1 - weights) / attempts), 0))
    return (abs(found.value - [*weights, weights @ actions]) / error).max()


HELD = ((2, 2), [(0.9, 2, 1)], "even-odd", 1.5)
# The mode that is solved for belongs to the first determinant on some images, else to the last.
CHARGED = ((2,), [(2.0, 4, 2), (1.5, 1, 0), (1.0, 1, -1)], "even-odd", 1.0)


@pytest.mark.parametrize(
    "case",
    [
        HELD,
        (*HELD[:3], None),
        ((4,), [(0.5, 1, 1)], "direct", 6.0),
        CHARGED,
        (*CHARGED[:2], "direct", 4.0),
    ],
)
def test_each_image_is_visited_by_its_weight(case):
    assert largest_pull(*case) < 4


def test_two_candidates_are_as_exact_as_many(monkeypatch):
    monkeypatch.setattr(centre, "CANDIDATES", 2)
    assert largest_pull(*HELD) < 4


def test_a_move_that_ignores_the_density_of_x_is_caught(monkeypatch):
    candidates = centre._candidates

    def normalised(*arguments):
        weights, g = candidates(*arguments)
        return weights - np.logaddexp.reduce(weights), g

    monkeypatch.setattr(centre, "_candidates", normalised)
    assert 5 < largest_pull(*HELD) < np.inf


def test_a_move_that_ignores_the_determinants_is_caught(monkeypatch):
    monkeypatch.setattr(centre, "_ln_weight", lambda parts, b, powers: 0.0)
    assert 5 < largest_pull(*HELD) < np.inf


def test_a_move_that_leaves_the_gamma_law_unnormalised_is_caught(monkeypatch):
    monkeypatch.setattr(centre.math, "lgamma", lambda shape: 0.0)
    assert 5 < largest_pull(*CHARGED) < np.inf


def test_links_on_which_a_is_not_positive_are_rejected():
    """The lowest eigenvalue is 0.025 on unit links, and negative in the other sectors."""
    with space_on((4,), unit_links((4,)), (0.3, 1), 0.38, "direct") as space:
        move, point = GrandCentreMove(space), space.evaluate(space.noise(Stream(1), "phi"))
        for step in range(12):
            point = move.attempt(point, False, Stream(1, 0, step)) or point
            assert space.system.field.polyakov_loop() == pytest.approx(1)


@pytest.mark.parametrize(
    ("shape", "options", "steps"),
    [
        ((8, 8), {}, range(12)),
        ((34, 2), {}, range(0, 12, 2)),
        ((8, 8), {"centre_every": 5}, [0, 5, 10]),
        ((18, 36), {}, [0]),
        ((18, 38), {}, []),
    ],
)
def test_attempts_are_rarer_on_larger_lattices(shape, options, steps):
    with (
        petsc_options(options),
        space_on(shape, unit_links(shape), (0.5, 1), MU, "even-odd") as space,
    ):
        move = GrandCentreMove(space)
    assert list(filter(move.is_due, range(12))) == list(steps)


def test_a_chain_counts_the_moves_that_it_makes():
    tables = run_file([4, 2], 0.5, 0.2, beta=3.0, hmc={"algorithm": 1})
    with sampler(tables, (1.0, 2.0, 1.0), warmup=16) as chain:
        rows = [chain.update(index) for index in range(56)][16:]
    for move in ("centre", "rescaling", "line"):
        assert all(row[f"{move}_tried"] for row in rows)
        assert 5 < np.sum([row[f"{move}_accepted"] for row in rows]) <= 40
    assert all(row["refinement_accepted"] <= row["refinement_tried"] for row in rows)


@pytest.mark.parametrize(
    ("shape", "beta", "options", "spacings"),
    [
        ([2, 4], 1.0, {}, range(4, 21)),
        ([2, 4], 1.0, {"centre_every": 2}, [2]),
        ([6, 2], 30.0, {}, [1]),
    ],
)
def test_attempts_are_rarer_where_trajectories_change_the_sector(shape, beta, options, spacings):
    tables = run_file(shape, 0.5, 0.2, beta=beta)
    with petsc_options(options), sampler(tables, (0.5, 1.0, 0.0), warmup=30) as chain:
        tried = [chain.update(index)["centre_tried"] for index in range(71)]
    (spacing,) = set(np.diff(np.flatnonzero(tried[30:])))  # one value: it is frozen
    assert spacing in spacings


@pytest.mark.parametrize(("x", "start", "sectors"), [(0.5, 1, {0}), (60.0, 0, {-1, 1})])
def test_a_hot_chain_finds_the_sector_that_its_x_favours(x, start, sectors):
    """The real one at small X, and a complex one far out."""
    shape = (4, 4, 2)
    with sampler(run_file(shape, 0.8, 0.3, beta=30.0), (x, 1.1 * x, 0.0), warmup=16) as chain:
        links = unit_links(shape)
        links[16:, -1] *= np.exp(2j * np.pi * start / 3)
        chain.field.links = links[chain.field.lattice.sites]
        chain.point = chain.space.evaluate(chain.point.phi)
        angles = []
        for index in range(30):
            chain.update(index)
            angles.append(np.angle(chain.field.polyakov_loop()))
    assert set(np.round(np.array(angles[-6:]) / (2 * np.pi / 3))) <= sectors
