"""Rules that tie keys together, and the defaults that depend on other keys.

Nothing here looks at files or at the machine, so a stored run is always read back as it was.
"""

import math
from typing import Any, TypeVar

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import couplings, four_fermi, quarks
from dos_petsc.io.runfile.run import Run
from dos_petsc.io.runfile.schema import METHODS, BaseTable, Canonical, Ensemble, GrandCanonical
from dos_petsc.io.runfile.values import in_full

# The dense eigenproblem has size 6 V_s. Beyond 6³ one measurement takes minutes.
SPECTRAL_SPATIAL_VOLUME = 216
# How far a last edge may be from π/3 or π and be taken for it: 1.05 and 3.14 pass.
EDGE_TOLERANCE = 5e-3
# The operator holds e^μ, and the normal equations its square; e^10 leaves them seven digits.
MAX_MU = 10.0
# Roots of det D have no largest N, but far beyond this one no Z_N is within a double's precision.
MAX_ROOTED_N = 10_000

AnyTable = TypeVar("AnyTable", bound=BaseTable)


def complete(run: Run) -> Run:
    """The run with its remaining defaults, or an `InputError` if its keys do not fit together."""
    methods = [name for name in METHODS if getattr(run, name) is not None]
    if len(methods) != 1:
        found = " and ".join(f"[{name}]" for name in methods) or "none"
        raise InputError(
            f"needs exactly one of [canonical], [grand_canonical] and [ensemble], but has {found}"
        )
    if run.four_fermi is not None:
        four_fermi.check_keys(run)
    scalar = run.four_fermi is not None and run.four_fermi.model == "gross-neveu"
    fermions = quarks.completed(run.fermions, run.lattice.dim, may_be_massless=scalar)
    run = run.model_copy(update={"fermions": fermions})
    if scalar:
        four_fermi.check_gross_neveu(run)
    quarks.check(run)
    if run.four_fermi is None:
        _check_gauge(run)
    changes: dict[str, Any] = {"lattice": _lattice(run)}
    if run.canonical is not None:
        changes["canonical"] = _canonical(run, run.canonical)
    if run.grand_canonical is not None:
        changes["grand_canonical"] = _grand_canonical(run, run.grand_canonical)
    if run.ensemble is not None:
        changes["ensemble"] = _ensemble(run, run.ensemble)
    run = run.model_copy(update=changes)
    _check_hmc(run)
    couplings.check(run)
    couplings.check_flattening(run)
    return run


def _with_default(table: AnyTable, key: str, value: Any) -> AnyTable:
    return table if key in table.model_fields_set else table.model_copy(update={key: value})


def _lattice(run: Run) -> BaseTable:
    lattice, grid = run.lattice, run.lattice.grid
    if grid is not None:
        lattice = _with_default(lattice, "ranks", math.prod(grid))
        if len(grid) != lattice.dim or any(n % g for n, g in zip(lattice.shape, grid, strict=True)):
            raise InputError(
                f"lattice.grid = {list(grid)}: needs one divisor of each extent of "
                f"lattice.shape = {list(lattice.shape)}"
            )
        if math.prod(grid) != lattice.ranks:
            raise InputError(
                f"lattice.grid = {list(grid)} makes {math.prod(grid)} ranks, but lattice.ranks = "
                f"{lattice.ranks}; leave one of the two out"
            )
    if lattice.volume % lattice.ranks:
        raise InputError(
            f"lattice.ranks = {lattice.ranks}: lattice.shape = {list(lattice.shape)} cannot be cut "
            "into that many equal blocks; use a product of divisors of the extents"
        )
    return lattice


def _check_hmc(run: Run) -> None:
    masses, inner = run.hmc.hasenbusch or (), run.hmc.inner_steps
    if inner is not None and len(inner) != len(masses):
        raise InputError(
            f"hmc.inner_steps = {list(inner)}: needs one number for each mass of hmc.hasenbusch, "
            f"which has {len(masses)}"
        )
    if masses and (run.grand_canonical is not None or not run.model.is_dynamic):
        raise InputError(
            "hmc.hasenbusch would be ignored: it serves a dynamic field under [canonical] or "
            "[ensemble]"
        )
    if run.hmc.integrator == "force-gradient" and run.grand_canonical is not None:
        raise InputError(
            'hmc.integrator = "force-gradient" serves [canonical] and [ensemble] only. For fourth '
            'order under [grand_canonical], take "omelyan4"'
        )
    if masses and masses[0] <= min(run.model.masses):
        raise InputError(
            f"hmc.hasenbusch = {list(masses)}: each mass must be above that of the lightest "
            f"quark, {min(run.model.masses):g}"
        )


def _check_gauge(run: Run) -> None:
    gauge = run.gauge
    if gauge.field == "files":
        if gauge.files is None:
            raise InputError('gauge.files is missing; give a pattern such as "ensemble/*.ildg"')
        if run.method != "canonical":
            raise InputError(
                f'gauge.field = "files" works with [canonical], not with [{run.method}]; to begin '
                'a chain from a file, use field = "dynamic" and gauge.start'
            )
    elif gauge.files is not None:
        raise InputError(
            f'gauge.files would be ignored with gauge.field = "{gauge.field}"; '
            'set field = "files", or remove it'
        )
    elif gauge.theta != 0:
        raise InputError(
            'gauge.theta describes a stored ensemble and needs gauge.field = "files"; '
            "to sample at one angle, set ensemble.theta"
        )
    if gauge.field != "dynamic" and gauge.start != "cold":
        raise InputError(
            f'gauge.start would be ignored with gauge.field = "{gauge.field}"; '
            'set field = "dynamic", or remove it'
        )
    if gauge.field == "dynamic" and run.lattice.dim > 1 and "beta" not in gauge.model_fields_set:
        raise InputError('gauge.beta is missing; dynamic links need it (or set field = "free")')


def _check_mu(run: Run, key: str, mu: float) -> None:
    largest = MAX_MU / max(abs(one.charge) for one in run.model.species)
    if abs(mu) > largest:
        raise InputError(
            f"{key} = {in_full(mu)}: must be within ±{largest:g}; it is in lattice units, "
            "not in MeV"
        )


def _canonical(run: Run, table: Canonical) -> Canonical:
    if run.gauge.field == "files":
        table = _with_default(table, "estimators", ("spectral",))
        if table.estimators != ("spectral",):
            raise InputError(
                'canonical.estimators: only "spectral" can work from gauge.field = "files"; '
                "leave the key out"
            )
        if table.spectral_every is not None:
            raise InputError(
                "canonical.spectral_every: every file of a stored ensemble is measured; "
                "to take fewer, narrow gauge.files"
            )
    elif table.chains is not None:
        table = _with_default(table, "estimators", ("spectral",))
    elif run.lattice.spatial_volume <= SPECTRAL_SPATIAL_VOLUME:
        table = _with_default(table, "estimators", ("ffa", "number", "spectral"))
    if table.chains is not None and not (
        run.model.is_dynamic and table.estimators == ("spectral",)
    ):
        raise InputError(
            'canonical.chains gives chains with no traces, to serve only "spectral" on a dynamic '
            "field; remove it, and set their number with canonical.intervals and canonical.lambdas"
        )
    if table.sampler == "metropolis" and run.gauge.field != "free":
        raise InputError(
            'canonical.sampler = "metropolis" is for gauge.field = "free" only; leave the key out'
        )
    for mu in table.mu:
        _check_mu(run, "canonical.mu", mu)
    if isinstance(table.intervals, tuple):
        *inner, last = table.intervals
        if abs(last / run.theta_max - 1) > EDGE_TOLERANCE or inner[-1] >= run.theta_max:
            end = run.model.symmetry.theta_max_text
            field = "[four_fermi]" if run.four_fermi else f'gauge.field = "{run.gauge.field}"'
            raise InputError(
                f"canonical.intervals: with {field} and these quarks "
                f"the edges must run from 0 to {end} = {run.theta_max:.6f}, but they end at "
                + in_full(last)
            )
        table = table.model_copy(update={"intervals": (*inner, run.theta_max)})
    largest = run.model.symmetry.saturation or MAX_ROOTED_N
    return table.model_copy(
        update={"max_n": min(table.max_n, largest), "flatten": table.flatten or None}
    )


def _grand_canonical(run: Run, table: GrandCanonical) -> GrandCanonical:
    _check_mu(run, "grand_canonical.mu", table.mu)
    table = _with_split(run, table)
    if isinstance(table.intervals, tuple):
        table = _with_default(table, "x_max", table.intervals[-1])
        if isinstance(table.intervals, tuple) and table.x_max != table.intervals[-1]:
            raise InputError(
                f"grand_canonical.x_max = {table.x_max}, but the last edge of "
                f"grand_canonical.intervals is {in_full(table.intervals[-1])}; leave x_max out"
            )
    return table


def _with_split(run: Run, table: GrandCanonical) -> GrandCanonical:
    model = run.model
    fitting = model.splits
    table = _with_default(table, "split", fitting[0])
    if table.split not in fitting:
        why = (
            "it needs an even power of every det D"
            if table.split in model.discretisation.splits
            else f"it is not for {model.discretisation.name} fermions"
        )
        choices = " or ".join(f'"{name}"' for name in fitting)
        raise InputError(f'grand_canonical.split = "{table.split}": {why}; use {choices}')
    return table


def _ensemble(run: Run, table: Ensemble) -> Ensemble:
    if table.save_every and run.gauge.field == "free":
        raise InputError(
            'ensemble.save_every: gauge.field = "free" has no links to save; remove it'
        )
    if run.lattice.dim < 4:
        table = _with_default(table, "save_format", "hdf5")
        if table.save_format != "hdf5":
            raise InputError(
                f'ensemble.save_format = "{table.save_format}" holds four-dimensional fields '
                'only; use "hdf5"'
            )
    return table
