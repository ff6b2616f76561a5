"""The hopping term and a CG iteration, in double precision, and what this machine allows."""

import ctypes
from collections.abc import Sequence
from contextlib import closing

from dos_petsc.benchmark.setting import MASS, Row, seconds, tiled_sampler
from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.kernels import library
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import MPI, PETSc
from dos_petsc.solvers.linear import LinearSolver


def _flops(lattice: Lattice) -> int:
    """The usual count: 66 for each product with a link, and 6 for each sum. It is 570 a site in
    four dimensions, and leaves out the rebuilding of third rows."""
    return (144 * lattice.dim - 6) * lattice.volume


def machine_limit(lattice: Lattice, flops: int, components: int) -> tuple[float, str]:
    """The shortest time for a hop onto all sites: that of its arithmetic at this core's peak, or
    that of reading its data, whichever is longer. All ranks measure at once, as they compute."""
    kernels, sink = library.load(), ctypes.c_double()

    def arithmetic() -> float:
        return float(kernels.c.dos_peak_arithmetic(200_000, ctypes.addressof(sink)))

    computing = seconds(arithmetic, lattice, 0.2) / arithmetic() * flops
    # Each link is read twice, as two rows. Each site's spinor is read once and written once.
    footprint = len(lattice.sites) * (96 * lattice.dim + 32 * components)
    traffic = len(lattice.sites) * (192 * lattice.dim + 32 * components)
    data = library.aligned_zeros((footprint // 8,))
    vectors, repeats = footprint // kernels.vector_bytes, 1 + 20_000_000 // footprint
    sweeps = seconds(
        lambda: kernels.c.dos_peak_read(library.address(data), vectors, repeats), lattice, 0.3
    )
    reading = sweeps / repeats * traffic / footprint
    return max((computing / lattice.comm.size, "arithmetic"), (reading, "bandwidth"))


def _hop_seconds(dirac: DiracOperator) -> float:
    lattice = dirac.field.lattice
    x = Stream(1).spinors("hop", lattice.sites, 1)
    if not dirac.uses_kernels:
        matrix = dirac.matrix("D")
        source, target = matrix.createVecs()
        source.setArray(x)
        return seconds(lambda: matrix.mult(source, target), lattice)
    repeats, scratch = 20 + 200_000 // lattice.volume, lattice._layout.scratch(2)
    operator, start = dirac._current(), library.address(x)
    return (
        seconds(lambda: dirac._c.dos_repeat_hop(operator, repeats, start, scratch), lattice)
        / repeats
    )


def iteration_seconds(dirac: FermionOperator, rtol: float = 1e-8) -> float:
    """A whole solve for one flavour, with its KSP overhead, over the count of its iterations."""
    lattice = dirac.field.lattice
    if dirac.uses_kernels:
        PETSc.Options("bench_").setValue("ksp_fused_precision", "double")
    b = Stream(1).spinors("source", lattice.sites[lattice.even], 1)
    with closing(LinearSolver(dirac, "bench_", rtol=rtol)) as solver:
        return seconds(lambda: solver.solve(b), lattice, 1.0) / solver.iterations


def operator(shape: Sequence[int]) -> Row:
    """On one lattice that all ranks share."""
    with closing(Lattice(shape, MPI.COMM_WORLD)) as lattice:
        with closing(tiled_sampler(lattice, MASS)) as sampler:
            (dirac,) = sampler.system.operators
            assert isinstance(dirac, DiracOperator)
            hop = _hop_seconds(dirac)
            limit, bound = machine_limit(lattice, _flops(lattice), dirac.components)
            kernel = dirac.uses_kernels
            iteration = iteration_seconds(dirac, 1e-8 if kernel else 1e-2)
        return {
            "hop_gflops": _flops(lattice) / hop / 1e9,
            "limit_gflops": _flops(lattice) / limit / 1e9,
            "share_of_limit": limit / hop,
            "bound_by": bound,
            "cg_iteration_us": 1e6 * iteration,
        }
