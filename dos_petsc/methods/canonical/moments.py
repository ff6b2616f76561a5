"""From Fourier moments to the tables of one estimator, with the rule for what is resolved."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Estimates, Table
from dos_petsc.ffa.integrals import Complexes
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, observable_series
from dos_petsc.methods.canonical import plan as canonical_plan
from dos_petsc.methods.canonical.sums.tables import CanonicalSums, derived_tables
from dos_petsc.stats.statistics import Floats, take

Function = Callable[[Mapping[str, Complexes]], Floats]
Estimate = Callable[[Function, Floats], Estimates]
"""As `Density.estimate`: a function of the Fourier moments at these quark numbers."""

RESOLUTION = 3.0  # a moment must be this many times its total error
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
        resolved = _resolved(take(stacked, slice(len(n))))
        if not resolved[-1] or len(n) == len(allowed):
            break
        rows *= 2
    stacked = stacked.only(np.tile(resolved, len(names) + 1) & stacked.resolved)
    columns = {
        name: take(stacked, np.arange(len(n)) + place * len(n))
        for place, name in enumerate(["ln_z", *names])
    }
    with np.errstate(divide="ignore"):
        ceiling = np.log(np.maximum(z.value, 0) + 4 * z.total_error)
    sums = CanonicalSums({"n": n, **columns}, stacked.covariance, ceiling=ceiling)

    listed = allowed[allowed <= canonical_plan.settings(run).max_n]
    ln_z, *others = (_resized(column, len(listed)) for column in columns.values())
    volume = run.lattice.volume
    table: Table = {
        "n": listed,
        "ln_z": ln_z,
        "free_energy": Estimates(
            0.0 - ln_z.value / volume, ln_z.covariance / volume**2, ln_z.systematic / volume
        ),
        **dict(zip(names, others, strict=True)),
    }
    return {"canonical": table, **derived_tables(run, sums)}


def _ratios(moments: Mapping[str, Complexes], names: Sequence[str]) -> Floats:
    """Z_N / Z_0, and then each observable at fixed N."""
    z = moments["1"].real
    return np.concatenate([z / z[0], *(moments[name].real / z for name in names)])


def _resolved(ln_z: Estimates) -> NDArray[np.bool_]:
    """The rows before the first whose moment is noise.

    The noise of neighbouring moments is much alike, so after one chance excess a whole plateau
    could pass for a signal. Where the fall so far would have ended in the noise, a moment must
    therefore stand out twice as clearly.
    """
    noise = RESOLUTION * ln_z.total_error
    steps = np.diff(ln_z.value)
    shortfall = np.zeros_like(noise)
    shortfall[2:] = np.minimum.accumulate(steps)[:-1] - steps[1:]
    return np.logical_and.accumulate(noise < np.exp(np.clip(shortfall, -np.log(2), 0)))


def _with_logarithms(stacked: Estimates, rows: int) -> Estimates:
    """The same with ln Z_N in the first rows, where a Z_N that is not positive becomes NaN."""
    value, scale = stacked.value.copy(), np.ones_like(stacked.value)
    z = np.where(value[:rows] > 0, value[:rows], np.nan)
    value[:rows], scale[:rows] = np.log(z), 1 / z
    systematic = stacked.systematic * scale
    # Logarithms and ratios reach further than their linear error says when Z_N is uncertain. This
    # is the excess at 2.5 standard deviations; it matters only in the last row that is resolved.
    relative = np.minimum(stacked.total_error[:rows] / z, 0.39)
    excess = -np.log1p(-2.5 * relative) / 2.5 - relative
    systematic[:rows] = np.hypot(systematic[:rows], excess)
    return Estimates(value, stacked.covariance * np.outer(scale, scale), systematic)


def _resized(column: Estimates, rows: int) -> Estimates:
    index = np.arange(rows)
    return take(column, np.minimum(index, len(column.value) - 1)).only(index < len(column.value))
