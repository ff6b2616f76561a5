"""Metropolis steps of single sites of σ, with exact determinants.

At strong coupling det D changes sign where m + σ̄ does on one site, and trajectories almost never
cross that zero. Here σ(x) jumps by a Gaussian δ. That adds Δ = δ / 2^d to the diagonal of D on the
corners C of one cube, so with G = D⁻¹

    det D′ / det D = det(1 + Δ G_CC),    G′ = G − Δ G_{·C} (1 + Δ G_CC)⁻¹ G_{C·}.

The sites of a small box share their corners, so one solve for each corner serves them all.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from dos_petsc.lattice.decomposition import site_index
from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.system import System
from dos_petsc.solvers.dirac import DiracSolver

BOX = {1: 16, 2: 4, 3: 2, 4: 1}
"""The side of the box in each dimension, which gives it 16 to 27 corners."""
WIDTH = 1.5
"""That of δ, in units of √coupling."""


class SiteUpdates:
    """Visits each site of a box at a random place once. All calls are collective."""

    def __init__(self, system: System, prefix: str) -> None:
        self._system, shape = system, system.model.shape
        sides = [range(min(extent, BOX[len(shape)])) for extent in shape]
        self._box = np.array(list(itertools.product(*sides)))
        cubes = self._box[:, None] + np.array(list(itertools.product((0, 1), repeat=len(shape))))
        self._corners, cube = np.unique(
            (cubes % shape).reshape(-1, len(shape)), axis=0, return_inverse=True
        )
        self._cubes = cube.reshape(len(self._box), -1)
        self._solvers = [DiracSolver(one, prefix, len(self._corners)) for one in system.operators]

    def sweep(self, stream: Stream) -> tuple[int, int]:
        """The numbers of steps that were tried and accepted."""
        system, lattice, model = self._system, self._system.lattice, self._system.model
        random = stream.generator("sites")
        origin = random.integers(model.shape)
        at_sites, at_corners = (self._picking(origin + x) for x in (self._box, self._corners))
        sources = at_corners[..., None].astype(complex)
        green = lattice.sum(
            np.array([at_corners @ s.solve(sources)[..., 0].T for s in self._solvers])
        )
        sigma = lattice.sum(at_sites @ system.field.sigma)
        jumps = random.normal(0, WIDTH * math.sqrt(model.coupling), len(sigma))
        # Each site comes once, so the change of the field's own action is known beforehand.
        bars = jumps * (sigma + jumps / 2) / model.coupling - random.standard_exponential(
            len(sigma)
        )
        powers, one = np.array([d.power for d in model.determinants]), np.eye(2**model.dim)
        accepted = np.zeros(len(sigma), bool)
        for site, (cube, delta) in enumerate(zip(self._cubes, jumps / len(one), strict=True)):
            rows = delta * green[:, cube]
            block = one + rows[:, :, cube]
            accepted[site] = powers @ np.linalg.slogdet(block)[1] > bars[site]
            if accepted[site]:
                green -= green[:, :, cube] @ np.linalg.solve(block, rows)
        system.field.sigma = system.field.sigma + (accepted * jumps) @ at_sites
        return len(accepted), int(accepted.sum())

    def close(self) -> None:
        for solver in self._solvers:
            solver.close()

    def _picking(self, coordinates: NDArray[np.int64]) -> NDArray[np.float64]:
        """A row for each of these places, with a 1 at that site if this rank has it."""
        lattice = self._system.lattice
        return np.equal.outer(site_index(coordinates, lattice.shape), lattice.sites).astype(float)
