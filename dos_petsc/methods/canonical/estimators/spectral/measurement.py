"""The measurement behind the `spectral` estimator: the eigenvalues of the reduced matrix.

They are stored as they are, so that the analysis knows det D at every theta and every Z_N[U],
whatever `max_n` and `mu` it is later asked for. All calls are collective.
"""

import math
from typing import Any

from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical.estimators.spectral.series import series_name
from dos_petsc.model import Model
from dos_petsc.model.spread import has_quick_spectra
from dos_petsc.sampling.system import System
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum, StabilisedSpectrum

_BYTES_BEFORE_THINNING = 1 << 28
_UPDATES_TO_DECORRELATE = 3.0
_GAIN_BY_ITERATION = 5.0


class ReducedSpectra:
    """One `ReducedSpectrum` for each distinct mass of a system, which serves every charge."""

    def __init__(self, system: System) -> None:
        self._system = system
        by_mass = {operator.mass: operator for operator in system.operators}
        kind = StabilisedSpectrum if system.model.is_free else ReducedSpectrum
        self._spectra = {mass: kind(by_mass[mass]) for mass in system.model.masses}

    def __getitem__(self, mass: float) -> ReducedSpectrum:
        return self._spectra[mass]

    def row(self, index: int = 0) -> dict[str, Any]:
        """One row of each `spectral_*` series, to go with row `index` of the chain's others."""
        row: dict[str, Any] = {}
        for number, (mass, spectrum) in enumerate(self._spectra.items()):
            if self._system.model.discretisation.gap(mass):
                modes = spectrum.modes()._asdict()
            else:
                modes = spectrum.squared_modes()._asdict() | {"positive": spectrum.is_positive()}
            row |= {series_name(name, number): value for name, value in modes.items()}
        model = self._system.model
        names = () if model.is_free else model.field_observables + model.bosons.with_spectra
        loops = self._system.loops(names)
        # Gauge theories store a plaquette even where they have none.
        others = {**(loops or {"plaquette": math.nan}), "index": index}
        return row | {series_name(name): value for name, value in others.items()}

    def close(self) -> None:
        """Destroy the PETSc objects."""
        for spectrum in self._spectra.values():
            spectrum.close()


class SpectralMeter:
    """Measures one chain when it is due. It has no state, so a chain may resume at any step."""

    def __init__(self, system: System, run: Run) -> None:
        self._run = run
        self._spectra = ReducedSpectra(system)

    def measure(self, index: int) -> dict[str, Any]:
        """The `spectral_*` series after a chain's measured step `index`, from 0; often none."""
        return self._spectra.row(index) if is_due(self._run, index) else {}

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._spectra.close()


def is_due(run: Run, index: int) -> bool:
    """Whether to measure. This depends on neither a clock nor the length of the run."""
    assert run.canonical is not None
    if run.canonical.spectral_every is not None:
        return index % run.canonical.spectral_every == 0
    model = run.model
    intervals, lambdas = run.canonical.intervals, run.canonical.lambdas
    chains = intervals if isinstance(intervals, int) else len(intervals) - 1
    chains *= lambdas if isinstance(lambdas, int) else len(lambdas)
    chains = (run.canonical.chains or chains) * (
        len(model.couplings.values) if model.couplings else 1
    )
    # A sample holds two complex numbers a mode, and in the analysis a weight for every chain.
    sample_bytes = 32 * len(model.masses) * (model.levels + 1) + 8 * chains
    allowance = max(64, _BYTES_BEFORE_THINNING // (chains * sample_bytes))
    # Past the allowance the spacing doubles whenever the run does, so storage grows as a logarithm.
    spacing = cheapest_spacing(model, quick=run.hmc.algorithm > 1)
    return index % (spacing << (index // (spacing * allowance)).bit_length()) == 0


def cheapest_spacing(model: Model, quick: bool = True) -> int:
    """The number of updates between measurements that gives the least error for the time spent.

    The variance goes as (1 + decorrelation / spacing), and the time as (spacing + cost ratio).
    The costs are rough timings in milliseconds, and only their ratio counts. Without `quick` they
    are those of version 0.1, so that a run which began there keeps its spacing.
    """
    size, extent = model.levels, model.time_extent
    dense = (2e-3 * size**2 + 1.5e-5 * size**3) * (0.5 + extent / 8)
    measurement = 3.0 + dense / (_GAIN_BY_ITERATION if quick and has_quick_spectra(model) else 1)
    update = 1.5 + 0.015 * model.volume * model.dim
    # Each mass adds about as much to either, but a root or a smearing adds to the update alone.
    update *= (2 if model.is_rooted else 1) * (2 if model.smearing else 1)
    return max(1, int(math.sqrt(_UPDATES_TO_DECORRELATE * measurement / update)))
