"""Rules for `[four_fermi]`: what the Thirring and Gross–Neveu models cannot be combined with."""

from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.io.runfile.run import Run
from dos_petsc.io.runfile.values import in_full


def stand_in_for_gauge(tables: dict[str, Any]) -> None:
    """`[four_fermi]` takes the place of `[gauge]`, whose defaults say that the field is sampled."""
    if "four_fermi" not in tables:
        return
    if "gauge" in tables:
        raise InputError(
            "[four_fermi] and [gauge] are both given; a four-fermi model has no gauge field, so "
            "keep one of the two tables"
        )
    tables["gauge"] = {}


def check_keys(run: Run) -> None:
    """Refuse keys that are for gauge theories."""
    if run.fermions.action != "staggered":
        raise InputError(
            f'fermions.action = "{run.fermions.action}": [four_fermi] has staggered fermions only; '
            "remove the key"
        )
    if run.fermions.stout_steps:
        raise InputError(
            "fermions.stout_steps: stout smearing is for SU(3) links, which [four_fermi] does not "
            "have; remove the key"
        )
    if run.ensemble is not None and run.ensemble.save_every:
        raise InputError(
            "ensemble.save_every writes gauge files, which cannot hold the field of [four_fermi]; "
            "remove it, and measure what you need with observables from Python"
        )


def check_gross_neveu(run: Run) -> None:
    """Its det D is real at real μ too, and has no fixed sign."""
    model = run.model
    for determinant in model.determinants:
        if determinant.power % 2:
            name, tastes = determinant.species[0].name, model.discretisation.tastes(model.dim)
            key = f"fermions.quarks.{name}.count" if name else "fermions.flavors"
            raise InputError(
                f"{key} makes the power of det D {in_full(determinant.power)}, but the Gross–Neveu "
                "model needs an even power, since its det D can be negative; use a multiple of "
                f"{2 * tastes if name else 2}"
            )
    if run.method == "grand_canonical":
        raise InputError(
            '[grand_canonical] is a cure for a complex weight, but four_fermi.model = "gross-neveu"'
            " has no sign problem: its det D is real at real mu, and the power is even. For "
            "results at real mu, use [canonical] with its key mu"
        )
