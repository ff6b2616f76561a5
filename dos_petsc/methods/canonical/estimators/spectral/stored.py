"""`field = "files"`: the `spectral` measurement on each configuration of a stored ensemble.

Every file is a chain of one step. The runner therefore spreads the files over the ranks, and a run
that was stopped goes on with the files that are left. All calls are collective.
"""

import math
from contextlib import closing
from pathlib import Path
from typing import Any

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.su3.files import read_field
from dos_petsc.io.gauge import find_files
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical.estimators.spectral.measurement import spectral_row
from dos_petsc.runner.chain import Arrays, Runner
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum


def sample(run: Run, runner: Runner) -> None:
    """Measure the files in their natural order, as the stage `main`."""
    assert run.gauge.files is not None
    files = [{"file": str(path)} for path in find_files(run.gauge.files)]
    runner.run_stage(
        "main", files, lambda _, one: _StoredField(Path(str(one["file"])), runner.lattice, run), 1
    )


class _StoredField:
    def __init__(self, path: Path, lattice: Any, run: Run) -> None:
        self.field = read_field(path, lattice, run.gauge.ignore_checksums)
        self._run = run

    def step(self, index: int) -> dict[str, Any]:
        plaquette = self.field.plaquette() if self._run.lattice.dim > 1 else math.nan
        with (
            closing(DiracOperator(self.field, self._run.fermions.mass)) as dirac,
            closing(ReducedSpectrum(dirac)) as spectrum,
        ):
            return {"plaquette": plaquette, **spectral_row(spectrum, plaquette)}

    def state(self) -> Arrays:
        return {}

    def restore(self, state: Arrays) -> None:
        """The file is all the state there is."""

    def close(self) -> None:
        """No PETSc object outlives the step."""
