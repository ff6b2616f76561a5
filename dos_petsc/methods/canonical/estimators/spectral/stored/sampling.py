"""`field = "files"`: the `spectral` measurement on each configuration of a stored ensemble.

Every file is a chain of one step. The runner therefore spreads the files over the ranks, and a run
that was stopped goes on with the files that are left. A copy of an earlier file keeps its place in
the list, but is not measured. All calls are collective.
"""

from contextlib import closing
from pathlib import Path
from typing import Any

from dos_petsc.fields.su3.files import read_field
from dos_petsc.io.gauge import find_files, open_gauge
from dos_petsc.io.gauge.copies import find_copies
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.canonical.estimators.spectral.measurement import ReducedSpectra
from dos_petsc.methods.canonical.estimators.spectral.series import IDENTITY_PREFIX, series_name
from dos_petsc.methods.canonical.estimators.spectral.stored.schwinger_dyson import residuals
from dos_petsc.runner.chain import Arrays, Chain, Parameters, Runner
from dos_petsc.runtime.engine import MPI
from dos_petsc.runtime.together import on_root
from dos_petsc.sampling.system import System


def measure_files(run: Run, runner: Runner) -> None:
    """Measure the files in their natural order, as the stage `main`."""
    paths, trajectories, copies = on_root(MPI.COMM_WORLD, lambda: _survey(run))

    def make_chain(number: int, _: Parameters) -> Chain:
        if number in copies:
            return _Unmeasured()
        return _StoredField(paths[number], trajectories[number], runner.lattice, run, number)

    runner.run_stage("main", [{"file": str(path)} for path in paths], make_chain, 1)


def _survey(run: Run) -> tuple[list[Path], list[int | None], set[int]]:
    """The files, the trajectory numbers that they state, and the indices of the copies."""
    assert run.gauge.files is not None
    paths = find_files(run.gauge.files)
    sources = [open_gauge(path, run.lattice.shape, run.gauge.ignore_checksums) for path in paths]
    return paths, [source.trajectory for source in sources], find_copies(sources)[0]


class _Unmeasured:
    def step(self, index: int) -> dict[str, Any]:
        return {}

    def state(self) -> Arrays:
        return {}

    def restore(self, state: Arrays) -> None:
        """The file is all the state there is."""

    def close(self) -> None:
        """No PETSc object outlives the step."""


class _StoredField(_Unmeasured):
    def __init__(
        self, path: Path, trajectory: int | None, lattice: Any, run: Run, key: int
    ) -> None:
        self.field = read_field(path, lattice, run.gauge.ignore_checksums)
        self._number = {} if trajectory is None else {series_name("trajectory"): trajectory}
        self._run, self._stream = run, Stream(run.seed, key)

    def step(self, index: int) -> dict[str, Any]:
        with (
            closing(System(self._run.model, self.field)) as system,
            closing(ReducedSpectra(system)) as spectra,
        ):
            row = spectra.row() | system.loops(system.model.action_observables)
            if system.model.gauge.beta is not None:
                system.set_theta(self._run.gauge.theta)
                found = residuals(system, self._stream)
                row |= {IDENTITY_PREFIX + name: value for name, value in found.items()}
        return {"plaquette": row[series_name("plaquette")], **row, **self._number}
