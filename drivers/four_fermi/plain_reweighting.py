"""Plain reweighting at real μ, which the density of states is meant to replace.

    ⟨N⟩ = ⟨N e^{iφ}⟩ / ⟨e^{iφ}⟩,    in the weight e^{−S} |det D|^p,  with φ = p arg det D.

This is for comparison in four_fermi.py, and uses parts of the package that are not public.
It takes one species of even power, on a lattice that is small enough for a dense inverse.
"""

from contextlib import closing

import numpy as np

import dos_petsc as dos
from dos_petsc.actions.modulus import ModulusAction
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.hmc.update import HybridMonteCarlo
from dos_petsc.io.runfile import Run
from dos_petsc.sampling.imaginary import starting_field
from dos_petsc.sampling.system import System


def phase_and_number(run: Run, mu: float, key: int, measurements: int) -> dos.Estimates:
    """The means of cos φ and of Re N e^{iφ}, from one chain on this rank alone."""
    model, lattice = run.model, dos.Lattice(run.lattice.shape)
    power = int(model.species[0].power)
    with closing(System(model, starting_field(lattice, run, key), mu)) as system:
        (dirac,) = system.operators
        actions = [ModulusAction(dirac, power // 2), *system.field_terms()]
        no_theta = Angle(lambda theta: None, fastest=0.0)
        with closing(Dynamics(system.momenta(), no_theta, actions, has_poles=True)) as dynamics:
            hmc, rows = HybridMonteCarlo(dynamics, run.hmc, lattice.volume), []
            for index in range(run.hmc.thermalization + measurements):
                hmc.update(dos.Stream(run.seed, key, index))
                if index >= run.hmc.thermalization:
                    dense = dirac.assembled("D")[:, :]
                    phase = np.linalg.slogdet(dense)[0] ** power
                    columns = np.linalg.inv(dense).T.reshape(len(dense), -1, dirac.components)
                    trace = np.trace(dirac.hop_derivative(columns).reshape(dense.shape))
                    rows.append([phase.real, (phase * power * trace).real / model.time_extent])
    return dos.mean(np.array(rows))
