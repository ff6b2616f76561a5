"""The density of X, the phase and the observables at real μ, from the stored chains.

An observable O[U] is complex. Charge conjugation makes its real part even in X and its
imaginary part odd, so ⟨O⟩ = ∫ρ (Re O cos x − Im O sin x) / ∫ρ cos x over x > 0. The
integrals of Gattringer, Mandl and Törek (arXiv:1912.05040) are so folded onto the half line: an
even density keeps only cos x, and an odd one only i sin x.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.estimates import TRACE, Analysis, Estimates, Reason, Table, Unresolved
from dos_petsc.ffa import Density, RestrictedChain, fit_density
from dos_petsc.ffa.pooled import pooled
from dos_petsc.io.store import ChainSamples, Samples, observable_series
from dos_petsc.methods.grand_canonical import insertions
from dos_petsc.methods.grand_canonical.insertions import ODD
from dos_petsc.methods.grand_canonical.slopes import components, scaling_test, series
from dos_petsc.methods.intervals import by_intervals, sample_count
from dos_petsc.stats import resolution, statistics
from dos_petsc.stats.propagation import propagate

SHALLOW = -6.0  # a ln ρ at x_max above this leaves a tail that matters
STEEP = -8.0  # and one below this at the first edge leaves all of ρ to one interval
ROUNDING = 1e-10
FREQUENCIES = (1.0, 0.97, 1.02)


class _Fit(NamedTuple):
    """A density, the chains of each of its intervals in both forms, and their number of samples."""

    density: Density
    groups: list[list[ChainSamples]]
    restricted: list[list[RestrictedChain]]
    samples: int


def analyze(samples: Samples) -> Analysis:
    """The tables `density` and `grand_canonical`, under the estimator `ffa`.

    On free links the observables are plain traces, which owe nothing to the density or the phase.
    They stand under `trace`, and `ffa` repeats them for programs that look for them there.
    """
    run, stage = samples.run, samples.stages.get("main", [])
    chains = [chain for chain in stage if "x" in chain.series]
    if run.grand_canonical is None or not chains:
        raise InputError("no grand canonical chain has measured anything yet. Resume the run.")
    model = run.model
    names = {key: key for key in ("quark_number", *model.condensates, *model.field_observables)}
    names = {k: v for k, v in (names | observable_series(chains)).items() if v in chains[0].series}
    # On free links the observables do not depend on X, and need no densities of their own.
    inserted = names if model.is_dynamic else {}
    analysis = Analysis(best="ffa")
    if "interval" in chains[0].parameters:
        density, fits = _density(analysis, stage, inserted, components(run))
        phase, found = _from_density(density, list(inserted))
        found = {name: _widened(found[name], name, fits, phase.value[0]) for name in inserted}
    else:
        phase, found = _reweighted(chains, inserted)
    found |= {name: _plain_mean(chains, key) for name, key in names.items() if name not in found}

    resolved = resolution.is_significant(phase.value, phase.total_error)
    mu: Table = {"mu": np.array([run.grand_canonical.mu])}
    found = {name: _with_rounding(estimate) for name, estimate in found.items()}
    row = found | {"phase": _with_rounding(phase)}
    tables = {"ffa": mu | {name: estimate.only(resolved) for name, estimate in row.items()}}
    if not inserted:
        tables[TRACE] = mu | found
    analysis.tables["grand_canonical"] = tables
    if not resolved[0]:
        lost = "The phase and the observables are" if inserted else "The phase is"
        why = _why_lost(phase, run.grand_canonical.split, model.splits[0])
        analysis.warnings.append(f"{lost} not given: {why}")
        analysis.unresolved.append(Unresolved("grand_canonical", "ffa", *_obstacle(phase)))
    lowest = [chain.series["lowest_a"].min() for chain in chains if "lowest_a" in chain.series]
    if lowest:
        analysis.diagnostics["lowest_eigenvalue_of_a"] = float(min(lowest))
        bound = model.discretisation.gap_text
        beyond = f"{bound.format('mu')} is not below the mass"
        if model.species[0].name is not None:
            beyond = f"{bound.format('charge * mu')} is not below the mass for some species"
        analysis.warnings.append(
            f"{beyond}, so A is not positive definite on all links. It was "
            f"on those sampled (lowest eigenvalue {min(lowest):.4g}), and the results leave the "
            "others out. Check them against the canonical method."
        )
    return analysis


def _with_rounding(estimate: Estimates) -> Estimates:
    floor = ROUNDING * np.maximum(np.abs(estimate.value), 1)
    return replace(estimate, systematic=np.maximum(estimate.systematic, floor))


def _density(
    analysis: Analysis, stage: Sequence[ChainSamples], names: dict[str, str], n: int
) -> tuple[Density, list[_Fit]]:
    """Fit the density, and enter it with its diagnostics and warnings."""
    layouts = by_intervals(stage)
    fits = [_fit(own, chains, names, n) for own, chains in layouts]
    edges = max((own for own, _ in layouts), key=lambda own: own[-1])
    density = pooled(edges, [fit.density for fit in fits], [fit.samples for fit in fits])
    ln_rho = density.ln_rho()
    analysis.tables["density"] = {"ffa": {"x": edges, "ln_rho": ln_rho}}
    scaling = scaling_test([group for fit in fits for group in fit.groups], n)
    analysis.diagnostics |= {"fits": density.fits, "x_max": float(edges[-1]), "scaling": scaling}
    analysis.warnings += density.warnings
    if scaling["failed"]:
        analysis.warnings.append(
            f"The chains break the scaling identity (chi2/dof is {scaling['chi2']:.1f}/"
            f"{scaling['dof']}), so they are not in equilibrium. Raise hmc.thermalization."
        )
    if ln_rho.value[1] < STEEP:
        analysis.warnings.append(
            f"ln rho falls to {ln_rho.value[1]:.3g} within the first interval, which is too wide "
            "for it. Lower grand_canonical.x_max or leave it out, or use more intervals."
        )
    if ln_rho.value[-1] > SHALLOW:
        analysis.warnings.append(
            f"At x_max = {edges[-1]:g} ln rho has fallen only to {ln_rho.value[-1]:.2f}, and the "
            "tail counts as a systematic error. Raise grand_canonical.x_max, or leave it out."
        )
    return density, fits


def _fit(
    edges: NDArray[np.float64], chains: Sequence[ChainSamples], names: dict[str, str], n: int
) -> _Fit:
    """The density from chains that have the same intervals."""
    groups = [
        [c for c in chains if c.parameters["interval"] == interval and "x" in c.series]
        for interval in range(len(edges) - 1)
    ]
    restricted = [insertions.restricted(group, names, n) if group else [] for group in groups]
    odd = insertions.odd_parts(list(names))
    density = fit_density(edges, [c for group in restricted for c in group], "mirror", "tail", odd)
    insertions.tie(density, restricted, odd)
    return _Fit(density, groups, restricted, sample_count(chains, "x"))


def _from_density(density: Density, names: list[str]) -> tuple[Estimates, dict[str, Estimates]]:
    def results(moments: dict[str, NDArray[np.complex128]]) -> list[float]:
        first = {name: moment[0] for name, moment in moments.items()}
        sums = [first[name].real - first.get(name + ODD, 0j).imag for name in names]
        return [*moments["1"].real, *moments["1"].imag, *np.divide(sums, first["1"].real)]

    found = density.estimate(results, FREQUENCIES)
    # The bias oscillates with the frequency. Were it taken at one alone, it might vanish by chance,
    # and an artefact of the intervals would pass for a phase.
    count = 2 * len(FREQUENCIES)
    envelope = np.linalg.norm(found.systematic[:count], keepdims=True) / np.sqrt(len(FREQUENCIES))
    phase = replace(statistics.take(found, 0), systematic=envelope)
    return phase, {name: statistics.take(found, count + row) for row, name in enumerate(names)}


def _widened(estimate: Estimates, name: str, fits: Sequence[_Fit], phase: float) -> Estimates:
    """An observable, with its error widened for the skewness of its series.

    Rare fields with a complex Polyakov loop give the quark number and the condensate a long tail.
    """
    if not estimate.resolved[0]:
        return estimate
    deviations = [
        chain * fit.samples / (phase * sum(one.samples for one in fits))
        for fit in fits
        if fit.density._with_moments()
        for chain in insertions.influences(fit.density, fit.restricted, name)
    ]
    column = np.nan_to_num(np.concatenate(deviations))[:, None]  # the fit leaves such chains out
    covariance = resolution.widened_for_skewness(estimate.covariance, column)
    return replace(estimate, covariance=covariance)


def _reweighted(
    chains: Sequence[ChainSamples], names: dict[str, str]
) -> tuple[Estimates, dict[str, Estimates]]:
    """Where X vanishes it has no density, and the chains, which left it free, are averaged."""
    parts = []
    for chain in chains:
        weight = np.exp(1j * series(chain, "x"))
        columns = [weight, *(weight * chain.series[key] for key in names.values())]
        parts.append(statistics.mean(np.column_stack(columns).real))
    means = statistics.pool(parts, [chain.series["x"].size for chain in chains])
    ratios = propagate(lambda value: value[1:] / value[0], means)
    found = {name: statistics.take(ratios, row) for row, name in enumerate(names)}
    return statistics.take(means, 0), found


def _plain_mean(chains: Sequence[ChainSamples], key: str) -> Estimates:
    """On free links only the noise of a trace varies, independently from step to step."""
    values = np.concatenate([chain.series[key].real for chain in chains])
    return statistics.mean(values, independent=True)


def _obstacle(phase: Estimates) -> Reason:
    if not phase.resolved[0]:
        remedy = "Finish the run, or double grand_canonical.intervals, x_max or measurements."
        return Reason(
            "missing terms", f"The density is not known up to where it has fallen. {remedy}"
        )
    error, systematic = phase.error[0], phase.systematic[0]
    if systematic > error:
        text = f"The fit of rho may move <exp(iX)> by {systematic:.1g}, which hides it."
        return Reason("systematic", f"{text} Double grand_canonical.intervals, or raise x_max.")
    factor = resolution.longer_by(abs(phase.value[0]) + error, error)
    remedy = f"Raise grand_canonical.measurements {factor:g} times or far more, or lower mu."
    return Reason("sign", f"<exp(iX)> is lost in a noise of {error:.1g}. {remedy}")


def _why_lost(phase: Estimates, split: str, best_split: str) -> str:
    if not phase.resolved[0]:
        return (
            "the density is not known, or does not yet fall, at grand_canonical.x_max. Finish the "
            "run, or raise intervals, x_max or measurements."
        )
    fixes = [f'split = "{best_split}"'] if split != best_split else []
    if phase.systematic[0] > phase.error[0]:
        fixes.append(
            "a larger x_max if ln rho is not yet far below zero there, else more intervals"
        )
    fixes += ["more measurements", "a smaller mu or lattice"]
    bound = 2 * resolution.SIGNIFICANCE * phase.total_error[0]
    return (
        f"<exp(iX)> is lost in noise. It is below {bound:.1g}, and "
        f"its error is {phase.error[0]:.1g} (statistical) and {phase.systematic[0]:.1g} "
        f"(systematic). The density is not affected. What would help: {'; '.join(fixes)}; or the "
        "canonical method with its key mu."
    )
