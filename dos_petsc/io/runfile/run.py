"""A whole run file as one value, and the theory that its keys describe."""

import functools
from typing import Annotated, Any, cast

from pydantic import BeforeValidator, Field

from dos_petsc.io.runfile import values
from dos_petsc.io.runfile.schema import (
    METHODS,
    BaseTable,
    Canonical,
    Ensemble,
    Fermions,
    FourFermiTable,
    Gauge,
    GrandCanonical,
    Hmc,
    LatticeTable,
    Method,
    Whole,
)
from dos_petsc.model import DISCRETISATIONS, FOUR_FERMI, GaugeAction, Model, Species, Stout
from dos_petsc.model.species import whole_if_close


class Run(BaseTable):
    """A whole run file, with every default filled in and every path absolute."""

    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] = 1
    lattice: LatticeTable
    fermions: Fermions
    gauge: Gauge
    """Beside `four_fermi` it has its defaults."""
    four_fermi: FourFermiTable | None = None
    hmc: Hmc = Hmc()
    canonical: Canonical | None = None
    grand_canonical: GrandCanonical | None = None
    ensemble: Ensemble | None = None
    petsc: Annotated[dict[str, str], BeforeValidator(values.petsc_options)] = Field(
        default_factory=dict
    )

    @property
    def method(self) -> Method:
        """The name of the one method table that the run has."""
        return next(name for name in METHODS if getattr(self, name) is not None)

    @property
    def model(self) -> Model:
        """The theory that the run samples."""
        return _model(self.lattice.shape, self.fermions, self.gauge, self.four_fermi)

    @property
    def max_quark_number(self) -> int | None:
        """The N at which every site is full. Fractional powers have none."""
        return self.model.symmetry.saturation

    @property
    def theta_max(self) -> float:
        """The end of the range [0, θ] that fixes the canonical density by symmetry."""
        return self.model.symmetry.theta_max

    @property
    def report_couplings(self) -> tuple[float, ...] | None:
        """Those at which `spectral` reports. None if the tables have no column for the coupling."""
        couplings = self.model.couplings
        if couplings is None or self.canonical is None:
            return None
        asked: tuple[float, ...] | None = getattr(self.canonical, couplings.report_key)
        return asked or (couplings.values if couplings.listed else None)

    def at(self, coupling: float) -> "Run":
        """The same run at this one coupling, and with no other to report at."""
        couplings = self.model.couplings
        assert couplings is not None and self.canonical is not None
        table = couplings.key.partition(".")[0]
        changes = {
            table: getattr(self, table).model_copy(update={couplings.name: coupling}),
            "canonical": self.canonical.model_copy(update={couplings.report_key: None}),
        }
        return self.model_copy(update=changes)

    def as_dict(self) -> dict[str, Any]:
        """The run as plain tables, which `load_run` takes back without opening any file."""
        tables = self.model_dump(mode="json", exclude_none=True)
        if self.gauge.field != "dynamic" and not self.gauge.beta:
            del tables["gauge"]["beta"]  # Not given, and not to be mistaken for strong coupling.
        # Unimproved actions are written without these keys, as every version reads them.
        if self.gauge.action == "wilson":
            del tables["gauge"]["action"]
        if self.four_fermi is not None:
            del tables["gauge"]
        if self.fermions.action == "staggered":
            del tables["fermions"]["action"]
        for key in ("stout_steps", "stout_rho") if not self.fermions.stout_steps else ():
            if tables["fermions"][key] == Fermions.model_fields[key].default:
                del tables["fermions"][key]
        return tables


@functools.lru_cache(maxsize=64)
def _model(
    shape: tuple[int, ...], fermions: Fermions, gauge: Gauge, four_fermi: FourFermiTable | None
) -> Model:
    """The one place where the keys that describe the physics are read."""
    discretisation = DISCRETISATIONS[fermions.action]
    if fermions.quarks is None:
        assert fermions.mass is not None and fermions.flavors is not None
        species: tuple[Species, ...] = (Species(None, fermions.mass, fermions.flavors),)
    else:
        tastes = discretisation.tastes(len(shape))
        species = tuple(
            Species(one.name, cast(float, one.mass), whole_if_close(one.count / tastes), one.charge)
            for one in fermions.quarks
        )
    if four_fermi is not None:
        listed, coupling = _list_or_one(four_fermi.coupling)
        bosons = FOUR_FERMI[four_fermi.model](coupling)
        return Model(shape, "dynamic", bosons, bosons.discretisation, species, None, listed)
    listed, beta = _list_or_one(gauge.beta)
    beta = beta if gauge.field == "dynamic" or beta else None
    smears = fermions.stout_steps and fermions.stout_rho and gauge.field != "free" and shape[1:]
    smearing = Stout(fermions.stout_steps, fermions.stout_rho) if smears else None
    action = GaugeAction(gauge.action, beta)
    return Model(shape, gauge.field, action, discretisation, species, smearing, listed)


def _list_or_one(value: float | tuple[float, ...]) -> tuple[tuple[float, ...], float | None]:
    return (value, None) if isinstance(value, tuple) else ((), value)
