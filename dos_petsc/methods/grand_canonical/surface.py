"""The steps off the surface of constant X and back, between which a trajectory runs.

Both are along lines. With them comes the logarithm of a ratio, whose change enters the accept step.
All calls are collective.
"""

import ctypes
from ctypes import c_double, c_int32, c_void_p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.ffa.window import Window
from dos_petsc.kernels.library import address
from dos_petsc.methods.grand_canonical.dynamics import Spring
from dos_petsc.methods.grand_canonical.lines import CANDIDATES, Line, rescale, walk_line
from dos_petsc.methods.grand_canonical.loop import KernelLoop, KernelPoint, members
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats, Point
from dos_petsc.methods.grand_canonical.scales import Scales


class Departure(NamedTuple):
    """φ `on` the surface once X has moved, and `off` it, where the trajectory starts."""

    on: Fields
    off: Fields
    spring: Spring
    ln_ratio: Floats
    accepted: dict[str, NDArray[np.bool_]]
    """For each move of X, by its name."""


class Surface:
    """The steps for any number of walkers."""

    def __init__(self, space: FieldSpace) -> None:
        self._space = space

    def leave(
        self,
        point: Point,
        mask: Fields,
        window: Window | None,
        scales: Scales,
        random: np.random.Generator,
    ) -> Departure:
        """Move X within the window, if there is one, and step off the surface of that X."""
        space, accepted = self._space, {}
        if window:
            before, point = point.x, rescale(point, window, space.components, random)
            accepted["rescaling"] = point.x != before
        line = Line(space, point, mask)
        on = np.zeros(space.walkers)
        if window:
            on = walk_line(line, window, scales.x_step, random)
            point = line.point(on)
            accepted["line"] = on != 0
        spring = Spring(point.x, scales.decay_rate, scales.relative_width * scales.x_step)
        mean, deviation = _step_off(line, on, spring)
        off = on + mean + deviation * random.standard_normal(space.walkers)
        # A walker whose line falls in X runs its trajectory too, to be rejected with the NaN.
        start = line.point(np.where(np.isfinite(off), off, on))
        return Departure(point.phi, start.phi, spring, _ln_ratio(line, on, off, spring), accepted)

    def come_back(self, end: Point, mask: Fields, spring: Spring) -> tuple[Fields, Floats]:
        """φ at the X of the spring's centre, and the logarithm of its ratio."""
        line = Line(self._space, end, mask)
        back = line.solve_for(spring.centre)
        return line.point(back).phi, _ln_ratio(line, back, np.zeros_like(back), spring)


def _step_off(line: Line, on: Floats, spring: Spring) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of the Gaussian step in s from the surface X = centre.

    It is the heat bath of S + V(X) along the line, with X taken as linear in s.
    """
    x_rate = line.x_rate(on)
    variance = 1 / (2 * line.action_2 + (x_rate / spring.width) ** 2)
    return (spring.lam * x_rate - line.action_rate(on)) * variance, np.sqrt(variance)


def _ln_ratio(line: Line, on: Floats, off: Floats, spring: Spring) -> Floats:
    """ln of the density of a point and its step off, over the weight that the dynamics keeps."""
    mean, deviation = _step_off(line, on, spring)
    ln_step = -0.5 * ((off - on - mean) / deviation) ** 2 - np.log(deviation)
    return line.ln_weight(on) + ln_step + line.action(off) + spring.potential(line.x(off))


class _Surface(ctypes.Structure):
    _fields_ = (
        *members(c_void_p, "start"),
        *members(KernelPoint, "v"),
        *members(c_double, "action_1 x_1"),
        *members(c_void_p, "mask off"),
        *members(c_double, "lower upper lam"),
        *members(c_double * (2 * CANDIDATES + 4), "draws"),
        *members(c_double, "x_step ln_ratio"),
        *members(c_int32, "rescaled walked"),
    )


class KernelSurface(Surface):
    """The same steps from the same random numbers, for the walker of a `loop`: c/grand_lines.h."""

    def __init__(self, space: FieldSpace, loop: KernelLoop) -> None:
        super().__init__(space)
        self._loop = loop
        *line, self._mask, self._off = np.zeros((5, *loop.phi.shape), dtype=complex)
        self._structure = _Surface(
            v=KernelPoint(*map(address, line)), mask=address(self._mask), off=address(self._off)
        )
        self._address = ctypes.addressof(self._structure)
        self._draws = np.ctypeslib.as_array(self._structure.draws)

    def leave(
        self,
        point: Point,
        mask: Fields,
        window: Window | None,
        scales: Scales,
        random: np.random.Generator,
    ) -> Departure:
        if window is None:
            return super().leave(point, mask, window, scales, random)
        loop, surface, draws = self._loop, self._structure, self._draws
        draws[0], draws[1] = random.standard_normal(), random.standard_exponential()
        draws[2 : 3 + CANDIDATES] = random.standard_normal(1 + CANDIDATES)
        draws[3 + CANDIDATES : -1] = random.gumbel(size=CANDIDATES)
        draws[-1] = random.standard_normal()
        surface.lower, surface.upper, surface.lam = window.lower, window.upper, window.lam
        self._mask[...], surface.x_step = mask, scales.x_step
        lam, width = scales.decay_rate, scales.relative_width * scales.x_step
        loop.c.dos_grand_leave(loop.load(point.phi, np.nan, lam, width), self._address)
        return Departure(
            loop.phi.copy(),
            self._off.copy(),
            Spring(np.array([loop.structure.centre]), lam, width),
            np.array([surface.ln_ratio]),
            {"rescaling": np.array([surface.rescaled > 0]), "line": np.array([surface.walked > 0])},
        )

    def come_back(self, end: Point, mask: Fields, spring: Spring) -> tuple[Fields, Floats]:
        loop, self._mask[...] = self._loop, mask
        grand = loop.load(end.phi, spring.centre[0], spring.lam, spring.width)
        loop.c.dos_grand_return(grand, self._address)
        return loop.phi.copy(), np.array([self._structure.ln_ratio])
