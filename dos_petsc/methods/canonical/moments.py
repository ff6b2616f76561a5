"""From the Fourier moments of ρ(θ) to the tables of one estimator.

    Z_N = ∫ dθ ρ(θ) cos Nθ,        ⟨J⟩_N = ∫ dθ ρ(θ) J(θ) cos Nθ / Z_N,

where J(θ) is the mean of an observable at fixed θ. Roberge and Weiss, Nucl. Phys. B275 (1986) 734.
If the weight has a sign s, ρ is that of its modulus, and s and s J take the places of 1 and J.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.ffa.integrals import Complexes
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, observable_series
from dos_petsc.methods import signs
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.methods.canonical.sums.reasons import explain, moment_obstacle
from dos_petsc.methods.canonical.sums.tables import (
    CanonicalSums,
    canonical_table,
    derived_tables,
    sum_warnings,
)
from dos_petsc.model import Model
from dos_petsc.stats import resolution
from dos_petsc.stats.statistics import Floats, take

Function = Callable[[Mapping[str, Complexes]], Floats]
Estimate = Callable[[Function, Floats], Estimates]
"""As `Density.estimate`: a function of the Fourier moments at these quark numbers."""

FIRST_ROWS = 8
MOST_ROWS = 256
"""Where N has no largest value."""


def insertion_series(run: Run, chains: Sequence[ChainSamples]) -> dict[str, str]:
    """Each column of observables, and the name of its series. So is a sign that changes."""
    sign = {signs.INSERTION: signs.SERIES} if signs.any_negative(chains) else {}
    return {name: name for name in run.model.observables} | observable_series(chains) | sign


def fourier_sums(run: Run, estimate: Estimate, names: Sequence[str]) -> CanonicalSums:
    """The Z_N and the observables `names` at fixed N, as far as they stand out from the noise."""
    model, symmetry = run.model, run.model.symmetry
    allowed = symmetry.quark_numbers(symmetry.saturation or symmetry.step * MOST_ROWS)
    rows, names = FIRST_ROWS, [name for name in names if name != signs.INSERTION]
    while True:
        n = allowed[:rows]
        stacked = estimate(partial(_ratios, names=names), n.astype(float))
        z = take(stacked, slice(len(n)))
        count = measured_rows(model, z)
        if count + tail.window(model) <= len(n) or len(n) == len(allowed):
            break
        rows *= 2
    stacked = _with_logarithms(stacked, len(n))
    stacked = stacked.only(np.tile(np.arange(len(n)) < count, len(names) + 1) & stacked.resolved)
    columns = {
        name: take(stacked, np.arange(len(n)) + place * len(n))
        for place, name in enumerate(["ln_z", *names])
    }
    return CanonicalSums(
        {"n": n, **columns},
        stacked.covariance,
        ceiling=ceiling(model, z),
        signs=np.sign(z.value),
        obstacles={count: moment_obstacle(model, z, count)},
    )


def measured_rows(model: Model, z: Estimates) -> int:
    """How many of the moments Z_N / Z_0 count, up to the last that is resolved."""
    width = tail.window(model)
    return int(resolution.measured_moments(z.value, z.total_error, width, model.is_rooted).sum())


def ceiling(model: Model, z: Estimates) -> Floats:
    """Upper limits on ln |Z_N / Z_0|. Only a root of det D can make a Z_N negative."""
    size = np.abs(z.value) if model.is_rooted else np.maximum(z.value, 0)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(size + resolution.SIGNIFICANCE * z.total_error))


def conclude(run: Run, estimator: str, sums: CanonicalSums, density: Table) -> Analysis:
    """Every section of the results under the name `estimator`, and why any sum is missing."""
    tables = {"canonical": canonical_table(run, sums), **derived_tables(run, sums)}
    tables["density"] = density
    return Analysis(
        {section: {estimator: table} for section, table in tables.items()},
        warnings=[f"{estimator}: {text}" for text in sum_warnings(run, sums)],
        unresolved=explain(run, estimator, sums, tables),
    )


def _ratios(moments: Mapping[str, Complexes], names: Sequence[str]) -> Floats:
    """Z_N / Z_0, and then each observable at fixed N."""
    z = moments.get(signs.INSERTION, moments["1"]).real
    return np.concatenate([z / z[0], *(moments[name].real / z for name in names)])


def _with_logarithms(stacked: Estimates, rows: int) -> Estimates:
    """The same with ln |Z_N| in the first rows, and its errors to first order."""
    value, scale = stacked.value.copy(), np.ones_like(stacked.value)
    z = np.where(value[:rows] != 0, value[:rows], np.nan)
    value[:rows], scale[:rows] = np.log(np.abs(z)), 1 / z
    covariance = stacked.covariance * np.outer(scale, scale)
    return Estimates(value, covariance, stacked.systematic * np.abs(scale))
