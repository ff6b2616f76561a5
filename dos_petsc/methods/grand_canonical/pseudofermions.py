"""The pseudofermions φ of the grand canonical method, and what is computed from them.

A determinant of power p has p columns of φ, on which its own A and B act, or p / 2 in the paired
split. Over all columns,

    S = Σ φ† A φ,    X = Σ φ† B φ.

A *walker* is one independent copy of all columns. Free links carry many, so that one call of a
kernel serves them all; dynamic links carry one. `Fields` are shaped (walkers, columns × sites ×
components), and S and X (walkers,). All calls are collective.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import Spinors
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.model.discretisations import POWERS_IN_SPLIT
from dos_petsc.sampling.system import System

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
    """The linear algebra of `walkers` sets of pseudofermions, for the split of this name."""

    def __init__(self, system: System, split: str, walkers: int) -> None:
        self.system, self.lattice, self.walkers = system, system.lattice, walkers
        self.splits = [operator.split(split) for operator in system.operators]
        self.powers = [
            int(one.power) // POWERS_IN_SPLIT[split] for one in system.model.determinants
        ]
        """That of each det K."""
        self.sites, self.rows = self.splits[0].sites, self.splits[0].size
        self.columns = sum(self.powers)
        self.components = self.columns * self.rows
        """The complex components of one walker, on all ranks."""
        self._column_shape = (-1, len(self.sites), system.model.components)
        length = len(self.sites) * system.model.components
        ends = accumulate((power * length for power in self.powers), initial=0)
        self._blocks = [slice(*pair) for pair in pairwise(ends)]

    def spinors(self, fields: Fields) -> Spinors:
        """The same numbers, shaped (walkers × columns, sites, components)."""
        return fields.reshape(self._column_shape)

    def noise(self, stream: Stream, purpose: str) -> Fields:
        """Fields with the weight exp(−|z|²)."""
        columns = self.walkers * self.columns
        noise = self.system.operators[0].noise(stream, purpose, self.sites, columns)
        return noise.reshape(self.walkers, -1)

    def phases(self, stream: Stream, purpose: str) -> Fields:
        """Z4 noise, (±1 ± i) / √2, for each component. The walkers share it."""
        noise = self.system.operators[0].noise(stream, purpose, self.sites, self.columns, z4=True)
        return noise.reshape(1, -1)

    def dots(self, *pairs: tuple[Fields, Fields]) -> Floats:
        """Re a† b for each pair and each walker, in one reduction."""
        if self.walkers == 1:  # the same, at a third of the overhead
            local = np.array([[np.vdot(a, b).real] for a, b in pairs])
        else:
            local = np.array(
                [np.einsum("wi,wi->w", a.view(float), b.view(float)) for a, b in pairs]
            )
        return self.lattice.sum(local)

    def images(self, phi: Fields) -> tuple[Fields, Fields]:
        """A φ and B φ."""
        parts = self._apply(phi)[0]
        return parts[0], parts[1]

    def evaluate(self, phi: Fields) -> Point:
        """φ on the present links."""
        return self.evaluate_for_force(phi)[0]

    def evaluate_for_force(self, phi: Fields) -> tuple[Point, list[Spinors]]:
        """The same, with each determinant's intermediate results for `kick`."""
        parts, intermediates = self._apply(phi)
        a_phi, b_phi = parts[0], parts[1]
        forms = self.dots((phi, a_phi), (phi, b_phi))
        return Point(phi, a_phi, b_phi, forms[0], forms[1]), intermediates

    def kick(
        self, force: Momenta, phi: Fields, intermediates: Sequence[Spinors], lam: float, step: float
    ) -> None:
        """force −= step ∂(S − λX)/∂U, by the links that the quarks see."""
        for index, block in enumerate(self._blocks):
            columns = phi[:, block].reshape(self._column_shape)
            self.splits[index].kick(force, columns, intermediates[index], lam, step)

    def slope(self, point: Point) -> Floats:
        """An estimate whose mean at X = x is d ln ρ / dx, on any links and at any x.

        Integrating by parts along a field v with v·∇X = 1 gives d ln ρ / dx = ⟨div v − v·∇S⟩.
        With v ∝ φ that is the scaling identity. Here v ∝ B φ, the direction in which X grows
        fastest, which is far less noisy where x is small. With w = B φ the estimate is

            (Σ p Tr B − Re w†Aφ) / w†w − w†Bw / (w†w)².
        """
        w = point.b_phi
        norm, mixed, cubic = self.dots((w, w), (w, point.a_phi), (w, self.images(w)[1]))
        trace = sum(p * split.trace_b() for p, split in zip(self.powers, self.splits, strict=True))
        return np.asarray((trace - mixed - cubic / norm) / norm)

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

    def _apply(self, phi: Fields) -> tuple[Fields, list[Spinors]]:
        """A φ and B φ, stacked, and what `kick` needs."""
        if len(self.splits) == 1:  # the same, without a copy
            parts, intermediate = self.splits[0].apply(phi.reshape(self._column_shape))
            return parts.reshape(2, *phi.shape), [intermediate]
        pairs = zip(self.splits, self._blocks, strict=True)
        applied = [split.apply(self.spinors(phi[:, block])) for split, block in pairs]
        blocks = [parts.reshape(2, self.walkers, -1) for parts, _ in applied]
        return np.concatenate(blocks, axis=2), [intermediate for _, intermediate in applied]
