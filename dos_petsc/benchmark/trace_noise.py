"""What each way to lower the noise of d ln det D / dθ gains for its cost, on thermalised fields.

    python -m dos_petsc.benchmark.trace_noise

Each entry is the variance of a measurement with eight sources, times its CPU time, relative to
plain noise. The ways that lose exist only here.
"""

import time
from collections.abc import Callable
from contextlib import closing

import numpy as np

from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import SLEPc
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.solvers.traces.noise import BATCH, VolumeNoise, WindingNoise

CASES = (  # shape, beta, mass
    ((4, 4, 4, 4), 4.4, 0.2),
    ((6, 6, 6, 4), 5.4, 0.1),
    ((4, 4, 4, 6), 4.4, 0.2),
    ((4, 4, 4, 8), 4.8, 0.1),
    ((16, 16), 6.0, 0.2),
)
BATCHES = 200
MODES = 16


def compare(dirac: FermionOperator, batches: int = BATCHES) -> dict[str, tuple[float, float]]:
    """For each way, the variance and the seconds of one measurement. On one rank."""
    lattice = dirac.field.lattice
    volume = VolumeNoise(dirac, "trace_")
    winding = WindingNoise(dirac, volume.solver, "trace_")
    solve = volume.solver.solve

    def noise(stream: Stream) -> Spinors:
        return stream.phases("noise", lattice.sites, BATCH)

    def slope(left: Spinors, right: Spinors) -> float:
        return float(np.vdot(left, dirac.hop_derivative(right)).imag) / BATCH

    def plain(stream: Stream) -> float:
        return slope(eta := noise(stream), solve(eta))

    def even(stream: Stream) -> float:
        eta = noise(stream)
        eta[:, lattice.odd] = 0
        return 2 * slope(eta, solve(eta))

    def colour(stream: Stream) -> float:
        # Three sources make an estimate. The factor gives it the variance that four would have.
        eta = noise(stream) * np.eye(BATCH, 3)[:, None]
        return (3 * BATCH) ** 0.5 * slope(eta, solve(eta))

    def slices(stream: Stream) -> float:
        turn = lattice.coordinates[:, -1] % BATCH == np.arange(BATCH)[:, None]
        return BATCH * slope(eta := turn[:, :, None] * noise(stream), solve(eta))

    def subtracted(stream: Stream) -> list[float]:
        power = eta = noise(stream)
        return [slope(eta, solve(eta))] + [slope(eta, power := dirac.hop(power)) for _ in range(3)]

    def deflated(stream: Stream) -> float:
        eta = noise(stream).reshape(BATCH, -1)
        eta = (eta - eta @ modes.conj().T @ modes).reshape(BATCH, -1, 3)
        return slope(eta, solve(eta))

    def timed(sample: Callable[[Stream], object], setup: float = 0.0) -> tuple[float, float]:
        started = time.process_time()
        rows = np.array([sample(Stream(0, 0, step)) for step in range(batches)]).reshape(
            batches, -1
        )
        seconds = setup + 2 * (time.process_time() - started) / batches
        # Further columns are subtracted with the best coefficients that hindsight can find.
        rows -= rows.mean(axis=0)
        rest = rows[:, 0] - rows[:, 1:] @ np.linalg.pinv(rows[:, 1:]) @ rows[:, 0]
        return float(rest.var(ddof=rows.shape[1])) / (2 * lattice.shape[-1] ** 2), seconds

    with closing(volume), closing(winding):
        plain(Stream(0))
        started = time.process_time()
        modes = _low_modes(dirac)
        eigensolve = time.process_time() - started
        return {
            "plain": timed(plain),
            "even sites": timed(even),
            "colour dilution": timed(colour),
            "time dilution": timed(slices),
            "subtraction": timed(subtracted),
            "deflation": timed(deflated, eigensolve),
            "winding": timed(lambda stream: winding.samples(stream, 1)[0].imag),
        }


def _low_modes(dirac: FermionOperator) -> Spinors:
    """Orthonormal rows that span the lowest modes of D: those of K, and their odd partners."""
    lattice, schur = dirac.field.lattice, dirac.matrix("K")
    eps, vector = SLEPc.EPS().create(schur.getComm()), schur.createVecRight()
    eps.setOperators(schur)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    eps.setDimensions(MODES, 3 * MODES)
    eps.setTolerances(1e-2, 1000)
    eps.solve()
    modes = np.zeros((2, MODES, len(lattice.sites), 3), dtype=complex)
    for index in range(MODES):
        eps.getEigenvector(index, vector)
        modes[0, index, lattice.even] = vector.array_r.reshape(-1, 3)
    modes[1] = dirac.hop(modes[0])
    eps.destroy()
    vector.destroy()
    return np.asarray(np.linalg.qr(modes.reshape(2 * MODES, -1).T)[0].T)


def main() -> None:
    """Print one line for each case."""
    for shape, beta, mass in CASES:
        gauge = {"field": "dynamic", "beta": beta}
        tables = {"lattice": {"shape": shape}, "fermions": {"mass": mass}, "gauge": gauge}
        run = load_run(tables | {"hmc": {"thermalization": 40}, "ensemble": {}})
        with (
            closing(Lattice(shape)) as lattice,
            closing(ImaginarySampler(lattice, run, 0, theta=0.5)) as sampler,
        ):
            for index in range(run.hmc.thermalization):
                sampler.update(index)
            found = compare(sampler.system.operators[0])
        variance, seconds = found.pop("plain")
        entries = (f"{name} {v * s / (variance * seconds):.2g}" for name, (v, s) in found.items())
        print(f"{shape}, beta {beta}, m {mass}: plain {variance:.3g} in {1e3 * seconds:.1f} ms")
        print("   ", ", ".join(entries), flush=True)


if __name__ == "__main__":
    main()
