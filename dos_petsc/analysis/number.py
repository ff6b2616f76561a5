"""The `number` estimator: canonical sums from the measured slope of ln ρ(θ).

The slope is fitted with a sine series. Its order rises until doubling it explains only noise,
and until it lies beyond every resolved Z_N: a Z_N past the order would follow from the lower
terms by assumption, with an error far too small. What doubling changes is the systematic error.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from dos_petsc.analysis.number_model import Model
from dos_petsc.analysis.number_series import Fit, Floats, Series, covariance
from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.ffa import statistics
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, observable_series

ORDERS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
MARGIN = 2
"""Terms of the series beyond the last Z_N that is reported."""
SAMPLES_PER_TERM = 10
FREE_POINTS = 8192
"""On free links the slope has no noise, so that more points add nothing."""

Quantity = Callable[[Model], tuple[Floats, list[tuple[Fit, Floats]]]]


@dataclass(frozen=True)
class Measurements:
    """The series of the chains, with one array for each chain in each sequence."""

    theta: Sequence[Floats]
    slope: Sequence[Floats]
    observables: Mapping[str, Sequence[Floats]]


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """The tables `canonical` and `density`. All is unresolved while an interval has no data."""
    assert run.canonical is not None
    free = run.gauge.field == "free"
    period = 1 if free else 3
    n = np.arange(0, run.canonical.max_n + 1, period)
    edges = np.unique([chain.parameters[key] for chain in chains for key in ("lower", "upper")])
    keys = {
        key: key for key in ("condensate", "plaquette") if any(key in c.series for c in chains)
    } | observable_series(chains)
    started = [chain for chain in chains if np.size(chain.series.get("number", ())) > 1]
    data = _measurements(started, keys, free)
    covered = len({chain.parameters["lower"] for chain in started}) == len(edges) - 1

    warnings: list[str] = []
    columns = {name: _unresolved(len(n)) for name in ("ln_z", "free_energy", *keys)}
    density = _unresolved(len(edges))
    diagnostics = {}
    if not covered or not all(np.isfinite(slope).all() for slope in data.slope):
        warnings.append("number: an interval has no usable measurements yet")
    elif (choice := _choose_order(data, period, len(n))) is None:
        warnings.append("number: too few measurements to fit the slope; raise `measurements`")
    else:
        model, finer, z = choice
        columns |= _columns(model, finer, z, len(n), run.lattice.volume)
        density = _estimate(lambda m: m.ln_rho(edges), model, finer)
        diagnostics["number"] = {"order": model.series.order, "terms": model.series.size}
        if not free:
            warnings += _check_fit(finer)
    canonical: Table = {"n": n, **columns}
    tables = {
        "canonical": {"number": canonical},
        "density": {"number": {"x": edges, "ln_rho": density}},
    }
    return Analysis(tables, diagnostics=diagnostics, warnings=warnings)


def _measurements(
    chains: Sequence[ChainSamples], keys: Mapping[str, str], free: bool
) -> Measurements:
    """Observables that hold a NaN are left out, and so stay unresolved."""

    def column(key: str) -> list[Floats]:
        rows = [np.asarray(chain.series[key], dtype=float).ravel() for chain in chains]
        if not free:
            return rows
        most = max(FREE_POINTS // max(len(rows), 1), 4)
        return [row[:: max(len(row) // most, 1)] for row in rows]

    observables = {name: column(key) for name, key in keys.items()}
    finite = {name: y for name, y in observables.items() if all(np.isfinite(r).all() for r in y)}
    return Measurements(column("theta"), column("number"), finite)


def _choose_order(
    data: Measurements, period: int, wanted: int
) -> tuple[Model, Model, Estimates] | None:
    """The model, that of twice its order, and those of the `wanted` Z_N / Z_0 that are resolved."""
    samples = sum(map(len, data.theta))
    # A slope that jumps between ±s does so over an angle of about 1 / s.
    steepest = max(np.abs(slope).max() for slope in data.slope)
    narrowest = max(period / max(steepest, 1.0), 60 / samples)

    @lru_cache(maxsize=3)
    def fit(order: int) -> Model:
        return Model(Series(period, order, narrowest), data.theta, data.slope, data.observables)

    orders = [
        order
        for order in ORDERS
        if Series(period, 2 * order, narrowest).size * SAMPLES_PER_TERM <= samples
    ]
    for order in orders:
        model, finer, last = fit(order), fit(2 * order), order == orders[-1]
        if finer.improves_on(model) and not last:
            continue
        z = _resolved_sums(model, finer, min(wanted, order + 1))
        trusted = order + 1 - MARGIN
        if len(z.value) <= trusted or last:
            return model, finer, statistics.take(z, slice(trusted))
    return None


def _resolved_sums(model: Model, finer: Model, rows: int) -> Estimates:
    """Z_N / Z_0 up to the first that is not three times its error."""
    z = _estimate(lambda m: m.sums(rows), model, finer)
    resolved = z.value > 3 * z.total_error
    resolved[0] = True
    return statistics.take(z, np.logical_and.accumulate(resolved))


def _estimate(quantity: Quantity, model: Model, finer: Model) -> Estimates:
    value, derivatives = quantity(model)
    exact = ~np.any([jacobian.any(axis=1) for _, jacobian in derivatives], axis=0)
    systematic = np.abs(quantity(finer)[0] - value) + model.rounding * ~exact
    return Estimates(value, covariance(derivatives), systematic)


def _columns(
    model: Model, finer: Model, z: Estimates, length: int, volume: int
) -> dict[str, Estimates]:
    rows = len(z.value)
    # Near the limit of resolution the logarithm reaches further down than its linear error says.
    relative = z.total_error / z.value
    curvature = -np.log1p(-2.5 * relative) / 2.5 - relative
    ln_z = Estimates(
        np.log(z.value),
        z.covariance / np.outer(z.value, z.value),
        np.hypot(z.systematic / z.value, curvature),
    )
    columns = {
        "ln_z": ln_z,
        "free_energy": Estimates(
            0.0 - ln_z.value / volume, ln_z.covariance / volume**2, ln_z.systematic / volume
        ),
    }
    for name in model.observables:
        means = _estimate(lambda m, name=name: m.means(name, rows), model, finer)  # type: ignore[misc]
        rounding = model.rounding * np.abs(means.value).max() / z.value
        columns[name] = Estimates(means.value, means.covariance, means.systematic + rounding)
    return {name: _padded(column, length) for name, column in columns.items()}


def _check_fit(model: Model) -> list[str]:
    """Chains that are stuck in different states scatter more about the fit than they should."""
    means = statistics.join([statistics.mean(r) for r in model.slope.residuals])
    noisy = means.error > 0
    # Errors from short chains are noisy themselves, so a few large pulls are no alarm.
    pulls = np.abs(means.value[noisy]) / means.error[noisy]
    far = int((pulls > 4).sum())
    if far == 0 or special.bdtrc(far - 1, len(pulls), 2e-3) > 1e-3:
        return []
    return [
        f"number: {far} chains lie far from the fitted slope, so its errors may be too small; "
        "thermalise longer or raise `measurements`"
    ]


def _padded(column: Estimates, length: int) -> Estimates:
    blank, rows = _unresolved(length), len(column.value)
    blank.value[:rows], blank.systematic[:rows] = column.value, column.systematic
    blank.covariance[:rows, :rows] = column.covariance
    return blank


def _unresolved(rows: int) -> Estimates:
    return Estimates(np.full(rows, np.nan), np.full((rows, rows), np.nan), np.full(rows, np.nan))
