"""The tables of a `[canonical]` run in closed form."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.exact import truncation
from dos_petsc.exact.forms import approximations, mean_columns
from dos_petsc.exact.partition_function import Floats, PartitionFunction, require_closed_form
from dos_petsc.io.runfile import Run
from dos_petsc.model import Model

Columns = dict[str, ArrayLike]


def solve(run: Run) -> Analysis:
    """The Z_N up to `max_n`, the density at the intervals' edges, and what follows at real μ."""
    settings, model = run.canonical, run.model
    if settings is None:
        raise InputError("the run file has no [canonical] table")
    require_closed_form(model)
    n = model.symmetry.quark_numbers(settings.max_n)
    if isinstance(settings.intervals, int):
        edges = np.linspace(0, model.symmetry.theta_max, settings.intervals + 1)
    else:
        edges = np.array(settings.intervals)
    requested, mu = np.array(settings.mu), np.array([0.0, *filter(None, settings.mu)])
    tables: dict[str, Table] = {
        "canonical": {"n": n},
        "density": {"x": edges},
        "cumulants": {"mu": mu},
        "grand_canonical": {"mu": requested},
    }
    radius = np.inf

    def columns(z: PartitionFunction) -> dict[tuple[str, str], ArrayLike]:
        nonlocal radius
        radius = z.radius
        found = {
            "canonical": _at_fixed_n(model, z, n),
            "density": _density(model, z, edges),
            "cumulants": _cumulants(model, z, mu),
            "grand_canonical": _at_real_mu(model, z, requested),
        }
        return {(table, name): found[table][name] for table in found for name in found[table]}

    forms = approximations(model, settings.max_n)
    estimates, settled = truncation.limits(map(columns, forms))
    sign = estimates.pop(("canonical", "sign")).value
    for (table, name), column in estimates.items():
        if name == "ln_z":
            tables[table][name] = ln_z = column.only(sign > 0)
            tables[table]["free_energy"] = model.free_energy(ln_z)
        else:
            tables[table][name] = column
    grand_canonical = tables.pop("grand_canonical")
    if len(n) > 1:
        tables["chemical_potential"] = _chemical_potential(model, n, ln_z)
    if len(requested):
        tables["grand_canonical"] = grand_canonical
    warnings = _warnings(n, sign, requested, radius) + ([] if settled else [truncation.UNSETTLED])
    by_estimator = {name: {"exact": table} for name, table in tables.items()}
    return Analysis(by_estimator, warnings=warnings, best="exact")


def _at_fixed_n(model: Model, z: PartitionFunction, n: NDArray[np.int64]) -> Columns:
    """The sign of Z_N, ln |Z_N / Z_0| and the condensates."""
    sign, ln_abs, traces = map(np.array, zip(*(z.canonical(int(one)) for one in n), strict=True))
    return {"sign": sign, "ln_z": ln_abs - ln_abs[0], **mean_columns(model, list(traces.T))}


def _density(model: Model, z: PartitionFunction, edges: Floats) -> Columns:
    """ln ρ(θ) / ρ(0), where ρ is Z at μ = iθ / N_T, and the same with the condensate inserted."""
    ln_rho = np.array([z.ln_rho(theta) for theta in edges])
    traces = np.array([z.traces(0.0, theta) for theta in edges])
    with np.errstate(invalid="ignore"):  # A series that is cut early can have the wrong sign.
        inserted = ln_rho + np.log(-mean_columns(model, list(traces.T))["condensate"])
    return {"ln_rho": ln_rho - ln_rho[0], "ln_rho_condensate": inserted - inserted[0]}


def _cumulants(model: Model, z: PartitionFunction, mu: Floats) -> Columns:
    """The cumulants κ_k of N, and χ_k = ∂^k (p / T^d) / ∂(μ / T)^k = κ_k / (V_s T^{d−1})."""
    kappa = np.full((len(mu), 6), np.nan)
    for row in np.flatnonzero(np.abs(mu) < z.radius):
        kappa[row] = z.cumulants(mu[row])
    return {
        **{f"kappa_{k}": kappa[:, k - 1] for k in (1, 2, 3, 4)},
        **{f"chi_{k}": kappa[:, k - 1] / _thermal_volume(model) for k in (2, 4, 6)},
    }


def _at_real_mu(model: Model, z: PartitionFunction, mu: Floats) -> Columns:
    """⟨N⟩, the condensates, [p(μ) − p(0)] / T^d and n / T^{d−1}."""
    values = np.full((len(mu), 2 + len(z.traces(0.0))), np.nan)
    for row in np.flatnonzero(np.abs(mu) < z.radius):
        values[row] = z.cumulants(mu[row])[0], z.ln_z_ratio(mu[row]), *z.traces(mu[row])
    number, ln_z_ratio, *traces = values.T
    return {
        "quark_number": number,
        **mean_columns(model, traces),
        "pressure": ln_z_ratio / _thermal_volume(model),
        "number_density": number / _thermal_volume(model),
    }


def _thermal_volume(model: Model) -> float:
    """V_s T^{d−1}, the spatial volume in units of the temperature T = 1 / N_T."""
    return float(model.spatial_volume / model.time_extent ** (model.dim - 1))


def _chemical_potential(model: Model, n: NDArray[np.int64], ln_z: Estimates) -> Table:
    """μ = −Δ ln Z_N / (N_T ΔN), at which two neighbouring N are equally likely."""
    step = model.symmetry.step
    mu = -np.diff(ln_z.value) / (step * model.time_extent)
    systematic = (ln_z.systematic[1:] + ln_z.systematic[:-1]) / (step * model.time_extent)
    estimates = Estimates.independent(mu, 0.0, systematic).only(np.isfinite(mu))
    return {"n": n[:-1] + step / 2, "mu": estimates}


def _warnings(n: NDArray[np.int64], sign: Floats, mu: Floats, radius: float) -> list[str]:
    """Why values are missing."""
    warnings = []
    if (sign < 0).any():
        warnings.append(
            f"Z_N is negative at N = {_listed(n[sign < 0])}, so ln_z and free_energy do not exist "
            "there. A fractional power of det D is no polynomial in the fugacity, and its Fourier "
            "coefficients can have either sign."
        )
    if (sign == 0).any():
        warnings.append(
            f"Z_N is zero at N = {_listed(n[sign == 0])}: no state of these quarks has that quark "
            "number, so nothing is defined there."
        )
    if np.isnan(sign).any():
        warnings.append(
            f"N = {_listed(n[np.isnan(sign)])} is left out: the series in the fugacity would take "
            "too long to reach it."
        )
    if (np.abs(mu) >= radius).any():
        warnings.append(
            f"The sum over N does not converge at mu = {_listed(mu[np.abs(mu) >= radius])}: the "
            f"fractional power of det D has a branch point at |mu| = {radius:.6g}."
        )
    return warnings


def _listed(numbers: NDArray[np.int64] | Floats) -> str:
    words = [f"{number:g}" for number in numbers]
    return ", ".join(words if len(words) <= 6 else [*words[:4], "…", words[-1]])
