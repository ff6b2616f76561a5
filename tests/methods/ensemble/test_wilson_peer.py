"""Two Wilson flavours on 4⁴, against openQCD 2.4.2.

Its `qcd1` made 1600 trajectories from a random start, and the first 100 were dropped. The input:

    [Lattice parameters]   beta 5.0, c0 1.0, kappa 0.165, isw 0, csw 0.0
    [Boundary conditions]  type 3 (periodic, with antiperiodic quarks in time), theta 0 0 0
    [HMC parameters]       actions 0 1, npf 1, mu 0.0, nlv 2, tau 1.0; seed 1 at level 0
    [Level 0]              OMF2, lambda 0.1931833, nstep 2: ACG
    [Level 1]              OMF2, lambda 0.1931833, nstep 4: ACF_TM1_EO_SDET, ncr 0
    [Solver]               CGNE, res 1e-9 for the action and 1e-6 for the force

Its plaquette is three times ours. The error is that of `dos_petsc.mean` on its series.
"""

import math

import pytest

import dos_petsc
from support.theories import tables

PLAQUETTE, ERROR = 0.42876, 0.00108


def pull(folder, flavors, measurements):
    fermions = {"action": "wilson", "kappa": 0.165, "flavors": flavors}
    gauge = {"field": "dynamic", "beta": 5.0, "start": "hot"}
    run = tables((4,) * 4, fermions, gauge, ensemble={"measurements": measurements})
    found = dos_petsc.run(run, folder / "run", report=False).estimates("ensemble", "plaquette")
    print(f"{flavors} flavours: plaquette {found.value[0]:.5f} +- {found.error[0]:.5f}")
    return abs(found.value[0] - PLAQUETTE) / math.hypot(found.error[0], ERROR), found.error[0]


@pytest.mark.slow
def test_the_plaquette_against_openqcd(tmp_path):
    distance, error = pull(tmp_path, 2, 2000)
    assert distance < 4
    assert error < 2 * ERROR


@pytest.mark.slow
def test_four_flavours_disagree_with_openqcd(tmp_path):
    assert 4 < pull(tmp_path, 4, 200)[0] < math.inf
