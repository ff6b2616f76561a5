"""Z_N and real μ from a table of Im ⟨N⟩ = −d ln ρ / dθ. Bornyakov et al., arXiv:1611.04229."""

from dataclasses import replace

import numpy as np
from scipy import special

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Reason, Table
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical import moments, plan
from dos_petsc.methods.canonical.estimators.number.analysis import NAME, fitted_sums
from dos_petsc.methods.canonical.estimators.number.density import FittedDensity
from dos_petsc.methods.canonical.estimators.number.series import Derivatives, Floats, WeightedFit
from dos_petsc.methods.canonical.estimators.number.table import order
from dos_petsc.methods.canonical.estimators.number.table.points import Points
from dos_petsc.methods.canonical.sums.terms import CanonicalSums
from dos_petsc.model import Model
from dos_petsc.stats import resolution, statistics

SECTION = "imaginary_mu"
UNLIKELY = 1e-3
"""A χ² with a smaller chance than this, on either side, draws a warning."""
HOPELESS = 0.1
"""Points that scatter about the fit by this share of the largest follow no curve at all."""


def analyze(run: Run, points: Points) -> Analysis:
    """The canonical method's tables, and the points beside their fit as `imaginary_mu`."""
    model, edges = run.model, plan.edges(run)
    _check_sign(points)
    data: Table = {
        "theta": points.theta,
        "number": Estimates.independent(points.number, points.error),
    }
    warnings, diagnostics = list(points.warnings), {}
    sums = CanonicalSums({"n": np.zeros(1, int), "ln_z": Estimates.independent(0.0)})
    density = Estimates.independent(np.full(len(edges), np.nan))

    if (choice := order.choose_order(points, model)) is None:
        obstacle = Reason(
            "few angles",
            f"the θ run from {points.theta[0]:.3g} to {points.theta[-1]:.3g} with too wide a gap "
            f"for any Z_N, which need them spread from 0 to {model.symmetry.theta_max_text}. "
            "If they should be, check --mu-as",
        )
        warnings.append(obstacle.message)
    else:
        if (scale := _error_scale(choice[0].fitted, points, warnings)) > 1:
            points = replace(points, error=scale * points.error)
            choice = order.choose_order(points, model) or choice
        truncation, z, count = choice
        sums = fitted_sums(model, truncation, statistics.take(z, slice(count)), [])
        sums = replace(sums, ceiling=moments.ceiling(model, z))
        density = truncation.estimate(lambda fitted: fitted.ln_rho(edges))
        data["fit"] = truncation.estimate(lambda fitted: _number(fitted, points.theta))
        basis, fit = truncation.fitted.basis, _weighted(truncation.fitted)
        diagnostics[NAME] = {
            "order": basis.order,
            "terms": basis.size,
            "chi2": fit.chi2,
            "dof": fit.freedom,
            "error_scale": scale,
        }
        obstacle = _obstacle(points, model, z, count)

    obstacles = {len(sums.significant): obstacle}
    sums = replace(
        sums, cumulants_at_zero=order.cumulants_at_zero(points, model), obstacles=obstacles
    )
    analysis = moments.conclude(run, NAME, sums, {"x": edges, "ln_rho": density})
    analysis.tables[SECTION] = {NAME: data}
    analysis.diagnostics |= diagnostics
    analysis.warnings += [f"{NAME}: {text}" for text in warnings]
    analysis.unresolved = [  # No key of the run file changes the table.
        one._replace(message=one.message.replace("canonical.measurements", "your statistics"))
        for one in analysis.unresolved
    ]
    analysis.best = NAME
    return analysis


def _check_sign(points: Points) -> None:
    """Positive Z_N make ρ(0) the maximum, so the integral of Im ⟨N⟩ from 0 is never negative."""
    widths = np.diff([0.0, *points.theta])
    integral = np.cumsum(widths * points.number)
    pulls = integral / np.sqrt(np.cumsum((widths * points.error) ** 2))
    if resolution.is_significant(-pulls.min(), 1.0) and -pulls.min() > pulls.max():
        raise InputError(
            "its quark number is negative at small positive θ, where Im ⟨N⟩ is positive. If it "
            "holds −Im ⟨N⟩, which is d ln Z / dθ or i ⟨N⟩, give --flip-sign; if not, leave that out"
            + ". Some θ lie beyond the range, so check --mu-as too"
            * points.folded
        )


def _error_scale(fitted: FittedDensity, points: Points, warnings: list[str]) -> float:
    """√(χ² / dof) if the points scatter more than their errors allow, and otherwise 1."""
    fit = _weighted(fitted)
    chance, ratio = special.chdtrc(fit.freedom, fit.chi2), fit.chi2 / fit.freedom
    quality = f"χ² = {fit.chi2:.3g} for {fit.freedom} degrees of freedom"
    if chance > 1 - UNLIKELY:
        warnings.append(
            f"the points are smoother than their errors allow, with {quality}. If they share "
            "configurations they are correlated, and the errors here do not hold"
        )
    if chance > UNLIKELY:
        return 1.0
    scatter = ratio**0.5 * np.median(points.error) / np.abs(points.number).max()
    if points.folded and ratio > resolution.SIGNIFICANCE**2 and scatter > HOPELESS:
        raise InputError(
            f"its points beyond the range of θ do not repeat those within, as symmetry demands: "
            f"{quality}. Check --mu-as, and the charges in the run file"
        )
    warnings.append(
        f"the fit has {quality}, so all errors were multiplied by {ratio**0.5:.2g}. Check that "
        "they include autocorrelation and that θ has enough digits, or add angles"
    )
    return float(ratio**0.5)


def _obstacle(points: Points, model: Model, z: Estimates, count: int) -> Reason:
    """Why the Z_N after the first `count` is not resolved."""
    if count < len(z.value) and z.error[count] >= z.systematic[count]:
        text = f"Z_N / Z_0 is lost in a noise of {z.error[count]:.1g}. It needs smaller errors."
        return Reason("noise", text)
    return Reason(
        "few angles",
        f"these {len(points.theta)} angles do not fix Z_N. Add more, evenly spread up to "
        f"{model.symmetry.theta_max_text}.",
    )


def _number(fitted: FittedDensity, theta: Floats) -> tuple[Floats, Derivatives]:
    jacobian = -fitted.basis.slopes(theta)
    return jacobian @ fitted.slope.coefficients, [(fitted.slope, jacobian)]


def _weighted(fitted: FittedDensity) -> WeightedFit:
    assert isinstance(fitted.slope, WeightedFit)
    return fitted.slope
