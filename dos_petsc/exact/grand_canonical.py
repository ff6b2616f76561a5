"""The tables of a `[grand_canonical]` run in closed form.

Each power of each determinant, neutral ones too, has a pseudofermion φ, and its own K = A + iB at
its charge × μ. X = Σ φ† B φ is sampled in the weight Π det(K K†) e^{−φ† A φ}. On fixed links

    ⟨e^{zX}⟩ = Π_s Π_j (1 − z b_{s,j})^{−p_s},    B_s v = b A_s v,

and the links have the weight Π_s (|det K_s|² / det A_s)^{p_s}. The phase is the value at z = i,
and the density of X is the inverse Laplace transform.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.exact import haar, laplace
from dos_petsc.exact.modes import PlaneWaves, eigenphases, plane_waves
from dos_petsc.exact.partition_function import require_closed_form
from dos_petsc.exact.thirring import PhaseAverage
from dos_petsc.io.runfile import Run
from dos_petsc.model import Model


def solve(run: Run, edges: ArrayLike | None = None) -> Analysis:
    """The density at `edges` (by default the run file's), the phase and the observables."""
    table, model = run.grand_canonical, run.model
    if table is None:
        raise InputError("the run file has no [grand_canonical] table")
    require_closed_form(model)
    modes = _modes(model, table.mu, table.split == "direct")
    factors = list(zip((one.power for one in model.determinants), modes, strict=True))
    # These belong to one colour, and have an entry for each eigenphase.
    ln_det: Any = sum(power * np.log(one.k).sum(axis=1) for power, one in factors)
    ln_weight = 2 * ln_det.real - sum(power * one.ln_det_a for power, one in factors)
    links: Any = PhaseAverage(model, len(ln_det)) if model.four_fermi else haar
    ln_norm = links.ln_average(ln_weight).real

    def ln_generator(z: complex) -> complex:
        ln_factor = sum(power * np.log(1 - z * one.b).sum(axis=1) for power, one in factors)
        return links.ln_average(ln_weight - ln_factor) - ln_norm

    by_mu = [links.insertion(ln_det, (one.dk_dmu / one.k).sum(axis=1)) for one in modes]
    traces = [links.insertion(ln_det, (one.dk_dm / one.k).sum(axis=1)) for one in modes]
    values = {
        "quark_number": model.by_mu(by_mu) / model.time_extent,
        **model.condensate_columns(traces),
        **dict.fromkeys(model.field_observables, links.cosine(ln_det) if model.four_fermi else 1.0),
        "phase": np.exp(links.ln_average(ln_det).real - ln_norm),
    }
    row: Table = {"mu": np.array([table.mu])}
    row |= {name: Estimates.independent(value) for name, value in values.items()}
    analysis = Analysis(tables={"grand_canonical": {"exact": row}}, best="exact")
    largest = max(float(np.abs(one.b).max()) for one in modes)
    if largest < 1e-13:  # X vanishes, and its density is a delta function
        return analysis
    if edges is None and isinstance(table.intervals, int):
        end = table.x_max or laplace.end_of_range(ln_generator, largest)
        edges = np.linspace(0, end, table.intervals + 1)
    x = np.asarray(table.intervals if edges is None else edges, dtype=float)
    ln_rho = np.array([laplace.ln_density(ln_generator, largest, point) for point in (0.0, *x)])
    density: Table = {"x": x, "ln_rho": Estimates.independent(ln_rho[1:] - ln_rho[0])}
    analysis.tables["density"] = {"exact": density}
    return analysis


def _modes(model: Model, mu: float, direct: bool) -> list[PlaneWaves]:
    """Those of each determinant, or `InputError` if the integral over a φ diverges."""
    angles = eigenphases(model, mu)
    modes = [
        plane_waves(model, one.mass, one.charge * mu, angles, direct) for one in model.determinants
    ]
    lowest = min(one.lowest_a for one in modes)
    if lowest <= 0:
        safe = min(map(model.safe_mu, model.determinants))
        remedy = f"It does for |mu| < {safe:.6g}; beyond, use" if safe else "Use"
        raise InputError(
            f"grand_canonical.mu = {mu:g}: A is not positive definite (lowest eigenvalue "
            f"{lowest:.6g}), so the density does not exist. {remedy} [canonical] with its key mu."
        )
    return modes
