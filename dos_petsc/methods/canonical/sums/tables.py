"""Physics at real chemical potential from any estimator's canonical sums.

    Z(mu) = sum_N Z_N e^{N N_T mu}

Errors are propagated to first order. The terms beyond the last resolved N are estimated from
above; what they would change goes into `systematic`, and where that matters the result is NaN.
"""

from dataclasses import replace

import numpy as np

from dos_petsc.estimates import Estimates, Table
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical.sums.terms import CanonicalSums, Reals, Terms
from dos_petsc.methods.canonical.sums.zeros import lee_yang_zeros
from dos_petsc.stats import resolution
from dos_petsc.stats.statistics import take

__all__ = ["CanonicalSums", "canonical_table", "derived_tables", "sum_warnings"]

_SCAN_POINTS = 33


def canonical_table(run: Run, sums: CanonicalSums) -> Table:
    """The section `canonical`, up to `max_n`, with the errors that first order misses.

    Those of the observables at fixed N stay out of the results at real mu, which multiply each
    observable by its Z_N again.
    """
    assert run.canonical is not None
    n = run.model.symmetry.quark_numbers(run.canonical.max_n)
    columns = sums.columns
    relative, rows = columns["ln_z"].total_error, len(columns["ln_z"].value)
    table: Table = {"n": n}
    for place, (name, column) in enumerate(columns.items()):
        if name == "ln_z":
            allowance = resolution.logarithm_allowance(relative)
        elif sums.covariance is None:  # as if fully correlated
            allowance = resolution.ratio_allowance(column.error, relative, column.error * relative)
        else:
            with_ln_z = np.diag(sums.covariance[:rows, place * rows :])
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


def sum_warnings(run: Run, sums: CanonicalSums) -> list[str]:
    """Why rows of `canonical_table` and `derived_tables` are null for other reasons than noise."""
    assert run.canonical is not None
    warnings = []
    negative = run.model.symmetry.step * np.flatnonzero(sums.negative)
    if len(listed := negative[negative <= run.canonical.max_n]):
        warnings.append(
            f"Z_N is negative at N = {', '.join(map(str, listed))}, as it can be for a fractional"
            " power of det D, so ln_z and free_energy are null there. Sums over N keep the sign."
        )
    vanishing = run.model.symmetry.step * np.flatnonzero(np.asarray(sums.signs) == 0)
    if len(listed := vanishing[vanishing <= run.canonical.max_n]):
        warnings.append(
            f"Z_N is zero at N = {', '.join(map(str, listed))}, since no state has that quark"
            " number, so those rows are null."
        )
    return warnings


def derived_tables(run: Run, sums: CanonicalSums) -> dict[str, Table]:
    """The sections `chemical_potential`, `cumulants`, `lee_yang`, `grand_canonical`, `mu_scan`."""
    assert run.canonical is not None
    terms = Terms(sums, run)
    requested = np.array(run.canonical.mu, dtype=float)
    tables = {
        "cumulants": _cumulant_table(terms, np.array([0.0, *requested[requested != 0]])),
        "lee_yang": lee_yang_zeros(terms),
    }
    if run.canonical.max_n >= terms.step:
        tables["chemical_potential"] = _chemical_potential(terms, run.canonical.max_n)
    if len(requested):
        tables["grand_canonical"] = _grand_canonical(terms, requested)
    if terms.known > 1:
        tables["mu_scan"] = _grand_canonical(terms, _scan(terms))
    return tables


def _grand_canonical(terms: Terms, mu: Reals) -> Table:
    return {
        "mu": mu,
        "quark_number": _cumulant(terms, mu, 1),
        **{name: _insertion(terms, mu, name) for name in terms.insertions},
    }


def _scan(terms: Terms) -> Reals:
    """Even steps up to where the last resolved N takes over, or until the lattice is full."""
    last = max(0.1, -np.diff(terms.ln_z[: terms.known]).min())
    if terms.known == len(terms.n):
        last += 4
    return np.linspace(0, last / (terms.step * terms.time_extent), _SCAN_POINTS)


def _chemical_potential(terms: Terms, max_n: int) -> Table:
    """The mu at which two neighbouring N are equally likely, listed at their midpoint."""
    count = max_n // terms.step
    slopes = -np.diff(np.eye(count + 1, len(terms.n)), axis=0) / (terms.step * terms.time_extent)
    positive = np.abs(slopes) @ (terms.signs <= 0) == 0
    mu = terms.propagate(slopes @ terms.ln_z, slopes)
    return {
        "n": terms.step * (np.arange(count) + 0.5),
        "mu": mu.only((np.arange(1, count + 1) < terms.known) & positive),
    }


def _cumulant_table(terms: Terms, mu: Reals) -> Table:
    return {"mu": mu, **{f"kappa_{order}": _cumulant(terms, mu, order) for order in range(1, 5)}}


def _probabilities(terms: Terms, mu: Reals, count: int) -> Reals:
    """The share of Z(mu) in each term, with axes (sign of N, mu, |N|), from `count` values of N."""
    exponent = terms.time_extent * np.outer(mu, terms.n)
    ln_terms = terms.ln_z + np.array([exponent, -exponent])
    ln_terms[1, :, 0] = ln_terms[:, :, count:] = -np.inf
    shares = terms.signs * np.exp(ln_terms - ln_terms.max(axis=(0, 2), keepdims=True))
    shares[:, np.abs(mu) >= terms.radius] = np.nan
    return np.asarray(shares / _total(shares))


def _total(values: Reals) -> Reals:
    # The two signs come first, so that odd moments vanish exactly at mu = 0.
    return np.asarray(values.sum(axis=0).sum(axis=1, keepdims=True))


def _cumulant_and_slopes(terms: Terms, shares: Reals, order: int) -> tuple[Reals, Reals]:
    """A cumulant of N, and its derivatives with respect to each ln Z_N."""
    n = np.array([[terms.n], [-terms.n]], dtype=float)
    mean = _total(shares * n)
    d = n - mean
    second, third, fourth = (_total(shares * d**power) for power in (2, 3, 4))
    value, response = {
        1: (mean, d),
        2: (second, d**2 - second),
        3: (third, d**3 - third - 3 * second * d),
        4: (fourth - 3 * second**2, d**4 - fourth - 4 * third * d - 6 * second * (d**2 - second)),
    }[order]
    return value[:, 0], (shares * response).sum(axis=0)


def _cumulant(terms: Terms, mu: Reals, order: int) -> Estimates:
    known, full = (_probabilities(terms, mu, count) for count in (terms.known, len(terms.n)))
    value, slopes = _cumulant_and_slopes(terms, known, order)
    # The missing terms are only bounded, so their effects must not cancel each other.
    shift = np.abs(_cumulant_and_slopes(terms, full, order)[1][:, terms.known :]).sum(axis=1)
    return _unless_truncated(terms.propagate(value, slopes), shift, full[:, :, terms.known :])


def _insertion(terms: Terms, mu: Reals, name: str) -> Estimates:
    """The mean over N of a quantity that is known at each N."""
    values = terms.insertions[name]
    count = len(values)
    if count == 0:
        return Estimates.independent(np.full(len(mu), np.nan))
    shares = np.sum(_probabilities(terms, mu, count), axis=0)[:, :count]
    mean = shares @ values
    estimates = terms.propagate(mean, shares * (values - mean[:, None]), {name: shares})
    # In the missing terms the quantity may go on changing, at twice its largest step so far.
    pace = 2 * np.abs(np.diff(values)).max() if count > 1 else abs(values[0])
    distance = np.abs(values[-1] - mean)[:, None] + pace * np.arange(1, len(terms.n) - count + 1)
    missing = _probabilities(terms, mu, len(terms.n))[:, :, count:]
    return _unless_truncated(estimates, _total(missing * distance)[:, 0], missing)


def _unless_truncated(estimates: Estimates, shift: Reals, missing: Reals) -> Estimates:
    share = _total(missing)[:, 0]
    keep = resolution.truncation_is_small(estimates.value, estimates.total_error, shift, share)
    return Estimates(estimates.value, estimates.covariance, estimates.systematic + shift).only(keep)
