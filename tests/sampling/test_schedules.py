"""Both sides of each switch on size or schedule in the samplers and the methods.

Those of the centre moves are in test_centre.py and test_grand_centre.py, the cap on steps is in
test_grand_steps.py, and the thinning of spectra in methods/test_spectral_runs.py.
"""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.hmc.tuning import StepTuner
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.methods.canonical.dynamic_chain import DynamicChain
from dos_petsc.methods.grand_canonical import sampling as grand_canonical
from dos_petsc.methods.grand_canonical.sampler import GrandSampler
from dos_petsc.methods.grand_canonical.sampling import GrandChain
from dos_petsc.sampling.imaginary import ImaginarySampler
from support.grand import run_file, sampler
from support.solver_cases import dense_traces


def imaginary_run(shape, method="ensemble", **hmc):
    tables = {"lattice": {"shape": shape}, "fermions": {"mass": 0.5}, "gauge": {"beta": 3.0}}
    return load_run(tables | {"hmc": hmc, method: {}})


@pytest.mark.parametrize(
    ("shape", "hmc", "integrator"),
    [
        ((198, 100), {}, "omelyan2"),
        ((200, 100), {}, "omelyan4"),
        ((200, 100), {"steps": 3}, "omelyan2"),
    ],
)
def test_fourth_order_from_20000_sites_unless_steps_are_given(shape, hmc, integrator):
    run = imaginary_run(shape, length=0.02, **hmc)
    with closing(Lattice(shape)) as lattice, closing(ImaginarySampler(lattice, run, 0)) as made:
        assert made.hmc.integrator == integrator
        assert abs(made.update(0)["delta_h"]) < 1
        assert made.field.plaquette() < 1


@pytest.mark.parametrize(
    ("thermalization", "delta_h", "unchecked"),
    [(0, 63, 0), (3, 63, 0), (20, 63, 5), (200, 63, 10), (200, 65, 0)],
)
def test_only_the_first_trajectories_go_unchecked(thermalization, delta_h, unchecked, monkeypatch):
    """And only those whose ΔH is below the volume: the others have diverged."""
    monkeypatch.setattr(Dynamics, "trajectory", lambda *_: float(delta_h))
    run = imaginary_run((8, 8), thermalization=thermalization)
    with closing(ImaginarySampler(Lattice((8, 8)), run, 0)) as made:
        accepted = [made.update(index)["accepted"] for index in range(14)]
    assert accepted == [index < unchecked for index in range(14)]


@pytest.mark.parametrize(("delta_h", "steps"), [(0.0, 1), (np.inf, 1000)])
def test_the_tuner_stops_at_its_bounds(delta_h, steps):
    tuner = StepTuner(10, 400)
    for index in range(400):
        tuner.record(index, delta_h)
    assert tuner.steps == steps


@pytest.mark.parametrize(("shape", "tries"), [((16, 2), 12), ((18, 2), 6)])
def test_a_canonical_chain_makes_the_centre_move(shape, tries):
    """At θ = π/3 every proposal toward the competing sector is accepted."""
    run = imaginary_run(shape, "canonical", thermalization=4)
    window = {"lower": np.pi / 3 - 1e-3, "upper": np.pi / 3, "lam": 0.0}
    with closing(DynamicChain(Lattice(shape), run, 0, window, frozenset())) as chain:
        rows = [chain.step(index) for index in range(16)]
    assert rows[:4] == [{}] * 4
    assert sum(row["centre_tried"] for row in rows[4:]) == tries
    assert any(row["centre_accepted"] for row in rows[4:])


@pytest.mark.parametrize(("shape", "slack"), [((4, 4), 3), ((32, 32), 12)])
def test_the_grand_sampler_forgives_energy_only_early(shape, slack, monkeypatch):
    """Half of the warm-up has a slack, which grows with the volume above 256 sites."""
    with sampler(run_file(shape, 0.5, 0.1, "free"), None, walkers=8, warmup=8) as made:
        delta_h = np.full(8, slack - 1e-9)
        monkeypatch.setattr(GrandSampler, "_trajectory", lambda self, *_: (self.point, delta_h))
        counts = [made.update(index)["accepted"].sum() for index in range(8)]
    assert counts[:4] == [8] * 4
    assert max(counts[4:]) < 4


@pytest.mark.parametrize(
    ("shape", "field", "walkers"),
    [((4, 4), "free", 16), ((8, 8), "free", 7), ((24, 24), "free", 1), ((4,), "dynamic", 1)],
)
def test_any_number_of_walkers_is_held_in_its_window(shape, field, walkers):
    run, window = load_run(run_file(shape, 0.5, 0.2, field)), {"lower": 1, "upper": 2, "lam": 0}
    with closing(GrandChain(Lattice(shape), run, 0, window, 16, observe=False)) as chain:
        x = np.array([row["x"] for row in map(chain.step, range(20)) if row])
    assert x.shape == (4, walkers)
    assert np.unique(x).size > x.size / 2
    assert np.all((x >= 1) & (x <= 2))


@pytest.mark.parametrize(
    ("shape", "field", "mu", "split", "vanishes"),
    [
        ((4,), "dynamic", 5e-8, "even-odd", True),
        ((4,), "dynamic", -1e-6, "even-odd", False),
        ((4,), "dynamic", 0.0, "direct", False),
        ((4, 2), "free", 0.2, "even-odd", True),
        ((2,), "dynamic", 0.2, "even-odd", False),
        ((2, 4), "free", 0.2, "even-odd", False),
    ],
)
def test_x_is_taken_to_vanish_only_where_it_does(shape, field, mu, split, vanishes):
    tables = run_file(shape, 0.5, mu, field, split=split)
    run = load_run(tables)
    assert grand_canonical._x_vanishes(run.model, run.grand_canonical) == vanishes
    with sampler(tables, None, warmup=4) as made:
        for index in range(8):
            made.update(index)
        b = made.space.splits[0].dense()[1]
    assert (np.abs(b).max() < 1e-7) == vanishes


@pytest.mark.parametrize(("mu", "guarded"), [(0.48, False), (0.49, True)])
def test_every_step_measures_the_links_that_it_ends_on(mu, guarded):
    """Traces are kept while the links stay. A is checked from sinh|mu| = mass on."""
    run = load_run(run_file([4], 0.5, mu, hmc={"steps": 2}))
    with closing(GrandChain(Lattice((4,)), run, 0, {}, 4)) as chain:
        accepted = set()
        for row in filter(None, map(chain.step, range(30))):
            links = chain.field.lattice.gather(chain.field.links)
            assert row["condensate"] == pytest.approx(-dense_traces((4,), links, 0.5, mu)[0] / 2)
            assert ("lowest_a" in row) == guarded
            accepted.add(bool(row["accepted"][0]))
    assert accepted == {True, False}
