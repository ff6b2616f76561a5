"""The tables that any estimator's canonical sums give, at fixed N and at real μ."""

from dataclasses import replace

import numpy as np

from dos_petsc.estimates import Estimates, Table
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.sums import real_mu
from dos_petsc.methods.canonical.sums.coexistence import maxwell
from dos_petsc.methods.canonical.sums.terms import CanonicalSums, Reals, Terms
from dos_petsc.methods.canonical.sums.zeros import lee_yang_zeros
from dos_petsc.model import Couplings, Model
from dos_petsc.stats import resolution
from dos_petsc.stats.statistics import take

__all__ = ["CanonicalSums", "canonical_table", "derived_tables", "sum_warnings"]

_SCAN_POINTS = 33


def canonical_table(run: Run, sums: CanonicalSums) -> Table:
    """The section `canonical`, up to `max_n`, with the errors that first order misses.

    Those of the observables at fixed N stay out of the results at real μ, which multiply each
    observable by its Z_N again. A negative Z_N has observables, but no `ln_z` or `free_energy`.
    """
    n = run.model.symmetry.quark_numbers(plan.settings(run).max_n)
    columns = sums.columns
    relative, rows = sums.relative_noise, len(columns["ln_z"].value)
    table: Table = {"n": n}
    for place, (name, column) in enumerate(columns.items()):
        if name == "ln_z":
            allowance = resolution.logarithm_allowance(relative)
        elif sums.covariance is None:  # as if fully correlated
            allowance = resolution.ratio_allowance(column.error, relative, column.error * relative)
        else:
            with_ln_z = sums.additive_share * np.diag(sums.covariance[:rows, place * rows :])
            allowance = resolution.ratio_allowance(column.error, relative, with_ln_z)
        column = replace(column, systematic=np.hypot(column.systematic, allowance))
        if name == "ln_z":
            column = column.only(~sums.negative)
        index = np.arange(len(n))
        listed = take(column, np.minimum(index, rows - 1))
        table[name] = listed = listed.only((index < rows) & listed.resolved)
        if name == "ln_z":
            table["free_energy"] = run.model.free_energy(listed)
    return table


def derived_tables(run: Run, sums: CanonicalSums) -> dict[str, Table]:
    """The sections `chemical_potential`, `cumulants`, `lee_yang`, `grand_canonical`, `mu_scan` and
    `coexistence`."""
    settings, model = plan.settings(run), run.model
    terms = Terms(sums, run)
    requested = np.array(settings.mu, dtype=float)
    with_zero = np.array([0.0, *requested[requested != 0]])
    tables = {
        "cumulants": _cumulant_table(model, terms, with_zero, sums.cumulants_at_zero),
        "lee_yang": lee_yang_zeros(terms),
    }
    if settings.max_n >= terms.step:
        tables["chemical_potential"] = _chemical_potential(terms, settings.max_n)
    if len(requested):
        tables["grand_canonical"] = _grand_canonical(model, terms, requested)
    if terms.known > 1:
        tables["mu_scan"] = _grand_canonical(model, terms, _scan(terms))
    if model.couplings is not None:
        tables["coexistence"] = _coexistence(model, model.couplings, sums)
    return tables


def sum_warnings(run: Run, sums: CanonicalSums) -> list[str]:
    """Why rows of `canonical_table` and `derived_tables` are null for other reasons than noise."""
    settings, warnings = plan.settings(run), []
    negative = run.model.symmetry.step * np.flatnonzero(sums.negative)
    if len(listed := negative[negative <= settings.max_n]):
        warnings.append(
            f"Z_N is negative at N = {', '.join(map(str, listed))}, as it can be for a fractional"
            " power of det D, so ln_z and free_energy are null there. Sums over N keep the sign."
        )
    vanishing = run.model.symmetry.step * np.flatnonzero(sums.vanishing)
    if len(listed := vanishing[vanishing <= settings.max_n]):
        warnings.append(
            f"Z_N is zero at N = {', '.join(map(str, listed))}, since no state has that quark"
            " number, so those rows are null."
        )
    radius = sums.radius(run)
    if beyond := [f"{mu:g}" for mu in settings.mu if abs(mu) >= radius]:
        verdict, branch_point = (
            ("does not converge", f"has a branch point at |mu| = {radius:.4g}")
            if radius == sums.largest_mu
            else (
                "is not known to converge",
                f"may have a branch point from |mu| = {radius:.4g} on",
            )
        )
        warnings.append(
            f"The sum over N {verdict} at mu = {', '.join(beyond)}, so the results there are null:"
            f" a fractional power of det D {branch_point}."
        )
    if run.model.couplings is not None and (remark := maxwell(run.model, sums).remark):
        warnings.append(remark)
    return warnings


def _coexistence(model: Model, couplings: Couplings, sums: CanonicalSums) -> Table:
    """One row or none. The densities are n / T^{d−1}, as is `number_density`."""
    found = maxwell(model, sums).found
    mu, low, high = (take(found, k) if found else Estimates.independent([]) for k in range(3))
    return {
        couplings.name: np.full(len(mu.value), couplings.values[0]),
        "mu": mu,
        "n_low": low,
        "n_high": high,
        "density_low": _per_thermal_volume(model, low),
        "density_high": _per_thermal_volume(model, high),
    }


def _grand_canonical(model: Model, terms: Terms, mu: Reals) -> Table:
    """⟨N⟩, the observables, [p(μ) − p(0)] / T^d and n / T^{d−1}."""
    number = real_mu.cumulant(terms, mu, 1)
    table: Table = {"mu": mu, "quark_number": number}
    table |= {name: real_mu.insertion(terms, mu, name) for name in terms.insertions}
    # A user's observable of the same name keeps its column.
    table.setdefault("pressure", _per_thermal_volume(model, real_mu.ln_z_ratio(terms, mu)))
    table.setdefault("number_density", _per_thermal_volume(model, number))
    return table


def _cumulant_table(model: Model, terms: Terms, mu: Reals, at_zero: Estimates | None) -> Table:
    """The cumulants κ_k of N, and χ_k = ∂^k (p / T^d) / ∂(μ / T)^k. The first μ is 0."""
    kappa = {k: real_mu.cumulant(terms, mu, k) for k in (1, 2, 3, 4, 6)}
    if at_zero is not None:
        for k, found in kappa.items():
            direct = Estimates.independent(0.0) if k % 2 else take(at_zero, k // 2 - 1)
            # Missing terms can leave the sum far less certain than the derivative is.
            if not found.resolved[0] or found.systematic[0] > 2 * direct.total_error[0]:
                kappa[k] = _with_first_row(found, direct)
    # In a gas of the lightest charged states, each further order multiplies by their charge.
    charge = model.symmetry.centre * max(abs(one.charge) for one in model.determinants)
    for k in (3, 4, 6):
        expected = np.abs(kappa[2].value) * charge ** (k - 2)
        keep = resolution.is_informative(kappa[k].value, kappa[k].total_error, expected)
        kappa[k] = kappa[k].only(keep)
    return {
        "mu": mu,
        **{f"kappa_{k}": kappa[k] for k in (1, 2, 3, 4)},
        **{f"chi_{k}": _per_thermal_volume(model, kappa[k]) for k in (2, 4, 6)},
    }


def _with_first_row(estimates: Estimates, first: Estimates) -> Estimates:
    """In place of that from the sum. Its covariance with the other rows stays unknown."""
    value, covariance = estimates.value.copy(), estimates.covariance.copy()
    value[0], covariance[0, 0] = first.value[0], first.covariance[0, 0]
    return Estimates(value, covariance, np.append(first.systematic, estimates.systematic[1:]))


def _per_thermal_volume(model: Model, total: Estimates) -> Estimates:
    """Divided by V_s T^{d−1}, the spatial volume in units of the temperature T = 1 / N_T."""
    factor = model.time_extent ** (model.dim - 1) / model.spatial_volume
    return Estimates(factor * total.value, factor**2 * total.covariance, factor * total.systematic)


def _scan(terms: Terms) -> Reals:
    """Even steps in μ until the last resolved N takes over, the lattice is full, or the series
    ceases to converge."""
    last = terms.known - 1
    if terms.is_concave:
        fall = -np.diff(terms.ln_z[: terms.known]).min()
    else:
        fall = ((terms.ln_z[:last] - terms.ln_z[last]) / (last - np.arange(last))).max()
    fall = max(0.1, fall) + (4 if terms.known == len(terms.n) else 0)
    inside = terms.radius * (1 - 1 / _SCAN_POINTS)
    return np.linspace(0, min(fall / (terms.step * terms.time_extent), inside), _SCAN_POINTS)


def _chemical_potential(terms: Terms, max_n: int) -> Table:
    """μ = −Δ ln Z_N / (N_T ΔN), at which two neighbouring N are equally likely, at their midpoint.

    There is no such μ unless both Z_N are positive.
    """
    count, ln_z = max_n // terms.step, terms.positive
    slopes = -np.diff(np.eye(count + 1, len(ln_z.value)), axis=0) / (terms.step * terms.time_extent)
    value, covariance, systematic = map(
        np.nan_to_num, (ln_z.value, ln_z.covariance, ln_z.systematic)
    )
    mu = Estimates(slopes @ value, slopes @ covariance @ slopes.T, np.abs(slopes) @ systematic)
    positive = np.append(ln_z.resolved, np.zeros(count, bool))[: count + 1]
    return {"n": terms.step * (np.arange(count) + 0.5), "mu": mu.only(positive[:-1] & positive[1:])}
