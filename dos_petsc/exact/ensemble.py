"""The summary of an `[ensemble]` run in closed form."""

import math

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.exact import free, truncation
from dos_petsc.exact.dispersion import dispersion
from dos_petsc.exact.forms import approximations, mean_columns
from dos_petsc.exact.partition_function import require_closed_form
from dos_petsc.io.runfile import Run
from dos_petsc.model import Model

EIGENPHASES = 600  # points along each axis of the integral over SU(3)


def solve(run: Run) -> Analysis:
    """The means at μ = iθ / N_T. On unit links every loop is 1."""
    if run.ensemble is None:
        raise InputError("the run file has no [ensemble] table")
    model, theta = run.model, run.ensemble.theta
    require_closed_form(model)
    forms = [free.FreeQuarks(model)] if model.is_free else approximations(model, 0)
    means, settled = truncation.limits(
        mean_columns(model, list(z.traces(0.0, theta))) for z in forms
    )
    loop = Estimates.independent(1.0)
    summary: dict[str, float | Estimates] = dict.fromkeys(model.action_observables, loop)
    summary |= means
    if model.is_free:
        summary["polyakov_loop_abs"] = loop
    elif not model.four_fermi:
        fine, *coarse = (_polyakov_loop_abs(model, theta, EIGENPHASES // k) for k in (1, 2, 3))
        bound = max(abs(fine - other) for other in coarse)
        summary["polyakov_loop_abs"] = Estimates.independent(fine, 0.0, bound)
    warnings = [] if settled else [truncation.UNSETTLED]
    return Analysis(summaries={"ensemble": summary}, warnings=warnings, best="exact")


def _polyakov_loop_abs(model: Model, theta: float, points: int) -> float:
    """⟨|Tr U| / 3⟩ in one dimension, by the midpoint rule on `points`² pairs of eigenphases α.

    The weight is Weyl's measure Π_{a<b} sin²((α_a − α_b) / 2), times the quarks' factor
    Π_{a,s} |1 + ξ_s e^{i(α_a + q_s θ)}|^{2 p_s}, with ξ_s = e^{−N_T E_s}.
    """
    grid = 2 * np.pi * (np.arange(points) + 0.5) / points
    first, second = np.meshgrid(grid, grid)
    phases = np.array([first, second, -first - second])
    loop = np.exp(1j * phases)
    haar = np.prod(np.sin((phases - np.roll(phases, 1, axis=0)) / 2) ** 2, axis=0)
    ln_quarks = np.zeros_like(haar)
    for one in model.determinants:
        xi = math.exp(-model.time_extent * dispersion(model).energies(one.mass)[0].item())
        factors = np.abs(1 + xi * np.exp(1j * one.charge * theta) * loop)
        ln_quarks += 2 * one.power * np.log(factors.prod(axis=0))
    weights = haar * np.exp(ln_quarks - ln_quarks.max())
    return float(np.average(np.abs(loop.mean(axis=0)), weights=weights))
