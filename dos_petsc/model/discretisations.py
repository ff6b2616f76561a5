"""What the analysis must know of each kind of lattice fermion. Operators are in `fermions`."""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Discretisation:
    """The first three functions take the number of dimensions."""

    name: str
    tastes: Callable[[int], int]
    """The continuum flavours that one power of det D describes."""
    spins: Callable[[int], int]
    """The components of a quark field at one site, for each colour."""
    levels: Callable[[int], int]
    """The quarks of one colour that fit on a spatial site, for one power of det D."""
    gap: Callable[[float], float]
    """Of the mass: the |Re μ| below which the Hermitian part of D is positive on any links.

    So det D has no zero there. It is the energy of a free quark at rest, or zero if no μ is safe.
    """
    gap_text: str
    """For messages: the function of μ that is below the mass within the `gap`."""
    splits: tuple[str, ...]
    """The choices of K in det D = det(A + iB). The first that fits the powers is the default."""
    has_kappa: bool = False
    """Whether the diagonal of D is m + d = 1 / 2κ, so that the mass may be negative."""
    feels_mass_when_full: bool = False
    """Whether Z_N depends on the mass at saturation, where the quarks cannot move."""
    has_recurrence: bool = False
    """Whether Dψ = 0 gives each time slice from those before it by sparse steps."""
    hermitian_on_two_slices: bool = False
    """Whether, on unit links with N_T = 2, each K but D itself holds only cosh μ, and B is zero."""


DISCRETISATIONS = {
    # The Hermitian part of the hops is that of the two in time, of norm sinh|μ| at most.
    "staggered": Discretisation(
        "staggered",
        tastes=lambda dim: 2 ** (dim // 2),
        spins=lambda _: 1,
        levels=lambda _: 1,
        gap=lambda mass: math.asinh(abs(mass)),
        gap_text="sinh|{}|",
        splits=("even-odd", "direct"),
        has_recurrence=True,
        hermitian_on_two_slices=True,
    ),
    # The two hops along a direction add up to a unitary matrix, times e^|μ| at most in time.
    "wilson": Discretisation(
        "wilson",
        tastes=lambda _: 1,
        spins=lambda dim: 2 if dim <= 2 else 4,
        levels=lambda dim: 1 if dim <= 2 else 2,
        gap=lambda mass: math.log1p(max(mass, 0.0)),
        gap_text="exp|{}| - 1",
        splits=("paired", "direct"),
        has_kappa=True,
        feels_mass_when_full=True,
    ),
}

POWERS_IN_SPLIT = {"direct": 1, "even-odd": 1, "paired": 2}
"""The power of det D that det K is, by the name of the split."""
