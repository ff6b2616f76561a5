"""From Fourier moments to the tables of one estimator."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from dos_petsc.estimates import Estimates, Table
from dos_petsc.ffa.integrals import Complexes
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, observable_series
from dos_petsc.methods.canonical.sums.tables import CanonicalSums, canonical_table, derived_tables
from dos_petsc.stats import resolution
from dos_petsc.stats.statistics import Floats, take

Function = Callable[[Mapping[str, Complexes]], Floats]
Estimate = Callable[[Function, Floats], Estimates]
"""As `Density.estimate`: a function of the Fourier moments at these quark numbers."""

FIRST_ROWS = 8


def insertion_series(run: Run, chains: Sequence[ChainSamples]) -> dict[str, str]:
    """Each column of observables, and the name of its series."""
    has_plaquette = run.gauge.field != "free" and run.lattice.dim > 1
    names = ["condensate", "plaquette"] if has_plaquette else ["condensate"]
    return {name: name for name in names} | observable_series(chains)


def canonical_tables(run: Run, estimate: Estimate, names: Sequence[str]) -> dict[str, Table]:
    """The section `canonical` up to `max_n`, and those at real mu from every N that is resolved."""
    step = 1 if run.gauge.field == "free" else 3
    allowed = np.arange(0, run.max_quark_number + 1, step)
    rows = FIRST_ROWS
    while True:
        n = allowed[:rows]
        stacked = estimate(partial(_ratios, names=names), n.astype(float))
        z = take(stacked, slice(len(n)))
        stacked = _with_logarithms(stacked, len(n))
        resolved = resolution.resolved_moments(z.value, z.total_error)
        if not resolved[-1] or len(n) == len(allowed):
            break
        rows *= 2
    stacked = stacked.only(np.tile(resolved, len(names) + 1) & stacked.resolved)
    columns = {
        name: take(stacked, np.arange(len(n)) + place * len(n))
        for place, name in enumerate(["ln_z", *names])
    }
    with np.errstate(divide="ignore"):
        ceiling = np.log(np.maximum(z.value, 0) + resolution.SIGNIFICANCE * z.total_error)
    sums = CanonicalSums({"n": n, **columns}, stacked.covariance, ceiling=ceiling)
    return {"canonical": canonical_table(run, sums), **derived_tables(run, sums)}


def _ratios(moments: Mapping[str, Complexes], names: Sequence[str]) -> Floats:
    """Z_N / Z_0, and then each observable at fixed N."""
    z = moments["1"].real
    return np.concatenate([z / z[0], *(moments[name].real / z for name in names)])


def _with_logarithms(stacked: Estimates, rows: int) -> Estimates:
    """The same with ln Z_N in the first rows, where a Z_N that is not positive becomes NaN."""
    value, scale = stacked.value.copy(), np.ones_like(stacked.value)
    z = np.where(value[:rows] > 0, value[:rows], np.nan)
    value[:rows], scale[:rows] = np.log(z), 1 / z
    return Estimates(value, stacked.covariance * np.outer(scale, scale), stacked.systematic * scale)
