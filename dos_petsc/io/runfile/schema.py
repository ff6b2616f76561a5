"""The tables and keys of a run file, with the type, default and range of each.

Rules that tie one key to another are in `limits`. Get a `Run` from `load_run`, which applies both.
Reading replaces `mesh` by its shape, and `kappa` by its mass.

The docstrings of the tables and keys are the manual's: `docs/site/keys.py` copies them into
`docs/run-file.md`. A last line "Default: …" stands for a default that other keys or the run decide.
"""

import math
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import values
from dos_petsc.model import DISCRETISATIONS, FOUR_FERMI, GAUGE_ACTIONS
from dos_petsc.model.model import Links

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


Integrator = Literal["auto", "leapfrog", "omelyan2", "omelyan4", "force-gradient"]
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
    """`[lattice]`

    In place of `shape`, `mesh` may name a file that holds only that key, such as those in
    `meshes/`.
    """

    shape: Annotated[tuple[int, ...], BeforeValidator(values.parse_shape)]
    """One to four even extents, time last: `[8, 8, 8, 4]`, `"8x8x8x4"` or `"8^3x4"`."""
    ranks: Count = 1
    """MPI ranks that share one lattice. It must divide the number of ranks; the other ranks run
    other chains.
    """
    grid: Annotated[tuple[int, ...], BeforeValidator(values.extents)] | None = None
    """The number of ranks along each direction, such as `[1, 1, 2, 2]`. Its product is `ranks`.
    Default: chosen
    """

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
    """`[fermions.quarks]`

    The keys of each [species](theories.md#several-quarks). `--set
    fermions.quarks.light.mass=0.03` changes the one named `light`.
    """

    name: Annotated[str, BeforeValidator(values.species_name)]
    """Up to 40 letters, digits and `_`, beginning with a letter. It names the column
    `condensate_NAME`.
    """
    mass: Mass | None = None
    """As `fermions.mass`. Required, unless there is `kappa`."""
    kappa: Kappa | None = None
    """For Wilson quarks, in place of `mass`."""
    count: Annotated[int | float, BeforeValidator(values.power)]
    """The number of continuum flavours, above 0. The power of det D is `count` over the [number of
    tastes](theories.md#flavours-and-tastes).
    """
    charge: Annotated[Whole, Field(ge=-12, le=12)] = 1
    """The whole number q, within ±12, in D(m, qμ). Only `[ensemble]` takes all charges zero."""


class Fermions(BaseTable):
    """`[fermions]`

    Give either `mass` and `flavors`, or `quarks`.
    """

    action: Annotated[str, BeforeValidator(values.choice(*DISCRETISATIONS))] = "staggered"
    """The Dirac operator D: `"staggered"` or [`"wilson"`](wilson.md)."""
    mass: Mass | None = None
    """The bare mass m, up to 10⁶: from 10⁻⁷ for staggered quarks, and above −d for Wilson quarks in
    d dimensions.
    """
    flavors: Annotated[int | float, BeforeValidator(values.power)] | None = None
    """The power of det D, above 0 and up to 64. In four dimensions a staggered power is four
    tastes, so 2 is eight flavours and [0.5 is two](theories.md#rooted-quarks). A Wilson power is
    one flavour, and must be whole if m ≤ 0.
    Default: `2`
    """
    quarks: tuple[Quark, ...] | None = None
    """A list of species, each with [the keys below](#fermionsquarks)."""
    kappa: Kappa | None = None
    """For Wilson quarks, in place of `mass`: κ = 1 / (2m + 2d). The results state the mass."""
    stout_steps: Annotated[Whole, Field(ge=0, le=MOST_STOUT_STEPS)] = 0
    """Steps of [stout smearing](theories.md#gauge-actions-and-smearing), up to 100."""
    stout_rho: Annotated[Real, Field(ge=0)] = 0.15
    """The weight of each staple, from 0 to below 2 / (2d + 1). Beyond that, a step makes a weak
    field rougher.
    """


class Gauge(BaseTable):
    """`[gauge]`"""

    field: Annotated[Links, _spelling_of(Links)] = "dynamic"
    """`"dynamic"` samples SU(3) links, `"free"` sets them to 1, and `"files"` takes a [stored
    ensemble](stored-ensembles.md).
    """
    action: Annotated[str, BeforeValidator(values.choice(*GAUGE_ACTIONS))] = "wilson"
    """`"wilson"` or the tree-level [`"symanzik"`](theories.md#gauge-actions-and-smearing)."""
    beta: OneOrSeveral = 0.0
    """The coupling 6 / g², 0 or more, or for `[canonical]` [a list of them](couplings.md). Required
    for dynamic links in two or more dimensions. With `field = "files"` it turns on the [test of
    the action](stored-ensembles.md#the-test-of-the-action).
    Default: none
    """
    start: Annotated[str, BeforeValidator(values.start)] = "cold"
    """For dynamic links: `"cold"`, `"hot"` or a [gauge file](gauge-files.md) of the same shape.
    With `"cold"`, the lower half of a list of couplings starts hot.
    """
    files: Annotated[str, BeforeValidator(values.path)] | None = None
    """With `field = "files"`: a pattern such as `"ensemble/*.ildg"`, or a folder."""
    theta: Angle = 0.0
    """With `field = "files"`: the θ at which the ensemble was made."""
    ignore_checksums: Annotated[bool, BeforeValidator(values.flag)] = False
    """Read `start` or `files` even if a checksum or a stated plaquette is wrong."""


class FourFermiTable(BaseTable):
    """`[four_fermi]`

    In place of `[gauge]`, for [the Thirring and Gross–Neveu models](four-fermi.md). Their
    fermions are staggered, have no colour, and cannot be smeared.
    """

    model: Annotated[str, BeforeValidator(values.choice(*FOUR_FERMI))]
    """`"thirring"` or `"gross-neveu"`. The latter allows `fermions.mass = 0`, needs an even power
    of det D, and has no `[grand_canonical]`.
    """
    coupling: Annotated[float | tuple[float, ...], BeforeValidator(_one_or_several_divisors)]
    """What the auxiliary field's action is divided by, from 10⁻⁶ to 10⁶; or for `[canonical]` [a
    list of them](couplings.md).
    """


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
    """`[hmc]`

    What you leave out is [tuned while thermalising](hmc.md), and then frozen.
    """

    length: Annotated[Real, Field(gt=0, le=1000)] = 1.0
    """The length of a trajectory. [Other programs](other-programs.md) may count it otherwise."""
    steps: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    """Steps in a trajectory.
    Default: tuned
    """
    thermalization: Annotated[Whole, Field(ge=0, le=10**12)] = 200
    """Trajectories of each chain before its first measurement. `[grand_canonical]` makes at least
    40.
    """
    integrator: Annotated[Integrator, _spelling_of(Integrator)] = "auto"
    """`"leapfrog"`, `"omelyan2"`, `"omelyan4"` or, at imaginary μ,
    [`"force-gradient"`](hmc.md#integrators). `"auto"` is `"omelyan2"`, but `"omelyan4"` at
    imaginary μ on large lattices, if `steps` is tuned and there is no mass preconditioning.
    """
    hasenbusch: Annotated[tuple[float, ...], BeforeValidator(_ascending_masses)] | None = None
    """The masses of [mass preconditioning](hmc.md#mass-preconditioning), or `[]` for none. They are
    chosen only if `steps` and `integrator` are not set, and `thermalization` is at least 20.
    Default: chosen
    """
    inner_steps: Annotated[tuple[int, ...], BeforeValidator(_inner_steps)] | None = None
    """For each mass of `hasenbusch`: the steps of the term above it in each drift of the term
    below, or 0 to share its time scale. `steps` counts those of the lightest term.
    Default: tuned
    """
    algorithm: Annotated[Whole, Field(ge=1, le=2)] = 2
    """1 samples as version 0.1 did: it chooses no masses, keeps no margin in its steps, and has
    that version's schedules of moves and measurements. A run that was begun with it goes on so.
    """


class Canonical(BaseTable):
    """`[canonical]`

    Sums at fixed quark number, by [the canonical method](method.md).
    """

    intervals: Intervals = 8
    """A count of intervals in θ, or a list of their edges, from 0 to [the end of its
    range](theories.md#which-quark-numbers-occur). A last edge within 0.5% of that end is taken
    for it.
    """
    lambdas: Lambdas = 4
    """A count of λ values for each interval, which are then chosen for you, or a list that every
    interval uses.
    """
    measurements: Count = 2000
    """For each chain: each interval and λ, or each of `chains`, at each coupling."""
    max_n: Annotated[Whole, Field(ge=0)] = 12
    """The largest quark number to report. It is lowered to the N that fills the lattice, or with
    rooted quarks to 10 000.
    """
    estimators: Annotated[tuple[Estimator, ...], BeforeValidator(_estimators)] = ("ffa", "number")
    """Any of [`"ffa"`, `"number"`, `"spectral"`, `"llr"` and `"histogram"`](estimators.md). The
    default is the first three up to a spatial volume of 6³, and the first two beyond. Stored
    ensembles have `"spectral"` only.
    Default: by lattice
    """
    sampler: Annotated[Sampler, _spelling_of(Sampler)] = "stratified"
    """For free fields, `"metropolis"` is [plain Monte Carlo in θ](method.md#sampling)."""
    mu: Annotated[tuple[float, ...], BeforeValidator(values.distinct_reals)] = ()
    """Real chemical potentials to report at, with every qμ within ±10."""
    spectral_every: Count | None = None
    """Trajectories from one `spectral` measurement to the next.
    Default: by cost
    """
    chains: Annotated[Whole, Field(ge=1, le=10**6)] | None = None
    """So many chains over all θ for each coupling, in place of `intervals` × `lambdas`. They serve
    `spectral` alone, measure no traces, and need no pilot run for λ. `intervals` still gives the
    points of `density`. The Gross–Neveu model's stay at θ = 0.
    """
    flatten: Annotated[bool, BeforeValidator(values.flag)] | None = None
    """With `chains` and a list of couplings: [sample the action
    evenly](couplings.md#crossing-the-barrier), also between two phases. Half of the chains,
    rounded down, then stay at θ = 0.
    Default: `false`
    """
    report_beta: Several | None = None
    """The [couplings](couplings.md) to which `spectral` reweights.
    Default: `gauge.beta`
    """
    report_coupling: Annotated[tuple[float, ...], BeforeValidator(_divisors)] | None = None
    """The same for a four-fermi model.
    Default: `four_fermi.coupling`
    """


class GrandCanonical(BaseTable):
    """`[grand_canonical]`

    One real μ, by [the grand canonical method](grand-canonical.md). It needs whole powers of det
    D.
    """

    mu: Real
    """The real chemical potential, with every qμ within ±10."""
    split: Annotated[SplitName, _spelling_of(SplitName)] = "even-odd"
    """The matrix that is split into A + iB. `"direct"` is D itself. Staggered quarks also have
    `"even-odd"`, their default. Wilson quarks with even powers also have `"paired"`, D(μ)
    D(−μ)†, their default.
    Default: by quarks
    """
    x_max: Annotated[Real, Field(gt=0, le=1e12)] | None = None
    """The end of the range of X. If given, a count of intervals makes them equal. If absent, a
    pilot run finds where ln ρ = −10, and fits the widths to the density.
    Default: pilot run
    """
    intervals: Intervals = 16
    """A count of intervals in X, or a list of their edges, rising from 0. The last edge is then
    `x_max`.
    """
    lambdas: Lambdas = 4
    """A count of λ values for each interval, or a list that every interval uses."""
    measurements: Count = 500
    """For each interval and each λ."""


class Ensemble(BaseTable):
    """`[ensemble]`

    Plain HMC at zero or imaginary μ.
    """

    theta: Angle = 0.0
    """The imaginary chemical potential, as θ = Im μ / T."""
    chains: Annotated[Whole, Field(ge=1, le=10**6)] = 1
    """Independent chains."""
    measurements: Count = 1000
    """For each chain."""
    save_every: Annotated[Whole, Field(ge=0, le=10**12)] = 0
    """Write a gauge file into `ensemble/` in the output folder after every so many measurements; 0
    is never. Not for four-fermi models.
    """
    save_format: Annotated[SaveFormat, _spelling_of(SaveFormat)] = "ildg"
    """Or `"nersc"`, `"milc"`, `"openqcd"` or `"hdf5"`. Fewer than four dimensions have `"hdf5"`
    only, which is then the default.
    """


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
