"""The operators and solvers alone, on one random gauge field that all ranks share.

    mpiexec -n 2 ./dos python drivers/python/solver_toolkit.py -solve_ksp_converged_reason

Its arguments go to PETSc. The numbers are the same on any number of ranks.
"""

import sys
from contextlib import closing

import numpy as np

import dos_petsc as dos

THETA = 0.4


def main() -> None:
    dos.set_arguments(sys.argv[1:])
    world = dos.MPI.COMM_WORLD
    lattice = dos.Lattice((4, 4, 4), world)
    field = dos.GaugeField(lattice)
    field.randomize(dos.Stream(seed=1))
    dirac = dos.DiracOperator(field, mass=0.1, mu=1j * THETA / lattice.shape[-1])

    # A propagator: one column for each colour of a point source, at global site 0.
    source = np.zeros((3, len(lattice.sites), 3), complex)
    source[:, lattice.sites == 0] = np.eye(3)[:, None]
    with closing(dos.DiracSolver(dirac, "solve_", columns=3)) as solver:
        propagator = solver.solve(source)
    residual = np.sqrt(lattice.sum(np.sum(np.abs(dirac.apply(propagator) - source) ** 2)))
    squares = np.sum(np.abs(propagator) ** 2, axis=(0, 2))
    pion = lattice.sum(np.bincount(lattice.coordinates[:, -1], squares, lattice.shape[-1]))

    # The determinant and the trace, each by two routes: MUMPS, and SLEPc on the reduced matrix.
    with closing(dos.ReducedSpectrum(dirac)) as spectrum:
        ln_det = dos.ln_det(dirac).real, float(spectrum.ln_det(THETA))
        trace = dos.trace_inverse(dirac).real, float(spectrum.trace_inverse(THETA))
    lowest = dos.extreme_eigenvalue(dirac.matrix("normal"), "smallest")

    dirac.close()
    lattice.close()
    if world.rank == 0:
        print(f"residual: {residual:.1e}")
        print("pion correlator:", *(f"{value:.6f}" for value in pion))
        print("ln det D: {:.8f} {:.8f}".format(*ln_det))
        print("Tr 1/D: {:.8f} {:.8f}".format(*trace))
        print(f"lowest eigenvalue of D^+ D: {lowest:.8f}")


if __name__ == "__main__":
    main()
