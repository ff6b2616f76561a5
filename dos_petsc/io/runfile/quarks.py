"""Rules for `[fermions]`: one mass with `flavors`, or a list of `quarks`; and their smearing."""

from collections import Counter
from typing import TypeVar

from dos_petsc.errors import InputError
from dos_petsc.io.runfile.run import Run
from dos_petsc.io.runfile.schema import MOST_POWERS, Fermions, Quark
from dos_petsc.io.runfile.values import in_full
from dos_petsc.model import DISCRETISATIONS, Discretisation, Stout

DEFAULT_FLAVORS = 2
# The square of the mass is added to numbers of order one, and must not vanish beside them.
MIN_MASS = 1e-7


Massive = TypeVar("Massive", Fermions, Quark)


def completed(table: Fermions, dim: int, may_be_massless: bool = False) -> Fermions:
    """The table with its masses and default `flavors`, if it names its species in just one way."""
    discretisation = DISCRETISATIONS[table.action]

    def with_mass(owner: Massive, place: str) -> Massive:
        if may_be_massless and owner.mass is not None and owner.kappa is None:
            if owner.mass < 0:
                raise InputError(f"{place}.mass = {in_full(owner.mass)}: must be at least 0")
            return owner
        return _with_mass(owner, place, discretisation, dim)

    if table.quarks is None:
        if table.mass is None and table.kappa is None:
            raise InputError(
                "fermions.mass is missing; add mass = 0.5 under [fermions], or a list of quarks"
            )
        table = with_mass(table, "fermions")
        return table.model_copy(update={"flavors": table.flavors or DEFAULT_FLAVORS})
    for key, own in (("mass", "mass"), ("kappa", "kappa"), ("flavors", "count")):
        if getattr(table, key) is not None:
            raise InputError(
                f"fermions.{key} and fermions.quarks are both given; remove {key}, since each of "
                f"the quarks has its own {own} (fermions.quarks.NAME.{own})"
            )
    name, times = Counter(quark.name for quark in table.quarks).most_common(1)[0]
    if times > 1:
        raise InputError(f'fermions.quarks has the name "{name}" twice; give each its own name')
    quarks = tuple(with_mass(quark, f"fermions.quarks.{quark.name}") for quark in table.quarks)
    return table.model_copy(update={"quarks": quarks})


def check(run: Run) -> None:
    """Refuse species and smearing that the lattice or the method cannot take."""
    model, table = run.model, run.fermions
    tastes = model.discretisation.tastes(model.dim)
    if run.method != "ensemble" and not any(one.charge for one in model.species):
        raise InputError(
            "every charge in fermions.quarks is zero, so no quark feels the chemical potential "
            f"and [{run.method}] has nothing to measure; give one a charge, or use [ensemble]"
        )
    for determinant in model.determinants:
        name = determinant.species[0].name
        key, unit = (f"fermions.quarks.{name}.count", tastes) if name else ("fermions.flavors", 1)
        if determinant.power > MOST_POWERS:
            raise InputError(f"{key}: one mass can have at most {MOST_POWERS * unit} flavours")
        if run.method == "grand_canonical" and not determinant.is_whole:
            raise InputError(
                f"{key} makes the power of det D {in_full(determinant.power)}, but "
                "[grand_canonical] needs whole powers: at real mu det D is complex, and its root "
                "is ambiguous. Use [canonical] with its key mu"
                + (f", or a count that is a multiple of {tastes}" if name else "")
            )
        if not determinant.is_whole and not model.discretisation.gap(determinant.mass):
            raise InputError(
                f"{key} makes the power of det D {in_full(determinant.power)}, but at the mass "
                f"{in_full(determinant.mass)} det D can be negative, and has no root; use a whole "
                "number"
            )
    largest = Stout.largest_rho(model.dim)
    if table.stout_rho >= largest:
        raise InputError(
            f"fermions.stout_rho = {in_full(table.stout_rho)}: smearing in {model.dim} "
            f"dimension(s) is unstable from 2/{round(2 / largest)} on, where it makes a field "
            "rougher instead of smoother; 0.1 to 0.15 is usual"
        )


def _with_mass(table: Massive, place: str, discretisation: Discretisation, dim: int) -> Massive:
    """The table with its mass, which takes the place of κ = 1 / (2m + 2d)."""
    if table.kappa is None:
        if table.mass is None:
            raise InputError(f"{place}.mass is missing; add one such as mass = 0.1")
        check_mass(f"{place}.mass = {in_full(table.mass)}", table.mass, discretisation, dim)
        return table
    if not discretisation.has_kappa:
        raise InputError(
            f"{place}.kappa is the hopping parameter of Wilson quarks; set fermions.action = "
            '"wilson", or give a mass'
        )
    if table.mass is not None:
        raise InputError(
            f"{place}.mass and {place}.kappa are both given; keep one, since "
            f"kappa = 1 / (2 mass + {2 * dim})"
        )
    return table.model_copy(update={"mass": 0.5 / table.kappa - dim, "kappa": None})


def check_mass(written: str, mass: float, discretisation: Discretisation, dim: int) -> None:
    """Refuse a mass that is too small for these quarks. `written` begins the message."""
    if discretisation.has_kappa:
        if mass + dim < MIN_MASS:
            raise InputError(
                f"{written}: must be greater than {-dim}, where kappa = 1 / (2 mass + {2 * dim}) "
                "is infinite"
            )
    elif mass <= 0:
        raise InputError(f"{written}: must be greater than 0")
    elif mass < MIN_MASS:
        raise InputError(f"{written}: its square is lost in rounding; use {MIN_MASS:g} or more")
