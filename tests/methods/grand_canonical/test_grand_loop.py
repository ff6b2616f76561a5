"""The updates that stay in C, against those that Python leads step by step."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from dos_petsc.actions.plaquette import PlaquetteAction
from dos_petsc.errors import ConvergenceError
from dos_petsc.ffa.window import Window
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.dynamics import KernelTrajectory, LinkDynamics, Spring
from dos_petsc.methods.grand_canonical.sampler import GrandSampler
from dos_petsc.sampling.imaginary import starting_field
from dos_petsc.sampling.system import System
from support.grand import run_file, space_on
from support.solver_cases import petsc_options, some_links
from support.theories import quark

SPECIES = [quark("up", 0.8, 2, 2), quark("down", 0.5, 4, -1), quark("strange", 0.6, 2, 0)]
SMEARED = {"quarks": SPECIES, "stout_steps": 2, "stout_rho": 0.12}
PRECISE = {"hmc_force_rtol": 1e-12, "hmc_ksp_fused_precision": "double"}
PLAIN = {"hmc_ksp_type": "fused"}  # the same solver, but through its KSP
QCD = run_file([4, 4], 0.5, 0.2, beta=3.0)
THIRRING = {
    "seed": 1,
    "lattice": {"shape": [4, 4]},
    "fermions": {"mass": 0.5, "flavors": 2},
    "four_fermi": {"model": "thirring", "coupling": 0.3},
    "grand_canonical": {"mu": 0.2},
}
THEORIES = {
    "qcd": QCD,
    "algorithm 1": QCD | {"hmc": {"algorithm": 1}},
    "direct": run_file([4, 2], 1.0, -0.4, beta=2.0, flavors=3, split="direct"),
    "one dimension": run_file([6], SMEARED, 0.2, hmc={"integrator": "leapfrog"}),
    "improved": run_file([2, 2, 4], SMEARED, 0.2) | {"gauge": {"beta": 4.0, "action": "symanzik"}},
    "thirring": THIRRING,
}


@contextmanager
def chain(tables, options, window=(1.0, 3.0, 0.5)):
    run = load_run(tables)
    with petsc_options(options):
        field = starting_field(Lattice(run.lattice.shape), run, 1)
        with (
            closing(System(run.model, field, run.grand_canonical.mu)) as system,
            closing(GrandSampler(system, run, 1, Window(*window), 1, 8)) as made,
        ):
            yield made


def largest_difference(tables, options):
    """Between the two paths, over single updates from the same states, as they tune and after."""
    differences, accepted = [], 0
    with chain(tables, options) as fast, chain(tables, options | PLAIN) as plain:
        assert fast._links.loop and not plain._links.loop
        for index in range(10):
            plain.restore(fast.state())
            found, wanted = (one.update(index) | one.state() for one in (fast, plain))
            assert found.keys() == wanted.keys()
            size = max(1.0, abs(wanted["delta_h"][0]))  # an unstable trajectory magnifies rounding
            for name in wanted.keys() - ({"delta_h"} if size > 10 else set()):
                differences.append(np.abs(found[name] * 1.0 - wanted[name]).max() / size)
            accepted += "line_tried" in found and found["accepted"][0]
    assert accepted
    return np.max(differences)


@pytest.mark.parametrize("name", THEORIES)
def test_both_paths_make_the_same_update(name):
    assert largest_difference(THEORIES[name], PRECISE) < 1e-8


@pytest.mark.parametrize("name", ["qcd", "thirring"])
def test_both_paths_agree_in_single_precision(name):
    assert largest_difference(THEORIES[name], {}) < 1e-3


def test_a_loop_with_another_coupling_is_caught(monkeypatch):
    calls = PlaquetteAction.kick_calls
    monkeypatch.setattr(
        PlaquetteAction, "kick_calls", lambda *given: [calls(*given)[0]._replace(number=2.99)]
    )
    assert 1e-4 < largest_difference(QCD, PRECISE) < np.inf


@pytest.mark.parametrize(
    "options",
    [{"hmc_ksp_type": "cg"}, {"dirac_mat_type": "aij"}, {"hmc_pc_type": "jacobi"}],
    ids=str,
)
def test_petsc_options_lead_to_the_plain_path(options):
    tables = run_file([2, 2], 0.7, 0.3, beta=3.0)
    with chain(tables, {}) as fast, chain(tables, options) as plain:
        assert fast._links.loop and not plain._links.loop
        assert plain.update(0)["delta_h"] == pytest.approx(fast.update(0)["delta_h"], abs=0.02)


def test_a_solve_that_fails_in_the_loop_is_reported_by_its_ksp():
    with (
        space_on((2, 2), some_links((2, 2)), (0.7, 2), 0.3, "even-odd") as space,
        closing(LinkDynamics(space)) as links,
    ):
        phi = space.noise(Stream(1), "phi")
        trajectory = KernelTrajectory(space, links, phi, Spring(np.zeros(1)), 1.0, Stream(2))
        links._actions[0].chi[0, 0, 0] = np.nan
        with pytest.raises(ConvergenceError, match="hmc_ did not converge"):
            trajectory.run("omelyan2", 2, 1.0)
