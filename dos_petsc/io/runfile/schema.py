"""The tables and keys of a run file, with the type, default and range of each.

Rules that tie one key to another are in `limits`. Get a `Run` from `load_run`, which applies both.
"""

import functools
import math
from typing import Annotated, Any, Literal, cast, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import values
from dos_petsc.model import (
    DISCRETISATIONS,
    FOUR_FERMI,
    GAUGE_ACTIONS,
    GaugeAction,
    Model,
    Species,
    Stout,
)
from dos_petsc.model.model import Links
from dos_petsc.model.species import whole_if_close

Estimator = Literal["ffa", "number", "spectral", "llr", "histogram"]
Method = Literal["canonical", "grand_canonical", "ensemble"]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)
METHODS: tuple[Method, ...] = get_args(Method)
MOST_POWERS = 64
MOST_STOUT_STEPS = 100
LEAST_COUPLING = 1e-6
"""Of a four-fermi model. Below it, rounding shows in the action of a large lattice."""


def _estimators(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else values.listed(value)
    chosen = {values.choice(*ESTIMATORS)(name) for name in names}
    if not chosen:
        raise InputError("is empty; name an estimator, or leave the key out for the default")
    return tuple(name for name in ESTIMATORS if name in chosen)


def _divisors(value: Any) -> tuple[float, ...]:
    """Couplings that an action is divided by."""
    least = min(values.distinct_reals(value), default=1.0)
    if least <= 0:
        raise InputError("must be greater than 0")
    if least < LEAST_COUPLING:
        raise InputError(f"must be at least {LEAST_COUPLING:g}")
    return values.couplings(value)


def _one_or_several_divisors(value: Any) -> float | tuple[float, ...]:
    return _divisors(value) if values.is_list(value) else _divisors(value)[0]


def _spelling_of(names: Any) -> BeforeValidator:
    return BeforeValidator(values.choice(*get_args(names)))


Integrator = Literal["auto", "leapfrog", "omelyan2", "omelyan4"]
Sampler = Literal["stratified", "metropolis"]
SplitName = Literal["even-odd", "direct", "paired"]
SaveFormat = Literal["ildg", "nersc", "milc", "hdf5", "openqcd"]

Real = Annotated[float, BeforeValidator(values.real)]
Whole = Annotated[int, BeforeValidator(values.whole)]
Count = Annotated[Whole, Field(ge=1, le=10**12)]
Mass = Annotated[Real, Field(le=1e6)]
Kappa = Annotated[Real, Field(ge=1e-6, le=1e6)]
Angle = Annotated[Real, Field(ge=-1000, le=1000)]
Intervals = Annotated[int | tuple[float, ...], BeforeValidator(values.intervals)]
Lambdas = Annotated[int | tuple[float, ...], BeforeValidator(values.lambdas)]
OneOrSeveral = Annotated[float | tuple[float, ...], BeforeValidator(values.one_or_several)]
Several = Annotated[tuple[float, ...], BeforeValidator(values.couplings)]


class BaseTable(BaseModel):
    """A table of the run file."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class LatticeTable(BaseTable):
    """`[lattice]`. Its key `mesh` is replaced on reading by the shape that it names."""

    shape: Annotated[tuple[int, ...], BeforeValidator(values.parse_shape)]
    ranks: Count = 1
    grid: Annotated[tuple[int, ...], BeforeValidator(values.extents)] | None = None
    """The number of ranks along each direction; chosen for the shape if absent."""

    @property
    def dim(self) -> int:
        """The number of dimensions."""
        return len(self.shape)

    @property
    def volume(self) -> int:
        """The number of sites."""
        return math.prod(self.shape)

    @property
    def spatial_volume(self) -> int:
        """The number of sites in a time slice."""
        return math.prod(self.shape[:-1])


class Quark(BaseTable):
    """One species in `fermions.quarks`."""

    name: Annotated[str, BeforeValidator(values.species_name)]
    mass: Mass | None = None
    kappa: Kappa | None = None
    """Replaced on reading by the mass that it stands for."""
    count: Annotated[int | float, BeforeValidator(values.power)]
    """In continuum flavours."""
    charge: Annotated[Whole, Field(ge=-12, le=12)] = 1


class Fermions(BaseTable):
    """`[fermions]`. It has either `mass` and `flavors`, or `quarks`: see `quarks.py`."""

    action: Annotated[str, BeforeValidator(values.choice(*DISCRETISATIONS))] = "staggered"
    mass: Mass | None = None
    flavors: Annotated[int | float, BeforeValidator(values.power)] | None = None
    """The power of det D."""
    quarks: tuple[Quark, ...] | None = None
    kappa: Kappa | None = None
    """Replaced on reading by the mass that it stands for."""
    stout_steps: Annotated[Whole, Field(ge=0, le=MOST_STOUT_STEPS)] = 0
    stout_rho: Annotated[Real, Field(ge=0)] = 0.15


class Gauge(BaseTable):
    """`[gauge]`."""

    field: Annotated[Links, _spelling_of(Links)] = "dynamic"
    action: Annotated[str, BeforeValidator(values.choice(*GAUGE_ACTIONS))] = "wilson"
    beta: OneOrSeveral = 0.0
    start: Annotated[str, BeforeValidator(values.start)] = "cold"
    files: Annotated[str, BeforeValidator(values.path)] | None = None
    theta: Angle = 0.0
    ignore_checksums: Annotated[bool, BeforeValidator(values.flag)] = False


class FourFermiTable(BaseTable):
    """`[four_fermi]`, in place of `[gauge]`: see `four_fermi.py`."""

    model: Annotated[str, BeforeValidator(values.choice(*FOUR_FERMI))]
    coupling: Annotated[float | tuple[float, ...], BeforeValidator(_one_or_several_divisors)]


def _ascending_masses(value: Any) -> tuple[float, ...]:
    masses = tuple(sorted(values.distinct_reals(value)))
    if len(masses) > 8 or not all(0 < mass <= 100 for mass in masses):
        raise InputError("must list at most 8 masses, each above 0 and at most 100")
    return masses


def _inner_steps(value: Any) -> tuple[int, ...]:
    steps = tuple(map(values.whole, values.listed(value)))
    if not all(0 <= count <= 100 for count in steps):
        raise InputError("must list whole numbers from 0 to 100")
    return steps


class Hmc(BaseTable):
    """`[hmc]`."""

    length: Annotated[Real, Field(gt=0, le=1000)] = 1.0
    steps: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    """Tuned while thermalising if absent."""
    thermalization: Annotated[Whole, Field(ge=0, le=10**12)] = 200
    integrator: Annotated[Integrator, _spelling_of(Integrator)] = "auto"
    hasenbusch: Annotated[tuple[float, ...], BeforeValidator(_ascending_masses)] | None = None
    """Chosen while thermalising if absent. An empty list turns mass preconditioning off."""
    inner_steps: Annotated[tuple[int, ...], BeforeValidator(_inner_steps)] | None = None
    """For each of those masses, the steps that the term above it takes in a drift of the last."""
    algorithm: Annotated[Whole, Field(ge=1, le=2)] = 2
    """1 is that of version 0.1, whose runs go on with it: it chooses no masses, keeps no margin."""


class Canonical(BaseTable):
    """`[canonical]`. The defaults of `max_n` and `estimators` follow the lattice: see `limits`."""

    intervals: Intervals = 8
    lambdas: Lambdas = 4
    measurements: Count = 2000
    max_n: Annotated[Whole, Field(ge=0)] = 12
    estimators: Annotated[tuple[Estimator, ...], BeforeValidator(_estimators)] = ("ffa", "number")
    sampler: Annotated[Sampler, _spelling_of(Sampler)] = "stratified"
    mu: Annotated[tuple[float, ...], BeforeValidator(values.distinct_reals)] = ()
    spectral_every: Count | None = None
    """Trajectories between `spectral` measurements; chosen from their cost if absent."""
    chains: Annotated[Whole, Field(ge=1, le=10**6)] | None = None
    """For `spectral` alone: so many chains at θ = 0, in place of those in the intervals."""
    flatten: Annotated[bool, BeforeValidator(values.flag)] | None = None
    report_beta: Several | None = None
    report_coupling: Annotated[tuple[float, ...], BeforeValidator(_divisors)] | None = None


class GrandCanonical(BaseTable):
    """`[grand_canonical]`."""

    mu: Real
    split: Annotated[SplitName, _spelling_of(SplitName)] = "even-odd"
    """The default follows the quarks: see `limits`."""
    x_max: Annotated[Real, Field(gt=0, le=1e12)] | None = None
    """Found by a pilot run if absent."""
    intervals: Intervals = 16
    lambdas: Lambdas = 4
    measurements: Count = 500


class Ensemble(BaseTable):
    """`[ensemble]`."""

    theta: Angle = 0.0
    chains: Annotated[Whole, Field(ge=1, le=10**6)] = 1
    measurements: Count = 1000
    save_every: Annotated[Whole, Field(ge=0, le=10**12)] = 0
    """Zero is never."""
    save_format: Annotated[SaveFormat, _spelling_of(SaveFormat)] = "ildg"
    """The default is `hdf5` in fewer than four dimensions."""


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
    petsc: Annotated[dict[str, str], BeforeValidator(values.petsc_options)] = {}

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
        if not self.fermions.stout_steps:
            del tables["fermions"]["stout_steps"], tables["fermions"]["stout_rho"]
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


TABLES: dict[str, type[BaseTable]] = {
    "lattice": LatticeTable,
    "fermions": Fermions,
    "gauge": Gauge,
    "four_fermi": FourFermiTable,
    "hmc": Hmc,
    "canonical": Canonical,
    "grand_canonical": GrandCanonical,
    "ensemble": Ensemble,
}
