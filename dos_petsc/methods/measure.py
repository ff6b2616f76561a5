"""Observables of stored gauge fields: exact on small lattices, from noise on large ones."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from dos_petsc.errors import InputError, RunError
from dos_petsc.estimates import Estimates
from dos_petsc.fields.su3.files import read_field
from dos_petsc.io.gauge import GaugeFile
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.model import DISCRETISATIONS, GaugeAction, Model, Species, Stout
from dos_petsc.runtime.together import wait_idly
from dos_petsc.sampling.system import System
from dos_petsc.solvers.determinant.exact import Factorisation, has_mumps
from dos_petsc.solvers.determinant.noise import estimate_ln_det
from dos_petsc.solvers.determinant.sign import determinant_sign
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue
from dos_petsc.solvers.traces.estimator import TraceEstimator

EXACT_SITES = 2048
"""The factors of K fill in almost completely, so beyond this many sites times spins they take
minutes."""


@dataclass(frozen=True)
class Request:
    """The operator D(mass, μ = iθ / N_T) to measure, and how."""

    mass: float
    theta: float = 0.0
    method: str = "auto"
    """Whether ln det D and Tr D⁻¹ are "exact" or from "noise"; "auto" goes by the volume."""
    samples: int = 48
    seed: int = 0
    action: str = "staggered"
    smearing: Stout | None = None

    def model(self, shape: tuple[int, ...]) -> Model:
        """One power of det D on stored links of this shape."""
        species = (Species(None, self.mass, 1),)
        smearing = self.smearing if len(shape) > 1 else None
        gauge = GaugeAction("wilson", None)
        return Model(shape, "files", gauge, DISCRETISATIONS[self.action], species, smearing)


@dataclass(frozen=True)
class Measurement:
    """Of one field, with the determinant and the trace for one power of D."""

    loops: dict[str, float]
    """`plaquette`, `rectangle` and, with smearing, `smeared_plaquette`. Empty in one dimension."""
    polyakov_loop: complex
    method: str
    ln_det: Estimates
    """Of the modulus."""
    sign: int | None
    """Of det D, for quarks whose determinant can be negative."""
    trace_inverse: Estimates
    smallest_eigenvalue: float
    """Of D†D, as is the largest."""
    largest_eigenvalue: float


def measure_files(
    files: Sequence[GaugeFile], request: Request, comm: Any, ranks: int = 1
) -> list[Measurement]:
    """Measure each file on a group of `ranks` ranks. Collective; all ranks get all results.

    A failure is raised on all ranks too, and that of the first file wins.
    """
    if comm.size % ranks:
        raise InputError(f"--ranks {ranks} must divide the number of MPI ranks, {comm.size}")
    mine, groups = comm.rank // ranks, comm.size // ranks
    group = comm.Split(mine, comm.rank)
    outcomes: dict[int, Measurement | Exception] = {}
    for index in range(mine, len(files), groups):
        try:
            outcomes[index] = _measure_file(files[index], request, group, index)
        except (InputError, RunError) as error:
            name = str(files[index].path)
            outcomes[index] = error if name in str(error) else type(error)(f"{name}: {error}")
            break
    group.Free()
    wait_idly(comm.Ibarrier())
    for theirs in comm.allgather(outcomes):
        outcomes |= theirs
    results = []
    for _, outcome in sorted(outcomes.items()):
        if isinstance(outcome, Exception):
            raise outcome
        results.append(outcome)
    return results


def _measure_file(file: GaugeFile, request: Request, comm: Any, index: int) -> Measurement:
    with closing(Lattice(file.shape, comm)) as lattice:
        field = read_field(file.path, lattice, file.ignore_checksums)
        with closing(System(request.model(lattice.shape), field)) as system:
            system.set_theta(request.theta)
            # Each file has noise of its own, so that errors average out over an ensemble.
            return _measure(system, request, Stream(request.seed, index, 0))


def _measure(system: System, request: Request, stream: Stream) -> Measurement:
    field, (dirac,), method = system.field, system.operators, request.method
    if method == "auto":
        size = field.lattice.volume * system.model.discretisation.spins(system.model.dim)
        method = "exact" if size <= EXACT_SITES and has_mumps() else "noise"
    if method == "exact":
        with closing(Factorisation(dirac)) as factors:
            logarithm = factors.ln_det()
            ln_det, sign = Estimates.independent(logarithm.real), -1 if logarithm.imag else 1
            trace = Estimates.independent(factors.trace_inverse().real)
    else:
        ln_det, sign = estimate_ln_det(dirac, stream, request.samples), determinant_sign(dirac)
        with closing(TraceEstimator(dirac)) as estimator:
            samples = estimator.inverse_samples(stream, request.samples).real
        error = np.std(samples, ddof=1) / math.sqrt(len(samples))
        trace = Estimates.independent(samples.mean(), error)
    # Where K is positive, D†D has each of its eigenvalues twice.
    normal = dirac.matrix("K" if dirac.has_antihermitian_hop else "normal")
    floor = max(dirac.mass, 0.0) ** 2  # rounding can go below it
    return Measurement(
        _loops(system),
        complex(field.polyakov_loop()),
        method,
        ln_det,
        None if dirac.has_antihermitian_hop else sign,
        trace,
        max(extreme_eigenvalue(normal, "smallest"), floor),
        extreme_eigenvalue(normal, "largest"),
    )


def _loops(system: System) -> dict[str, float]:
    loops = system.loops(["plaquette", "rectangle"] if system.model.dim > 1 else [])
    if system.model.smearing is not None:
        loops["smeared_plaquette"] = system.quark_field.plaquette()
    return loops
