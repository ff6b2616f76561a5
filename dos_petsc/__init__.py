"""Lattice QCD at finite density by the density of states, on PETSc.

The names in `__all__` are the public API, and all else may change. Each is imported when first
used, so that importing the package is quick, reads no command line and starts no PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dos_petsc.runtime.provenance import VERSION as __version__

if TYPE_CHECKING:
    from dos_petsc.api.concluding import analyze, solve_exactly
    from dos_petsc.api.running import run
    from dos_petsc.errors import ConvergenceError, InputError, RunError
    from dos_petsc.estimates import Estimates
    from dos_petsc.fermions.public import DiracOperator
    from dos_petsc.ffa import Density, RestrictedChain, fit_density, lambdas_around
    from dos_petsc.fields.su3.files import read_field, write_field
    from dos_petsc.fields.su3.links import GaugeField
    from dos_petsc.io.results import Results, load_results
    from dos_petsc.io.store import Samples, read_samples
    from dos_petsc.lattice.geometry import Lattice
    from dos_petsc.lattice.random import Stream
    from dos_petsc.runner.stopping import Stopped
    from dos_petsc.runtime.engine import MPI, PETSc, SLEPc
    from dos_petsc.runtime.options import set_arguments
    from dos_petsc.solvers.determinant.exact import ln_det, ln_det_ratio, trace_inverse
    from dos_petsc.solvers.determinant.noise import estimate_ln_det_ratio
    from dos_petsc.solvers.dirac import DiracSolver
    from dos_petsc.solvers.eigenvalues import extreme_eigenvalue
    from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum
    from dos_petsc.solvers.traces.estimator import TraceEstimator
    from dos_petsc.stats.propagation import propagate
    from dos_petsc.stats.statistics import mean

_HOMES = {
    # These need no PETSc.
    "api.concluding": ("analyze", "solve_exactly"),
    "errors": ("ConvergenceError", "InputError", "RunError"),
    "estimates": ("Estimates",),
    "ffa": ("Density", "RestrictedChain", "fit_density", "lambdas_around"),
    "stats.propagation": ("propagate",),
    "stats.statistics": ("mean",),
    "io.results": ("Results", "load_results"),
    "io.store": ("Samples", "read_samples"),
    "runtime.options": ("set_arguments",),
    "runner.stopping": ("Stopped",),
    # The first use of any of these may start PETSc, which is collective over all ranks.
    "api.running": ("run",),
    "fields.su3.links": ("GaugeField",),
    "lattice.geometry": ("Lattice",),
    "lattice.random": ("Stream",),
    "fermions.public": ("DiracOperator",),
    "runtime.engine": ("MPI", "PETSc", "SLEPc"),
    "fields.su3.files": ("read_field", "write_field"),
    "solvers.determinant.exact": ("ln_det", "ln_det_ratio", "trace_inverse"),
    "solvers.determinant.noise": ("estimate_ln_det_ratio",),
    "solvers.eigenvalues": ("extreme_eigenvalue",),
    "solvers.dirac": ("DiracSolver",),
    "solvers.reduced.spectrum": ("ReducedSpectrum",),
    "solvers.traces.estimator": ("TraceEstimator",),
}

__all__ = [
    "MPI",
    "ConvergenceError",
    "Density",
    "DiracOperator",
    "DiracSolver",
    "Estimates",
    "GaugeField",
    "InputError",
    "Lattice",
    "PETSc",
    "ReducedSpectrum",
    "RestrictedChain",
    "Results",
    "RunError",
    "SLEPc",
    "Samples",
    "Stopped",
    "Stream",
    "TraceEstimator",
    "__version__",
    "analyze",
    "estimate_ln_det_ratio",
    "extreme_eigenvalue",
    "fit_density",
    "lambdas_around",
    "ln_det",
    "ln_det_ratio",
    "load_results",
    "mean",
    "propagate",
    "read_field",
    "read_samples",
    "run",
    "set_arguments",
    "solve_exactly",
    "trace_inverse",
    "write_field",
]

if not TYPE_CHECKING:  # A type checker would let any name pass if it saw this.

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
