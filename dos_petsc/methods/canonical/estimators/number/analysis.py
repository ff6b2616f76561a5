"""The `number` estimator: canonical sums from a sine series for the measured slope of ln ρ(θ).

    d ln ρ / dθ = Σ p q ⟨Tr D⁻¹ ∂D/∂θ⟩,

summed over determinants of power p and charge q, is i times the quark number at imaginary μ. Its
fit integrates to ρ, whose Fourier moments are the Z_N. Bornyakov et al., arXiv:1611.04229.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical import moments, plan
from dos_petsc.methods.canonical.estimators.number.density import FittedDensity
from dos_petsc.methods.canonical.estimators.number.order import (
    Measurements,
    Truncation,
    choose_order,
)
from dos_petsc.methods.canonical.estimators.number.series import Floats, covariance
from dos_petsc.methods.canonical.estimators.number.taylor import cumulants_at_zero
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.methods.canonical.sums.reasons import moment_obstacle
from dos_petsc.methods.canonical.sums.terms import CanonicalSums
from dos_petsc.model import Model
from dos_petsc.stats import statistics

NAME = "number"
FREE_POINTS = 4096
"""On free links the slope has no noise, so that more points add nothing."""


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """The sums, the density and what follows from them; unresolved while an interval is empty."""
    model = run.model
    edges = plan.edges(run)
    keys = {
        name: key
        for name, key in moments.insertion_series(run, chains).items()
        if any(key in chain.series for chain in chains)
    }
    started = [chain for chain in chains if np.size(chain.series.get("number", ())) > 1]
    data = _measurements(started, keys, model.is_free)
    covered = _reach(started) == _reach(chains)

    sums = CanonicalSums({"n": np.zeros(1, int), **dict.fromkeys(("ln_z", *keys), _unresolved(1))})
    density, warnings, diagnostics = _unresolved(len(edges)), [], {}
    if not covered or not all(np.isfinite(slope).all() for slope in data.slope):
        warnings.append("number: an interval has no usable measurements")
    elif (choice := choose_order(data, model)) is None:
        warnings.append("number: too few measurements for a fit; raise `measurements`")
    else:
        truncation, z, count = choice
        sums = fitted_sums(model, truncation, statistics.take(z, slice(count)), list(keys))
        sums = replace(sums, obstacles={count: moment_obstacle(model, z, count)})
        if tail.window(model) > 1:  # The fall of the resolved terms says little of the later ones.
            at_zero = cumulants_at_zero(data, model)
            sums = replace(sums, ceiling=moments.ceiling(model, z), cumulants_at_zero=at_zero)
        density = truncation.estimate(lambda fitted: fitted.ln_rho(edges))
        basis = truncation.fitted.basis
        diagnostics[NAME] = {"order": basis.order, "terms": basis.size}
        if not model.is_free:
            warnings += _check_fit(truncation.finer)

    analysis = moments.conclude(run, NAME, sums, {"x": edges, "ln_rho": density})
    analysis.diagnostics |= diagnostics
    analysis.warnings += warnings
    return analysis


def _reach(chains: Sequence[ChainSamples]) -> float:
    """The θ up to which the chains' intervals leave no gap."""
    end = 0.0
    for lower, upper in sorted(
        (one.parameters["lower"], one.parameters["upper"]) for one in chains
    ):
        if lower <= end:
            end = max(end, upper)
    return end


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


def fitted_sums(
    model: Model, truncation: Truncation, z: Estimates, names: Sequence[str]
) -> CanonicalSums:
    """These Z_N / Z_0, with the observables `names` at the same N."""
    size, count, fitted = np.abs(z.value), len(z.value), truncation.fitted
    ln_z = Estimates(np.log(size), z.covariance / np.outer(z.value, z.value), z.systematic / size)
    table: Table = {"n": model.symmetry.step * np.arange(count), "ln_z": ln_z}
    table |= dict.fromkeys(names, _unresolved(count))
    for name in fitted.observables:
        means = truncation.estimate(partial(FittedDensity.means, name=name, rows=count))
        rounding = fitted.rounding * np.abs(means.value).max() / size
        table[name] = Estimates(means.value, means.covariance, means.systematic + rounding)
    joint = _joint_covariance(fitted, z.value) if len(fitted.observables) == len(names) else None
    return CanonicalSums(table, joint, signs=np.sign(z.value))


def _joint_covariance(fitted: FittedDensity, z: Floats) -> Floats:
    """Of ln |Z_N| and then each observable, stacked, for the sums at real μ."""
    rows = len(z)
    blocks = [[(fit, jacobian / z[:, None]) for fit, jacobian in fitted.sums(rows)[1]]]
    blocks += [fitted.means(name, rows)[1] for name in fitted.observables]
    places = np.eye(len(blocks))[:, :, None]
    return covariance(
        [
            (fit, np.kron(place, jacobian))
            for place, block in zip(places, blocks, strict=True)
            for fit, jacobian in block
        ]
    )


def _check_fit(fitted: FittedDensity) -> list[str]:
    """Chains that are stuck in different states scatter more about the fit than they should."""
    means = [statistics.mean(residuals) for residuals in fitted.slope.residuals]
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
