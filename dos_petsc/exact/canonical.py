"""The closed forms in the tables of a `[canonical]` run and the summary of an `[ensemble]`."""

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.exact.free import FreeQuarks
from dos_petsc.exact.one_dimension import OneDimension
from dos_petsc.io.runfile import Run

EIGENPHASES = 600  # points along each axis of the integral over SU(3)


def solve(run: Run) -> Analysis:
    """The sums up to `max_n`, the density at the edges, and what follows at real mu."""
    settings = run.canonical
    if settings is None:
        raise InputError("the run file has no [canonical] table")
    model = _model(run)
    exact = Estimates.independent
    n = np.arange(0, settings.max_n + 1, model.step)
    ln_z, condensate = np.array([model.canonical(int(number)) for number in n]).T
    ln_z = ln_z - ln_z[0]
    if isinstance(settings.intervals, int):
        edges = np.linspace(0, run.theta_max, settings.intervals + 1)
    else:
        edges = np.array(settings.intervals)
    ln_rho = np.array([model.ln_rho(x) for x in edges])
    ln_rho_condensate = ln_rho + np.log([-model.condensate(0.0, x) for x in edges])
    mu = np.array([0.0, *filter(None, settings.mu)])
    cumulants = np.array([model.cumulants(value) for value in mu]).T
    tables: dict[str, Table] = {
        "canonical": {
            "n": n,
            "ln_z": exact(ln_z),
            "free_energy": exact(0.0 - ln_z / run.lattice.volume),
            "condensate": exact(condensate),
        },
        "density": {
            "x": edges,
            "ln_rho": exact(ln_rho - ln_rho[0]),
            "ln_rho_condensate": exact(ln_rho_condensate - ln_rho_condensate[0]),
        },
        "cumulants": {"mu": mu, **{f"kappa_{k + 1}": exact(cumulants[k]) for k in range(4)}},
    }
    if len(n) > 1:
        slopes = -np.diff(ln_z) / (model.step * run.lattice.shape[-1])
        tables["chemical_potential"] = {"n": n[:-1] + model.step / 2, "mu": exact(slopes)}
    if settings.mu:
        tables["grand_canonical"] = {
            "mu": np.array(settings.mu),
            "quark_number": exact([model.cumulants(value)[0] for value in settings.mu]),
            "condensate": exact([model.condensate(value) for value in settings.mu]),
        }
    return Analysis({name: {"exact": table} for name, table in tables.items()}, best="exact")


def solve_ensemble(run: Run) -> Analysis:
    """The means at one imaginary chemical potential."""
    if run.ensemble is None:
        raise InputError("the run file has no [ensemble] table")
    model, theta = _model(run), run.ensemble.theta
    summary: dict[str, float | Estimates] = {}
    if run.lattice.dim > 1:
        summary["plaquette"] = Estimates.independent(1.0)
    summary["condensate"] = Estimates.independent(model.condensate(0.0, theta))
    summary["polyakov_loop_abs"] = Estimates.independent(1.0)
    if isinstance(model, OneDimension):
        fine, coarse = (model.polyakov_loop_abs(theta, EIGENPHASES // k) for k in (1, 2))
        summary["polyakov_loop_abs"] = Estimates.independent(fine, 0.0, abs(fine - coarse))
    return Analysis(summaries={"ensemble": summary}, best="exact")


def _model(run: Run) -> FreeQuarks | OneDimension:
    if run.gauge.field == "free":
        return FreeQuarks(run.lattice.shape, run.fermions.mass, run.fermions.flavors)
    if run.lattice.dim == 1:
        return OneDimension(run.lattice.shape[0], run.fermions.mass, run.fermions.flavors)
    raise InputError(
        f'gauge.field = "{run.gauge.field}" has no closed form in {run.lattice.dim} dimensions. '
        'Set gauge.field = "free", or give lattice.shape one extent.'
    )
