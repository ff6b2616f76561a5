"""Moves of φ along straight lines, on which S and X are quadratic and any X can be solved for.

Every move leaves exp(−S + λX), restricted to the window, invariant. A walker whose move does
not exist gets NaN, which no accept step passes. All calls that take fields are collective.
"""

import numpy as np

from dos_petsc.ffa.window import Window
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats, Point

CANDIDATES = 12


class Line:
    """The fields φ + s v, with a direction v along which X changes fast and which s leaves alone.

    The `mask` splits each complex component in two real ones, φ = Pφ + Qφ, and v = P B Qφ. As
    Qv = 0, every point of the line has the same v, so a move along it needs no Jacobian of v.
    Along it S = S₀ + 2s Re v†Aφ + s² v†Av, and X is the same with B. s has the shape (walkers,),
    or (candidates, walkers).
    """

    def __init__(self, space: FieldSpace, point: Point, mask: Fields) -> None:
        self._point = point
        image = space.images(point.phi - mask * point.phi.conj())[1]
        self._v = v = np.asarray(0.25 * (image + mask * image.conj()), dtype=complex)
        a_v, b_v = self._images = space.images(v)
        dots = space.dots((v, point.a_phi), (v, point.b_phi), (v, a_v), (v, b_v), (v, v))
        self._action_1, self._x_1 = 2 * dots[:2]
        self.action_2, self._x_2, self._norm = dots[2:]

    def x_step(self) -> Floats:
        """About how far X changes before S changes by one, as dX/ds is 2 v†v on average."""
        return np.asarray(self._norm * np.sqrt(2 / self.action_2))

    def action(self, s: Floats) -> Floats:
        return self._point.action + s * (self._action_1 + s * self.action_2)

    def x(self, s: Floats) -> Floats:
        return self._point.x + s * (self._x_1 + s * self._x_2)

    def action_rate(self, s: Floats) -> Floats:
        """dS/ds."""
        return self._action_1 + 2 * s * self.action_2

    def x_rate(self, s: Floats) -> Floats:
        """dX/ds."""
        return self._x_1 + 2 * s * self._x_2

    def solve_for(self, x: Floats) -> Floats:
        """The s at which X rises through `x`. There is at most one."""
        gap = x - self._point.x
        return np.asarray(2 * gap / (self._x_1 + np.sqrt(self._x_1**2 + 4 * self._x_2 * gap)))

    def ln_weight(self, s: Floats) -> Floats:
        """The logarithm of exp(−S) ds/dX. It is NaN where X falls, since no move leads there."""
        return -self.action(s) - np.log(self.x_rate(s))

    def point(self, s: Floats) -> Point:
        step, (a_v, b_v), start = s[:, None], self._images, self._point
        return Point(
            start.phi + step * self._v,
            start.a_phi + step * a_v,
            start.b_phi + step * b_v,
            self.action(s),
            self.x(s),
        )


def walk_line(line: Line, window: Window, step: float, random: np.random.Generator) -> Floats:
    """Nearly a heat bath of X along the line, which costs no operator. Gives the s it ends at.

    The present X and the candidates are all one symmetric step from a common centre, so picking
    among them by their weights alone is exact.
    """
    start = line.x(np.zeros_like(line.action_2))
    centre = window.walk(start, step, random)
    x = window.walk(np.tile(centre, (CANDIDATES, 1)), step, random)
    x[0] = start
    s = line.solve_for(x)
    s[0] = 0.0
    scores = line.ln_weight(s) + window.lam * x + random.gumbel(size=x.shape)
    scores[1:][np.isnan(scores[1:])] = -np.inf  # a NaN in the first row wins, and nothing moves
    return np.asarray(s[scores.argmax(axis=0), np.arange(len(start))])


def rescale(point: Point, window: Window, components: int, random: np.random.Generator) -> Point:
    """A Metropolis step in X along the line through zero. It crosses wide and distant windows.

    φ → √r φ multiplies S and X by r. For a symmetric step in X and n complex components, the ratio
    of the weights is r^{n−1} exp[(1 − r)(S − λX)].
    """
    new_x = window.walk(point.x, 2 * window.middle / np.sqrt(components), random)
    ratio = new_x / point.x
    ln_ratio = (components - 1) * np.log(ratio) + (1 - ratio) * (
        point.action - window.lam * point.x
    )
    ratio = np.where(ln_ratio > -random.standard_exponential(len(ratio)), ratio, 1.0)
    factor = np.sqrt(ratio)[:, None]
    return Point(
        factor * point.phi,
        factor * point.a_phi,
        factor * point.b_phi,
        ratio * point.action,
        ratio * point.x,
    )
