"""Whole runs: chains over ranks, memory, the spectral measurement, and the analysis."""

import os
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from dos_petsc.api.running import run
from dos_petsc.benchmark.setting import IMPROVED, Row, seconds, standard_run, tiled_sampler
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.store import Samples, read_samples
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.methods.analysis import analyze
from dos_petsc.runtime.engine import MPI, PETSc
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum


@contextmanager
def _folder() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as own:
        yield MPI.COMM_WORLD.bcast(own)
        MPI.COMM_WORLD.Barrier()


def chains(shape: Sequence[int], measurements: int) -> Row:
    """The wall time of a run of four chains, with its measurements, store and analysis."""
    settings = standard_run(shape, tables={"ensemble": {"chains": 4, "measurements": measurements}})
    with _folder() as folder:
        started = time.perf_counter()
        run(settings.as_dict(), folder, report=False)
        return {"seconds": time.perf_counter() - started}


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def memory(
    shape: Sequence[int], measurements: int, improved: bool = False, fermions: Row | None = None
) -> Row:
    """A run of short trajectories with its checkpoints, over a run on the smallest lattice.

    Growth is from a third of the run to its end. Linux only.
    """
    resident: list[int] = []

    def probe(_field: GaugeField) -> float:
        resident.append(_resident_bytes())
        return 0.0

    def peak_after(extents: Sequence[int], count: int) -> int:
        hmc = {"steps": 1, "length": 0.05, "thermalization": 0}
        tables = {"hmc": hmc, "ensemble": {"measurements": count}} | (IMPROVED if improved else {})
        tables |= {"fermions": fermions} if fermions else {}
        settings = standard_run(extents, tables=tables).as_dict()
        resident.clear()
        with _folder() as folder:
            run(settings, folder, observables={"probe": probe}, checkpoint_every=5, report=False)
        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    own = peak_after([2] * len(shape), 2)
    peak = peak_after(shape, measurements)
    return {
        "trajectories": measurements,
        "interpreter_mb": own / 1e6,
        "peak_mb": peak / 1e6,
        "kb_per_site": (peak - own) / 1e3 / int(np.prod(shape)),
        "growth_mb": (resident[-1] - resident[len(resident) // 3]) / 1e6,
    }


def spectral(shape: Sequence[int]) -> Row:
    """All eigenvalues and their mass derivatives, in confined QCD with light quarks.

    They are timed against the stabilised product with its EPS, and NumPy at the unhalved size.
    """
    lattice = Lattice(shape)
    size = 6 * lattice.spatial_volume
    tables = {
        "fermions": {"mass": 0.05, "flavors": 1},
        "gauge": {"field": "dynamic", "beta": 4.94, "start": "hot"},
    }
    with closing(tiled_sampler(lattice, tables=tables)) as sampler:
        for index in range(10):  # to lose the tiles' symmetry
            sampler.update(index)

        def timed(prefix: str) -> float:
            with closing(ReducedSpectrum(sampler.system.operators[0], prefix)) as spectrum:

                def measure() -> None:
                    sampler.field.version += 1  # or the last spectrum would serve
                    spectrum.trace_inverse(0.0)

                return seconds(measure, budget=1.5)

        ours = timed("spectral_")
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        PETSc.Options()["stabilised_eps_type"] = "lapack"
        stabilised = timed("stabilised_")
    matrix = np.random.default_rng(1).normal(size=(size, 2 * size)).view(np.complex128)
    theirs = seconds(lambda: np.linalg.eigvals(matrix), budget=1.5)
    return {
        "seconds": ours,
        "peak_mb": peak / 1e6,
        "stabilised_seconds": stabilised,
        "gain": stabilised / ours,
        "eigvals_size": size,
        "eigvals_seconds": theirs,
        "ratio": theirs / ours,
    }


def _repeated(samples: Samples, times: int) -> Samples:
    main = [
        replace(chain, series={k: np.concatenate([v] * times) for k, v in chain.series.items()})
        for chain in samples.stages["main"]
    ]
    return replace(samples, stages=samples.stages | {"main": main})


def analysis(shape: Sequence[int], repeats: int) -> Row:
    """A short canonical run with the default estimators, its series repeated to make them long."""
    canonical = {"intervals": 4, "lambdas": 2, "measurements": 300, "max_n": 9}
    with _folder() as folder:
        run(standard_run(shape, tables={"canonical": canonical}).as_dict(), folder, report=False)
        samples = read_samples(folder)
    short, long = _repeated(samples, repeats), _repeated(samples, 10 * repeats)
    few, many = seconds(lambda: analyze(short), budget=1.0), seconds(lambda: analyze(long))
    count = sum(len(chain.series["theta"]) for chain in short.stages["main"])
    return {"samples": count, "seconds": few, "seconds_tenfold": many, "ratio": many / few}
