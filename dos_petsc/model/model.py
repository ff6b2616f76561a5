"""The theory as one value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from dos_petsc.estimates import Estimates
from dos_petsc.model.bosons import Bosons
from dos_petsc.model.couplings import Couplings
from dos_petsc.model.discretisations import POWERS_IN_SPLIT, Discretisation
from dos_petsc.model.four_fermi import FourFermi
from dos_petsc.model.gauge import GaugeAction, Stout
from dos_petsc.model.species import Determinant, Species, determinants
from dos_petsc.model.symmetry import Symmetry, step_in_n

Links = Literal["free", "dynamic", "files"]


@dataclass(frozen=True)
class Model:
    """The weight exp(−S[U]) Π_s (det D[Ũ](m_s, q_s μ))^{p_s} of a field U, and Ũ after smearing."""

    shape: tuple[int, ...]
    """The extents of the lattice, time last."""
    links: Links
    """Unit matrices, sampled here, or sampled by someone else and read from files."""
    bosons: Bosons
    """The field U and its action S."""
    discretisation: Discretisation
    species: tuple[Species, ...]
    smearing: Stout | None = None
    """None also where it would change nothing: on unit links, and in one dimension."""
    listed_couplings: tuple[float, ...] = ()
    """The run file's list of couplings, if it has one. The action then has no single value."""

    @property
    def gauge(self) -> GaugeAction:
        """`bosons`, for code that only gauge theories reach."""
        assert isinstance(self.bosons, GaugeAction)
        return self.bosons

    @property
    def four_fermi(self) -> FourFermi | None:
        """`bosons`, if they are the auxiliary field of a four-fermi model."""
        return self.bosons if isinstance(self.bosons, FourFermi) else None

    @property
    def coupling(self) -> float:
        """That of a model which has exactly one, as each chain's has."""
        assert self.bosons.coupling is not None
        return self.bosons.coupling

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def time_extent(self) -> int:
        """N_T, the inverse temperature."""
        return self.shape[-1]

    @property
    def volume(self) -> int:
        return math.prod(self.shape)

    @property
    def spatial_volume(self) -> int:
        return math.prod(self.shape[:-1])

    @property
    def is_free(self) -> bool:
        """Whether the links are unit matrices, so that θ or φ is all there is to sample."""
        return self.links == "free"

    @property
    def is_dynamic(self) -> bool:
        """Whether HMC moves the links."""
        return self.links == "dynamic"

    @property
    def is_stored(self) -> bool:
        """Whether the links come from the files of an ensemble."""
        return self.links == "files"

    @cached_property
    def couplings(self) -> Couplings | None:
        """The coupling and the action that it multiplies. None if either is missing."""
        bosons, listed = self.bosons, self.listed_couplings
        values = listed if bosons.coupling is None else (bosons.coupling,)
        terms = tuple(bosons.terms(self.shape).items())
        if self.is_free or not terms or not values:
            return None
        return Couplings(bosons.key, values, bool(listed), terms, bosons.divides)

    @cached_property
    def determinants(self) -> tuple[Determinant, ...]:
        """The distinct factors of the weight. Sequences "for each determinant" follow this."""
        return determinants(self.species)

    @cached_property
    def masses(self) -> tuple[float, ...]:
        """The distinct masses. One reduced matrix for each gives det D for any charge."""
        return tuple(dict.fromkeys(one.mass for one in self.species))

    @property
    def is_rooted(self) -> bool:
        """Whether any determinant has a fractional power."""
        return not all(one.is_whole for one in self.determinants)

    @property
    def is_positive(self) -> bool:
        """Whether no links can make the weight negative at imaginary μ, where det D is real."""
        gap = self.discretisation.gap
        return all(one.power % 2 == 0 or gap(one.mass) > 0 for one in self.determinants)

    @property
    def splits(self) -> tuple[str, ...]:
        """The choices of K = A + iB that fit the powers of det D, the best first."""
        return tuple(
            name
            for name in self.discretisation.splits
            if all(one.power % POWERS_IN_SPLIT[name] == 0 for one in self.determinants)
        )

    def safe_mu(self, determinant: Determinant) -> float:
        """The real |μ| below which the Hermitian part of this D(qμ) is positive on any links."""
        gap = self.discretisation.gap(determinant.mass)
        if determinant.charge:
            return gap / abs(determinant.charge)
        return math.inf if gap else 0.0

    @property
    def components(self) -> int:
        """The complex components of a quark field at one site."""
        return self.bosons.colours * self.discretisation.spins(self.dim)

    @property
    def levels(self) -> int:
        """The degree of one det D in e^{iθ}: the quarks that fill the lattice."""
        return self.bosons.colours * self.discretisation.levels(self.dim) * self.spatial_volume

    @cached_property
    def symmetry(self) -> Symmetry:
        centre = 1 if self.is_free else self.bosons.colours
        charged = [one for one in self.determinants if one.charge]
        saturation = None
        if all(one.is_whole for one in charged):
            saturation = self.levels * sum(abs(one.charge) * int(one.power) for one in charged)
        step = step_in_n([one.charge for one in self.determinants], centre)
        return Symmetry(step, centre, saturation)

    @property
    def condensates(self) -> tuple[str, ...]:
        """The names of the columns that `condensate_columns` gives."""
        named = (f"condensate_{one.name}" for one in self.species if one.name is not None)
        return ("condensate", *named)

    @property
    def field_observables(self) -> tuple[str, ...]:
        """The functions of the field that every method reports."""
        return self.bosons.observables(self.dim)

    @property
    def action_observables(self) -> tuple[str, ...]:
        """Those, and all that the field's action is made of. `[ensemble]` reports them."""
        return tuple(dict.fromkeys([*self.field_observables, *self.bosons.terms(self.shape)]))

    @property
    def observables(self) -> tuple[str, ...]:
        """The columns at fixed quark number. Unit links have no plaquette worth a column."""
        return self.condensates + (() if self.is_free else self.field_observables)

    def condensate_columns(self, traces: Sequence[Any]) -> dict[str, Any]:
        """−(p_s / V) Tr D_s⁻¹ as `condensate_NAME` for each species, and their sum `condensate`.

        `traces` holds Tr D⁻¹ = ∂ ln det D / ∂m for each determinant, as numbers or arrays.
        """
        pairs = list(zip(self.determinants, traces, strict=True))
        by_name = {
            one.name: -one.power * trace / self.volume
            for determinant, trace in pairs
            for one in determinant.species
        }
        parts = [by_name[one.name] for one in self.species]
        return dict(zip(self.condensates, [sum(parts), *parts], strict=False))

    def by_mu(self, derivatives: Sequence[Any]) -> Any:
        """The derivative of the weight's logarithm, Σ p q × that of each ln det D by its own μ.

        By μ this is N_T times the quark number. It serves derivatives by θ alike.
        """
        pairs = zip(self.determinants, derivatives, strict=True)
        return sum(one.power * one.charge * derivative for one, derivative in pairs)

    def free_energy(self, ln_z: Estimates) -> Estimates:
        """f_N = −ln(Z_N / Z_0) / V, the free energy density at fixed N in lattice units."""
        volume = self.volume
        return Estimates(
            0.0 - ln_z.value / volume, ln_z.covariance / volume**2, ln_z.systematic / volume
        )

    def describe(self) -> list[str]:
        """The parameters that matter, as the run file spells them: "beta = 5", "mass = 0.1"."""
        facts = []
        if self.couplings is not None:
            facts.append(self.bosons.describe(self.couplings.summary()))
        if self.discretisation.name != "staggered":
            facts.append(f"{self.discretisation.name.capitalize()} quarks")
        tastes = self.discretisation.tastes(self.dim)
        for one in self.species:
            if one.name is None:
                facts += [f"mass = {one.mass:g}", f"flavors = {one.power:g}"]
            else:
                charge = f" with charge {one.charge}" if one.charge != 1 else ""
                facts.append(f"{one.power * tastes:g} {one.name} of mass {one.mass:g}{charge}")
        if self.smearing is not None:
            facts.append(f"{self.smearing.steps} × stout at rho = {self.smearing.rho:g}")
        return facts
