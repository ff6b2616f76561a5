"""Why values in the tables from canonical sums are unresolved, and what would help."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dos_petsc.estimates import Estimates, Reason, Table, Unresolved
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical.sums import real_mu
from dos_petsc.methods.canonical.sums.coexistence import maxwell
from dos_petsc.methods.canonical.sums.terms import CanonicalSums, Terms
from dos_petsc.model import Model
from dos_petsc.stats import resolution

_NEGLIGIBLE_SHARE = 1e-9
_HOPELESS_FACTOR = 1000
_LONGER = "Raise canonical.measurements 4 times or more."


def explain(
    run: Run, estimator: str, sums: CanonicalSums, tables: Mapping[str, Table]
) -> list[Unresolved]:
    """For the `tables` that these sums gave. If not even Z_0 is known, there is nothing to say."""
    if not sums.columns["ln_z"].resolved[0]:
        return []
    terms = Terms(sums, run)
    found = {"canonical": list(_of_sums(sums, tables["canonical"]))}
    for section in ("grand_canonical", "cumulants"):
        if section in tables:
            found[section] = list(_at_real_mu(terms, tables[section], tables.get("mu_scan")))
    last = terms.n[terms.known - 1]
    general = {
        "mu_scan": f"The larger mu need the Z_N beyond N = {last}.",
        "chemical_potential": "A row needs two neighbouring Z_N that are resolved and positive.",
        "lee_yang": f"A zero needs more Z_N, or more precise ones, than those up to N = {last}.",
    }
    for section, text in general.items():
        if _unresolved(tables.get(section, {})):
            found[section] = [Reason("missing terms", text)]
    if "coexistence" in tables and not len(np.asarray(next(iter(tables["coexistence"].values())))):
        no_fall = "No row, since no fall of mu(N) stands out from its noise."
        remark = maxwell(run.model, sums).remark
        found["coexistence"] = [
            Reason("unclear ends", remark) if remark else Reason("no fall", no_fall)
        ]
    return [Unresolved(section, estimator, *one) for section in found for one in found[section]]


def moment_obstacle(model: Model, z: Estimates, count: int) -> Reason:
    """Why the Fourier moment Z_N / Z_0 in the row `count` is not resolved, as those before are.

    It is taken to be as large as its noise allows, but no larger than their last ratio leaves it.
    """
    if count >= len(z.value) or not z.resolved[count]:
        return Reason("noise", f"the fit has no further term. {_LONGER}")
    error, systematic = z.error[count], z.systematic[count]
    size = abs(z.value[count]) + z.total_error[count]
    if count > 1 and z.value[count - 2] != 0:
        size = min(size, z.value[count - 1] ** 2 / abs(z.value[count - 2]))
    spectral = 'Use "spectral" in canonical.estimators.'
    if z.total_error[count] < resolution.ROUNDING_OF_MOMENTS:
        return Reason("rounding", f"Z_N / Z_0 is too small for double precision. {spectral}")
    # A systematic error far above the noise is the obstacle even if it is small beside the moment.
    hides = systematic > error and resolution.SIGNIFICANCE * systematic > size
    if hides or systematic > resolution.SIGNIFICANCE * error:
        remedy = "Double canonical.intervals" + ("" if model.is_free else " and measurements")
        text = f"the fit of rho may be off by {systematic:.1g} in Z_N / Z_0. {remedy}."
        return Reason("systematic", text)
    factor = resolution.longer_by(size, error)
    remedy = f"Raise canonical.measurements {factor:g} times or more."
    if factor > _HOPELESS_FACTOR:
        remedy = f"That needs {factor:.0e} times the measurements. {spectral}"
    return Reason("noise", f"Z_N / Z_0 is lost in a noise of {error:.1g}. {remedy}")


def _of_sums(sums: CanonicalSums, table: Table) -> Iterator[Reason]:
    n, ln_z = np.asarray(table["n"]), table["ln_z"]
    assert isinstance(ln_z, Estimates)
    negative, zero = (
        np.isin(range(len(n)), np.flatnonzero(x)) for x in (sums.negative, sums.vanishing)
    )
    if negative.any():
        text = "Z_N is negative, as a root of det D allows, and has no logarithm."
        yield Reason("negative", f"N = {_listed(n[negative])}: {text}")
    if zero.any():
        yield Reason("zero", f"N = {_listed(n[zero])}: no state has this quark number.")
    lost, small = ~(ln_z.resolved | negative | zero), []
    rows = np.flatnonzero(~zero)
    for start, stop in np.flatnonzero(np.diff(lost[rows], prepend=False, append=False)).reshape(
        -1, 2
    ):
        first, last = rows[start], rows[stop - 1]
        # Rows that are measured, but lost in noise, may come before the one that ends the sums.
        blocked = next((row for row in rows[start:stop] if row in sums.obstacles), first)
        if (obstacle := sums.obstacles.get(blocked)) is None:
            small += list(n[rows[start:stop]]) if stop < len(rows) else []
            continue
        where = f"N = {n[first]}" + (f" to {n[last]}" if last > first else "")
        at = "at the first, " if blocked == first else f"at N = {n[blocked]}, "
        yield Reason(obstacle.cause, f"{where}: {at * int(last > first)}{obstacle.message}")
    if small:
        text = "Z_N is far smaller than its neighbours, and lost in noise."
        yield Reason("noise", f"N = {_listed(small)}: {text} {_LONGER}")


def _at_real_mu(terms: Terms, table: Table, scan: Table | None) -> Iterator[Reason]:
    places: dict[Reason, list[float]] = {}
    mu, names = np.asarray(table["mu"]), _unresolved(table)
    for row, (value, share) in enumerate(zip(mu, real_mu.missing_share(terms, mu), strict=True)):
        if not (lost := [name for name, flags in names.items() if flags[row]]):
            continue
        if abs(value) >= terms.radius:
            text = "with a root of det D, the sum over N is known to converge only below |mu| ="
            reason = Reason("divergence", f"{text} {terms.radius:.3g}. Lower canonical.mu.")
        elif share > _NEGLIGIBLE_SHARE and not _is_noise(terms, value, lost):
            text = f"the unresolved Z_N beyond N = {terms.n[terms.known - 1]} may matter."
            reason = Reason("missing terms", f"{text} {_more_terms(scan, lost, value)}")
        else:
            text = "the error is larger than any value to be expected."
            reason = Reason("noise", f"{text} Raise canonical.measurements 10 times or more.")
        places.setdefault(reason, []).append(value)
    for (cause, text), values in places.items():
        yield Reason(cause, f"mu = {_listed(values)}: {text}")


def _is_noise(terms: Terms, mu: float, columns: Sequence[str]) -> bool:
    """Whether these are all cumulants that the sum over N gives, but with too large an error."""
    orders = [name[-1] for name in columns if name[:-1] in ("kappa_", "chi_")]
    given = (real_mu.cumulant(terms, np.array([mu]), int(order)).resolved[0] for order in orders)
    return len(orders) == len(columns) and all(given)


def _more_terms(scan: Table | None, columns: Sequence[str], mu: float) -> str:
    remedy = "Resolve more N, as said under `canonical`"
    if scan is not None and all(name in scan for name in columns):
        lost = [flags for name, flags in _unresolved(scan).items() if name in columns]
        reached = np.asarray(scan["mu"])
        reached = reached[: min((flags.argmax() for flags in lost), default=len(reached))]
        if 0 < (most := reached.max(initial=0.0)) < abs(mu):
            return f"{remedy}. Or keep canonical.mu below {most:.2g}."
    return f"{remedy}."


def _unresolved(table: Table) -> dict[str, np.ndarray]:
    """The columns that lack any value, and their rows that do."""
    flags = {name: ~one.resolved for name, one in table.items() if isinstance(one, Estimates)}
    return {name: lost for name, lost in flags.items() if lost.any()}


def _listed(values: Sequence[float] | np.ndarray) -> str:
    texts = [f"{value:g}" for value in values]
    return ", ".join(texts if len(texts) <= 8 else [*texts[:6], "…", texts[-1]])
