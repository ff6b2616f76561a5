"""The pseudofermions φ of the grand canonical method, and what is computed from them.

An array of fields has one row for each walker: an independent copy of the φ of all flavours.
Free links carry many walkers, so that one call of a kernel serves them all; dynamic links carry
one. S = φ† A φ and X = φ† B φ are summed over flavours. All calls are collective.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.staggered.split import Split
from dos_petsc.lattice.random import Stream

Fields = NDArray[np.complex128]
Floats = NDArray[np.float64]


class Point(NamedTuple):
    """φ with its images under A and B, on the links that it was evaluated on."""

    phi: Fields
    a_phi: Fields
    b_phi: Fields
    action: Floats
    x: Floats


class FieldSpace:
    """The linear algebra of `walkers` sets of pseudofermions."""

    def __init__(self, split: Split, flavors: int, walkers: int) -> None:
        self.split, self.flavors, self.walkers = split, flavors, walkers
        self.components = flavors * split.size
        """The complex components of one walker, on all ranks."""

    def spinors(self, fields: Fields) -> Fields:
        """The view that operators take, with a column for each walker and flavour."""
        return fields.reshape(self.walkers * self.flavors, -1, 3)

    def noise(self, stream: Stream, purpose: str) -> Fields:
        """Fields with the weight exp(−|z|²)."""
        columns = self.walkers * self.flavors
        return stream.spinors(purpose, self.split.sites, columns).reshape(self.walkers, -1)

    def phases(self, stream: Stream, purpose: str) -> Fields:
        """A random fourth root of one for each component. The walkers share them."""
        return stream.phases(purpose, self.split.sites, self.flavors).reshape(1, -1)

    def dots(self, *pairs: tuple[Fields, Fields]) -> Floats:
        """Re a† b for each pair and each walker, in one reduction."""
        if self.walkers == 1:  # the same, at a third of the overhead
            local = np.array([[np.vdot(a, b).real] for a, b in pairs])
        else:
            local = np.array(
                [np.einsum("wi,wi->w", a.view(float), b.view(float)) for a, b in pairs]
            )
        return self.split.lattice.sum(local)

    def images(self, phi: Fields) -> tuple[Fields, Fields]:
        """A φ and B φ."""
        parts = self.split.apply(self.spinors(phi))[0].reshape(2, *phi.shape)
        return parts[0], parts[1]

    def evaluate(self, phi: Fields) -> Point:
        """φ on the present links."""
        return self.evaluate_for_force(phi)[0]

    def evaluate_for_force(self, phi: Fields) -> tuple[Point, Fields]:
        """The same, with the `halves` that `Split.kick` takes."""
        parts, halves = self.split.apply(self.spinors(phi))
        parts = parts.reshape(2, *phi.shape)
        a_phi, b_phi = parts[0], parts[1]
        forms = self.dots((phi, a_phi), (phi, b_phi))
        return Point(phi, a_phi, b_phi, forms[0], forms[1]), halves

    def slope(self, point: Point) -> Floats:
        """An estimate whose mean at X = x is d ln ρ / dx, on any links and at any x.

        Integrating by parts along a field v with v·∇X = 1 gives d ln ρ / dx = ⟨div v − v·∇S⟩.
        With v ∝ φ that is the scaling identity. Here v ∝ B φ, the direction in which X grows
        fastest, which is far less noisy where x is small.
        """
        w = point.b_phi
        norm, mixed, cubic = self.dots((w, w), (w, point.a_phi), (w, self.images(w)[1]))
        return np.asarray((self.flavors * self.split.trace_b() - mixed - cubic / norm) / norm)

    def pushed(self, point: Point, goal: float, tolerance: float) -> Point:
        """φ carried uphill or downhill in X to `goal`. Walkers that cannot get there stay.

        This preserves no distribution, and serves to bring a new chain to its interval.
        """
        moved = point
        for _ in range(50):
            norm, size = self.dots((moved.b_phi, moved.b_phi), (moved.phi, moved.phi))
            longest = 0.3 * np.sqrt(size / norm)
            step = np.nan_to_num(np.clip((goal - moved.x) / (2 * norm), -longest, longest))
            moved = self.evaluate(moved.phi + step[:, None] * moved.b_phi)
            arrived = np.abs(moved.x - goal) < tolerance
            if arrived.all():
                break
        return self.evaluate(np.where(arrived[:, None], moved.phi, point.phi))
