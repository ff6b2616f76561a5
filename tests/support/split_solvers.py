"""Prints, as JSON, what the solvers find on one random field for each way of cutting it.

Run it under mpiexec with a JSON list of [shape, grid]. A refusal is printed as its message.
"""

import json
import sys
from contextlib import closing

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import MPI
from dos_petsc.sampling.centre import CentreMove
from dos_petsc.sampling.system import System
from dos_petsc.solvers.determinant.exact import ln_det
from dos_petsc.solvers.determinant.noise import estimate_ln_det
from dos_petsc.solvers.determinant.ratio import DenseRatio, PseudofermionRatio
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue
from dos_petsc.solvers.linear import LinearSolver
from dos_petsc.solvers.traces.estimator import TraceEstimator
from support.solver_cases import operator, petsc_options, some_links
from support.theories import tables

MASS, THETA = 0.3, 0.7


def some_vector(shape):
    return np.random.default_rng(1).normal(size=(np.prod(shape), 6)).view(complex)


def per_step_findings(dirac):
    """The noise is tied to sites, so it too must not depend on the cut."""
    stream = Stream(1, 2, 3)
    found = {
        "noisy ln_det": estimate_ln_det(dirac, stream, 2).value,
        "ratio": DenseRatio(dirac, 2).ln(1.0, stream),
    }
    for method in ("exact", "volume", "winding"):
        options = {"trace_method": method, "trace_sources": 4, "trace_ksp_rtol": 1e-11}
        with petsc_options(options), closing(TraceEstimator(dirac)) as estimator:
            found[method] = estimator.measure(stream)
    with closing(PseudofermionRatio(dirac, 2, "centre_", 4)) as ratio:
        found["noisy ratio"] = ratio.ln(1.0, stream)
    model = load_run(tables(dirac.lattice.shape, {"mass": MASS, "flavors": 1})).model
    with (
        closing(System(model, dirac.field, dirac.mu)) as system,
        closing(CentreMove(system)) as move,
    ):
        found["accepted"] = [move.attempt(Stream(1, chain, 0)) for chain in range(3)]
    return found | {"gauge": [dirac.field.plaquette(), dirac.field.polyakov_loop()]}


def rough_solve_is_right(dirac):
    """No true residual corrects it, so it shows a fault in the halo of CG's own product."""
    lattice = dirac.field.lattice
    b = Stream(1).spinors("rough", lattice.sites[lattice.even], 2)
    with closing(LinearSolver(dirac, "rough_", columns=2)) as solver:
        residual = dirac.linear_map("K")(solver.solve(b, 1e-6, rough=True), False) - b
    return lattice.sum(np.vdot(residual, residual).real) < 1e-9 * lattice.volume


def findings(shape, comm=None, grid=None):
    """Real arrays by name."""
    with operator(shape, some_links(shape), MASS, 1j * THETA / shape[-1], comm, grid) as dirac:
        lattice = dirac.field.lattice
        vector = some_vector(shape)[lattice.sites]
        matrix = dirac.assembled("D")
        source, image = matrix.createVecs()
        source.setArray(vector.ravel())
        matrix.mult(source, image)
        found = {
            "kernel": lattice.gather(dirac.apply(vector[None])[0]),
            "assembled": lattice.gather(image.getArray().reshape(-1, 3).copy()),
            "ln_det": ln_det(dirac),
            "rough": rough_solve_is_right(dirac),
            "lowest": extreme_eigenvalue(dirac.matrix("normal"), "smallest"),
        }
        source.destroy()
        image.destroy()
        # These take many messages, which are slow when the ranks outnumber the cores.
        if lattice.volume <= 64:
            found |= per_step_findings(dirac)
    return {name: np.array(value, complex).ravel().view(float) for name, value in found.items()}


if __name__ == "__main__":
    results = []
    for shape, grid in json.loads(sys.argv[1]):
        try:
            found = findings(tuple(shape), MPI.COMM_WORLD, grid and tuple(grid))
            results.append({name: values.tolist() for name, values in found.items()})
        except InputError as error:
            results.append(str(error))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
