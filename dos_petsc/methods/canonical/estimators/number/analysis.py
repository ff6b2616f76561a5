"""The `number` estimator: canonical sums from a sine series for the measured slope of ln ρ(θ)."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy import special

from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples, observable_series
from dos_petsc.methods.canonical.estimators.number.density import FittedDensity
from dos_petsc.methods.canonical.estimators.number.order import (
    Measurements,
    Truncation,
    choose_order,
)
from dos_petsc.methods.canonical.estimators.number.series import Floats, covariance
from dos_petsc.methods.canonical.sums.tables import CanonicalSums, canonical_table, derived_tables
from dos_petsc.stats import statistics

NAME = "number"
FREE_POINTS = 4096
"""On free links the slope has no noise, so that more points add nothing."""


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """The sums, the density and what follows from them; unresolved while an interval is empty."""
    assert run.canonical is not None
    free = run.gauge.field == "free"
    period = 1 if free else 3
    edges = np.unique([chain.parameters[key] for chain in chains for key in ("lower", "upper")])
    keys = {
        key: key for key in ("condensate", "plaquette") if any(key in c.series for c in chains)
    } | observable_series(chains)
    started = [chain for chain in chains if np.size(chain.series.get("number", ())) > 1]
    data = _measurements(started, keys, free)
    covered = len({chain.parameters["lower"] for chain in started}) == len(edges) - 1

    analysis = Analysis()
    columns = {name: _unresolved(1) for name in ("ln_z", *keys)}
    density, joint = _unresolved(len(edges)), None
    if not covered or not all(np.isfinite(slope).all() for slope in data.slope):
        analysis.warnings.append("number: an interval has no usable measurements")
    elif (choice := choose_order(data, period, run.max_quark_number // period + 1)) is None:
        analysis.warnings.append("number: too few measurements for a fit; raise `measurements`")
    else:
        truncation, z = choice
        columns = dict.fromkeys(columns, _unresolved(len(z.value))) | _columns(truncation, z)
        density = truncation.estimate(lambda model: model.ln_rho(edges))
        series = truncation.model.series
        analysis.diagnostics[NAME] = {"order": series.order, "terms": series.size}
        if not free:
            analysis.warnings += _check_fit(truncation.finer)
        if len(data.observables) == len(keys):
            joint = _joint_covariance(truncation.model, z.value)

    sums = CanonicalSums({"n": period * np.arange(len(columns["ln_z"].value)), **columns}, joint)
    tables = {
        "canonical": canonical_table(run, sums),
        "density": {"x": edges, "ln_rho": density},
        **derived_tables(run, sums),
    }
    analysis.tables = {section: {NAME: content} for section, content in tables.items()}
    return analysis


def _measurements(
    chains: Sequence[ChainSamples], keys: Mapping[str, str], free: bool
) -> Measurements:
    """Observables that hold a NaN are left out, and so stay unresolved."""

    def column(key: str) -> list[Floats]:
        return [np.asarray(chain.series[key], dtype=float).ravel() for chain in chains]

    series = {key: column(key) for key in ("theta", "number", *keys.values())}
    if free and chains:
        distinct = np.unique(np.concatenate(series["theta"]), return_index=True)[1]
        chosen = distinct[:: max(len(distinct) // FREE_POINTS, 1)]
        series = {key: [np.concatenate(rows)[chosen]] for key, rows in series.items()}
    finite = {
        name: series[key]
        for name, key in keys.items()
        if all(np.isfinite(row).all() for row in series[key])
    }
    return Measurements(series["theta"], series["number"], finite)


def _columns(truncation: Truncation, z: Estimates) -> dict[str, Estimates]:
    covariance_of_ln_z = z.covariance / np.outer(z.value, z.value)
    columns = {"ln_z": Estimates(np.log(z.value), covariance_of_ln_z, z.systematic / z.value)}
    for name in truncation.model.observables:
        means = truncation.estimate(partial(FittedDensity.means, name=name, rows=len(z.value)))
        rounding = truncation.model.rounding * np.abs(means.value).max() / z.value
        columns[name] = Estimates(means.value, means.covariance, means.systematic + rounding)
    return columns


def _joint_covariance(model: FittedDensity, z: Floats) -> Floats:
    """Of ln Z_N and then each observable, stacked, for the sums at real μ."""
    rows = len(z)
    blocks = [[(fit, jacobian / z[:, None]) for fit, jacobian in model.sums(rows)[1]]]
    blocks += [model.means(name, rows)[1] for name in model.observables]
    places = np.eye(len(blocks))[:, :, None]
    return covariance(
        [
            (fit, np.kron(place, jacobian))
            for place, block in zip(places, blocks, strict=True)
            for fit, jacobian in block
        ]
    )


def _check_fit(model: FittedDensity) -> list[str]:
    """Chains that are stuck in different states scatter more about the fit than they should."""
    means = [statistics.mean(residuals) for residuals in model.slope.residuals]
    far = sum(bool(abs(mean.value[0]) > 4 * mean.error[0]) for mean in means)
    # The errors of short chains are noisy themselves, so one in 500 may lie that far by chance.
    if far == 0 or special.bdtrc(far - 1, len(means), 2e-3) > 1e-3:
        return []
    return [
        f"number: {far} chains lie far from the fitted slope, so its errors may be too small; "
        "thermalise longer or raise `measurements`"
    ]


def _unresolved(rows: int) -> Estimates:
    return Estimates(np.full(rows, np.nan), np.full((rows, rows), np.nan), np.full(rows, np.nan))
