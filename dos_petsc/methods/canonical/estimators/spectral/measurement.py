"""The measurement behind the `spectral` estimator: the eigenvalues of the reduced matrix.

They are stored as they are, so that the analysis knows det D at every theta and every Z_N[U],
whatever `max_n` and `mu` it is later asked for. All calls are collective.
"""

import math
from typing import Any

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.io.runfile import Run
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum

_BYTES_BEFORE_THINNING = 1 << 28
_UPDATES_TO_DECORRELATE = 3.0


class SpectralMeter:
    """Measures one chain when it is due. It has no state, so a chain may resume at any step."""

    def __init__(self, dirac: DiracOperator, run: Run) -> None:
        self._field = dirac.field
        self._run = run
        self._spectrum = ReducedSpectrum(dirac)

    def measure(self, index: int) -> dict[str, Any]:
        """The `spectral_*` series after a chain's measured step `index`, from 0; often none."""
        if not is_due(self._run, index):
            return {}
        plaquette = self._field.plaquette() if self._run.lattice.dim > 1 else math.nan
        return spectral_row(self._spectrum, plaquette, index)

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._spectrum.close()


def spectral_row(spectrum: ReducedSpectrum, plaquette: float, index: int = 0) -> dict[str, Any]:
    """One row of each series. `index` is the row of the chain's other series that it goes with."""
    row = {**spectrum.modes()._asdict(), "plaquette": plaquette, "index": index}
    return {f"spectral_{name}": value for name, value in row.items()}


def is_due(run: Run, index: int) -> bool:
    """Whether to measure. This depends on neither a clock nor the length of the run."""
    assert run.canonical is not None
    if run.canonical.spectral_every is not None:
        return index % run.canonical.spectral_every == 0
    intervals, lambdas = run.canonical.intervals, run.canonical.lambdas
    chains = intervals if isinstance(intervals, int) else len(intervals) - 1
    chains *= lambdas if isinstance(lambdas, int) else len(lambdas)
    # A sample holds two complex numbers a mode, and in the analysis a weight for every chain.
    sample_bytes = 32 * 3 * run.lattice.spatial_volume + 32 + 8 * chains
    allowance = max(64, _BYTES_BEFORE_THINNING // (chains * sample_bytes))
    # Past the allowance the spacing doubles whenever the run does, so storage grows as a logarithm.
    spacing = paying_spacing(run)
    return index % (spacing << (index // (spacing * allowance)).bit_length()) == 0


def paying_spacing(run: Run) -> int:
    """The number of updates between measurements that gives the least error for the time spent.

    The variance goes as (1 + decorrelation / spacing), and the time as (spacing + cost ratio).
    The costs are rough timings in milliseconds, and only their ratio counts.
    """
    size, extent = 3 * run.lattice.spatial_volume, run.lattice.shape[-1]
    measurement = 3.0 + (2e-3 * size**2 + 1.5e-5 * size**3) * (0.5 + extent / 8)
    update = 1.5 + 0.015 * run.lattice.volume * run.lattice.dim
    return max(1, int(math.sqrt(_UPDATES_TO_DECORRELATE * measurement / update)))
