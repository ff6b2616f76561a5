from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.actions.modulus import ModulusAction
from dos_petsc.exact.grand_canonical import solve
from dos_petsc.ffa.window import Window
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical import surface
from dos_petsc.methods.grand_canonical.dynamics import (
    KernelTrajectory,
    LinkDynamics,
    Spring,
    Trajectory,
)
from dos_petsc.methods.grand_canonical.lines import Line
from dos_petsc.methods.grand_canonical.slopes import components, scaling_residual, series
from dos_petsc.stats import statistics
from support.dynamics import slope
from support.grand import chain, pull, run_file, sampler, space_on
from support.mpi import run_python
from support.solver_cases import petsc_options, some_links
from support.theories import quark

# Six components: so few that every Jacobian matters.
TINY = run_file([4], 0.5, 0.4, "free", flavors=1, hmc={"steps": 2})
TINY_WINDOW = (0.5, 3.0, 0.4)
# Powers 1, 2 and 1 in two dimensions.
CHARGED = [quark("up", 0.8, 2, 2), quark("down", 0.5, 4, -1), quark("strange", 0.6, 2, 0)]
SMEARED = {"quarks": CHARGED, "stout_steps": 2, "stout_rho": 0.12}
PRECISE_FORCES = {"hmc_force_rtol": 1e-11, "hmc_ksp_fused_precision": "double"}
SYMANZIK = {"beta": 3.0, "action": "symanzik"}


def pulls(tables, window, steps, walkers=1, warmup=40):
    """X and the slope against the closed form, and the scaling identity against zero."""
    run, (lower, upper, lam) = load_run(tables), window
    samples = chain(tables, window, steps, walkers, warmup)
    x = np.linspace(lower, upper, 7)
    ln_rho = np.polynomial.Polynomial.fit(
        x, solve(run, x).tables["density"]["exact"]["ln_rho"].value, 6
    )
    nodes, weights = np.polynomial.legendre.leggauss(20)
    x = lower + (upper - lower) * (nodes + 1) / 2
    weights = weights * np.exp(ln_rho(x) - ln_rho(lower) + lam * (x - lower))
    wanted = np.average([x, ln_rho.deriv()(x)], axis=1, weights=weights)
    means = statistics.mean(np.column_stack([series(samples, "x"), series(samples, "slope")]))
    identity = scaling_residual([samples], components(run))
    return np.abs([*pull(means, wanted), *pull(identity, 0.0)])


@pytest.mark.parametrize(
    ("tables", "window"),
    [
        (TINY, TINY_WINDOW),
        (run_file([2, 2], 2.0, -0.5, "free", flavors=3, split="direct"), (0.0, 4.0, 0.0)),
        (run_file([2, 4], CHARGED, 0.2, "free"), (1.0, 3.0, 0.5)),
        (run_file([2, 2], CHARGED, 0.2, "free", split="direct"), (2.0, 12.0, 0.0)),
    ],
)
def test_free_chains_have_the_exact_distribution(tables, window):
    assert pulls(tables, window, 50, walkers=200, warmup=24).max() < 4


def test_a_line_with_its_jacobian_upside_down_fails(monkeypatch):
    monkeypatch.setattr(Line, "ln_weight", lambda line, s: np.log(line.x_rate(s)) - line.action(s))
    assert pulls(TINY, TINY_WINDOW, 50, walkers=200, warmup=24).max() > 5


def test_a_miscounted_rescaling_fails(monkeypatch):
    rescale = surface.rescale
    monkeypatch.setattr(surface, "rescale", lambda p, w, n, random: rescale(p, w, n + 1, random))
    assert pulls(TINY, TINY_WINDOW, 50, walkers=200, warmup=24).max() > 5


def test_an_accept_step_without_the_lines_fails(monkeypatch):
    monkeypatch.setattr(surface, "_ln_ratio", lambda line, on, off, spring: 0 * on)
    assert pulls(TINY, TINY_WINDOW, 50, walkers=200, warmup=24).max() > 5


DYNAMIC = {
    "even-odd": (run_file([4], 0.5, 0.3), (1.0, 3.0, 1.0)),
    "two slices": (run_file([2], 0.6, 0.4, flavors=1), (0.3, 1.5, 1.0)),
    "direct": (run_file([4], 0.7, 0.5, flavors=3, split="direct"), (20.0, 26.0, 0.5)),
    "charges on two slices": (run_file([2], CHARGED, 0.25), (0.5, 2.5, 1.0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DYNAMIC)
def test_dynamic_chains_have_the_exact_distribution(name):
    assert pulls(*DYNAMIC[name], 1000).max() < 4


def polyakov_pull():
    """The loop over all X > 0, against Weyl's integral with the weight (|det K|² / det A)²."""
    with sampler(run_file([4], 0.5, 0.3), (0.0, 12.0, 0.0)) as made:
        loops = []
        for index in range(540):
            made.update(index)
            loops.append(made.field.polyakov_loop().real)
    first, second = np.meshgrid(*[np.arange(48) * np.pi / 24] * 2)
    angles = np.array([first, second, -first - second])
    k = 0.5**2 + np.sin(np.add.outer(angles, [np.pi, 3 * np.pi]) / 4 - 0.3j) ** 2
    haar = np.prod(np.sin((angles - np.roll(angles, 1, axis=0)) / 2) ** 2, axis=0)
    weights = haar * np.prod(np.abs(k) ** 2 / k.real, axis=(0, 3)) ** 2
    wanted = np.average(np.cos(angles).mean(axis=0), weights=weights)
    return abs(pull(statistics.mean(loops[40:]), wanted)[0])


@pytest.mark.slow
def test_links_have_the_exact_distribution():
    assert polyakov_pull() < 4


@pytest.mark.slow
def test_links_without_their_determinant_fail(monkeypatch):
    monkeypatch.setattr(ModulusAction, "refresh", lambda action, stream: None)  # χ stays zero
    monkeypatch.setattr(ModulusAction, "value", lambda action: 0.0)
    monkeypatch.setattr(ModulusAction, "kick", lambda action, momenta, step: 0.0)
    assert polyakov_pull() > 5


def test_a_window_sixty_widths_out_is_found():
    tables = run_file([4, 4], 0.5, 0.3, "free")
    assert pulls(tables, (130.0, 131.0, 2.5), 40, walkers=16).max() < 4


def test_a_tiny_window_slows_nothing():
    """It is a millionth of the density's width, and B vanishes on the cold start."""
    samples = chain(run_file([4, 2], 0.5, 0.3, beta=2.0), (1.0, 1.000001, 0.0), 120)
    x = series(samples, "x")
    assert np.all(np.abs(x - 1.0000005) < 5.001e-7)
    assert x.std() == pytest.approx(1e-6 / np.sqrt(12), rel=0.25)
    assert samples.series["accepted"].mean() > 0.5
    for values, most in ((x, 0.4), (series(samples, "action"), 0.8)):
        assert np.corrcoef(values[1:], values[:-1])[0, 1] < most


@given(st.floats(-5, 5), st.floats(1e-6, 10), st.floats(1e-3, 100), st.integers(0, 99))
def test_walks_stay_between_the_walls(lower, width, reach, seed):
    window = Window(lower, lower + width, 0.0)
    x = window.walk(np.full(50, window.middle), reach, np.random.default_rng(seed))
    assert np.all(np.abs(x - window.middle) <= width / 2 + 1e-14)


@given(st.sampled_from(["direct", "even-odd"]), st.floats(-1, 1), st.integers(0, 99))
def test_a_line_is_the_same_from_each_of_its_points(name, s, seed):
    with space_on((2, 4), some_links((2, 4)), CHARGED, 0.3, name, walkers=3) as space:
        stream = Stream(seed)
        start, mask = space.evaluate(space.noise(stream, "phi")), space.phases(stream, "mask")
        moved = Line(space, start, mask).point(np.full(3, s))
        for claimed, found in zip(moved, space.evaluate(moved.phi), strict=True):
            np.testing.assert_allclose(claimed, found, atol=1e-11)
        back = Line(space, moved, mask).point(np.full(3, -s))
        np.testing.assert_allclose(back.phi, start.phi, atol=1e-12)


@pytest.mark.parametrize("name", ["direct", "even-odd"])
@pytest.mark.parametrize(("fermions", "gauge"), [((0.5, 2), None), (SMEARED, SYMANZIK)])
def test_trajectories_are_reversible_and_of_second_order(fermions, gauge, name):
    with (
        petsc_options(PRECISE_FORCES),
        space_on((4, 4), some_links((4, 4)), fermions, 0.3, name, gauge=gauge) as space,
        closing(LinkDynamics(space)) as dynamics,
    ):
        field, stream = space.system.field, Stream(3)
        links = field.links
        start = space.evaluate(space.noise(stream, "phi"))
        changes = []
        for steps in (40, 80):
            spring = Spring(start.x + 0.5, 0.4, 1.5)
            trajectory = KernelTrajectory(space, dynamics, start.phi, spring, 1.2, stream)
            changes.append(trajectory.run("leapfrog", steps, 0.5)[0])
            assert np.abs(field.links - links).max() > 0.1
            assert trajectory.run("leapfrog", steps, -0.5)[0] == pytest.approx(0, abs=1e-4)
            np.testing.assert_allclose(trajectory.point.phi, start.phi, atol=1e-5)
            np.testing.assert_allclose(field.links, links, atol=1e-5)
    assert changes[0] / changes[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("name", ["direct", "even-odd"])
@pytest.mark.parametrize("shape", [(4, 2), (2, 4, 4)])
def test_the_force_of_phi_shares_one_pass_back_through_the_smearing(shape, name, monkeypatch):
    """The whole kick on the thin links, against a finite difference of the whole potential."""
    passes, pull_back = [], StoutField.pull_back
    monkeypatch.setattr(StoutField, "pull_back", lambda *given: passes.append(pull_back(*given)))
    with (
        petsc_options(PRECISE_FORCES),
        space_on(shape, some_links(shape, 0.4), SMEARED, 0.2, name, gauge=SYMANZIK) as space,
        closing(LinkDynamics(space)) as links,
    ):
        phi = space.noise(Stream(1), "phi")
        spring = Spring(space.evaluate(phi).x + 0.5, 0.4, 1.5)
        trajectory = Trajectory(space, links, phi, spring, 1.0, Stream(2))
        direction = links.momenta.values

        def potential():
            point = space.evaluate(phi)
            return links.energy() + point.action[0] + spring.potential(point.x)[0]

        wanted = slope(potential, links.momenta.drift)
        trajectory._kick(1.0)
        assert np.vdot(direction, direction - links.momenta.values) == pytest.approx(wanted, 1e-5)
    assert len(passes) == 1


def test_steps_that_are_far_too_long_are_rejected():
    tables = run_file([4, 4], 0.5, 0.2, beta=3.0, hmc={"steps": 6, "length": 50.0})
    samples = chain(tables, (1.0, 2.0, 0.0), 5, warmup=16)
    assert not samples.series["accepted"].any()
    assert np.isfinite(samples.series["action"]).all()


@pytest.mark.parametrize(
    ("tables", "walkers"),
    [
        (run_file([2, 4], 0.5, 0.3, beta=2.0), 1),
        (run_file([2, 2], 1.0, 0.3, "free", split="direct"), 3),
        (run_file([2, 2], SMEARED, 0.2, beta=2.0), 1),
        (run_file([2, 4], CHARGED, 0.2, "free"), 3),
    ],
)
def test_a_restored_chain_goes_on_to_the_last_bit(tables, walkers):
    window, warmup = (1.0, 2.0, 0.5), 16
    with sampler(tables, window, walkers, warmup) as unbroken:
        for index in range(20):
            with sampler(tables, window, walkers, warmup) as restored:
                restored.restore(unbroken.state())
                np.testing.assert_equal(restored.update(index), unbroken.update(index))
                np.testing.assert_equal(restored.state(), unbroken.state())


@pytest.mark.parametrize(
    "case",
    [
        "(4, 4), (1, 2), 'even-odd', 0.8",
        pytest.param(f"(4, 4), (1, 2), 'even-odd', {SMEARED}", marks=pytest.mark.slow),
        pytest.param(f"(4, 2), (2, 1), 'even-odd', {SMEARED}", marks=pytest.mark.slow),
        pytest.param(f"(4, 4), (2, 1), 'direct', {SMEARED}", marks=pytest.mark.slow),
        pytest.param("(4, 2), (2, 1), 'even-odd', 0.8", marks=pytest.mark.slow),
        pytest.param("(4, 4), (1, 2), 'direct', 0.8", marks=pytest.mark.slow),
    ],
)
def test_a_split_lattice_follows_the_whole_one(case):
    run_python(
        """
        import ast, sys
        import numpy as np
        from dos_petsc.lattice.geometry import Lattice
        from dos_petsc.runtime.engine import MPI
        from support.grand import run_file, sampler

        shape, grid, split, quarks = ast.literal_eval(sys.argv[1])
        hmc = {"steps": 2, "length": 0.3}
        tables = run_file(shape, quarks, 0.3, beta=2.0, split=split, hmc=hmc)
        if isinstance(quarks, dict):
            tables["gauge"]["action"] = "symanzik"
        found = []
        for lattice in (Lattice(shape), Lattice(shape, MPI.COMM_WORLD, grid)):
            with sampler(tables, (0.5, 1.0, 0.3), warmup=8, lattice=lattice) as chain:
                for index in range(9):
                    chain.update(index)
                    chain.restore(chain.state())
                point, plaquette = chain.point, chain.field.plaquette()
                slopes = *chain.space.slope(point), *chain.slope()
                found.append([plaquette, *point.x, *point.action, *slopes])
            lattice.close()
        assert found[0][0] < 0.9
        np.testing.assert_allclose(*found, rtol=1e-3, atol=1e-3)
        """,
        case,
        ranks=2,
    )
