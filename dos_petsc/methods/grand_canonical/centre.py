"""An exact Metropolis move between the centre sectors at real μ, which keeps X.

The proposal conjugates all links and multiplies the temporal links of one time slice by one of
the three centre elements. That keeps the gauge action and is its own inverse. The old φ would not
suit the new links, so it is integrated out and drawn afresh.

With B v_j = b_j A v_j and v_j† A v_k = δ_jk, write φ = Σ c_j v_j, and let g_j be |c_j|² summed over
the f flavours. Then S = Σ g_j and X = Σ b_j g_j, and at X = x the links have the weight

    e^{−S_G} [det A Π_j (1 + b_j²)]^f ρ_U(x),

where ρ_U is the density of X when the g_j are independent and follow the gamma law of shape f.
ρ_U(x) is estimated without bias from candidates for g, among which the present one counts on the
present links. The accept step is then exact for any number of candidates (C. Andrieu and
G. O. Roberts, Ann. Statist. 37 (2009) 697).
"""

import cmath
import math

import numpy as np
from scipy import linalg, optimize, special

from dos_petsc.fields.su3.edits import transform
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats, Point
from dos_petsc.runtime.settings import count

CANDIDATES = 64
CHEAP_ROWS = 100  # of K: up to here two dense eigenproblems cost less than a trajectory
MOST_ROWS = 1000  # beyond, they take too much time and memory, and there is no move


class GrandCentreMove:
    """Changes the links and the one walker's φ. Its option is `-centre_every N`. Collective."""

    def __init__(self, space: FieldSpace) -> None:
        self._space, self._lattice = space, space.split.lattice
        self._spacing = count("centre_every", math.ceil((space.split.size / CHEAP_ROWS) ** 2))

    def is_due(self, step: int) -> bool:
        return self._space.split.size <= MOST_ROWS and step % self._spacing == 0

    def attempt(self, point: Point, hold_x: bool, stream: Stream) -> Point | None:
        """The new φ on the reflected links, or None if the links stay as they are."""
        space, lattice, field = self._space, self._lattice, self._space.split.dirac.field
        random = stream.generator("centre")
        phi = lattice.gather(space.spinors(point.phi).swapaxes(0, 1)).swapaxes(0, 1)
        links, before = field.snapshot(), space.split.dense()
        transform(field, cmath.exp(2j * math.pi / 3 * random.integers(3)), conjugate=True)
        after, new_phi = space.split.dense(), None
        # One rank decides, so that no rounding can set the ranks apart.
        if lattice.comm.rank == 0:
            x = float(point.x[0]) if hold_x else None
            new_phi = _metropolis(before, after, phi.reshape(space.flavors, -1), x, random)
        new_phi = lattice.comm.bcast(new_phi)
        if new_phi is None:
            field.revert(links)
            return None
        own = new_phi.reshape(space.flavors, -1, 3)[:, space.split.positions]
        return space.evaluate(np.ascontiguousarray(own).reshape(1, -1))


def _metropolis(
    before: Fields, after: Fields, phi: Fields, x: float | None, random: np.random.Generator
) -> Fields | None:
    """The new φ, shaped (flavours, rows), if the move from one pair of A and B is accepted."""
    flavors = len(phi)
    try:
        (old_b, old_v), (new_b, new_v) = (linalg.eigh(b, a) for a, b in (before, after))
    except linalg.LinAlgError:  # A is not positive definite there, so φ has no weight
        return None
    if x is None:
        ln_ratio, g = 0.0, None
    elif new_b[-1] <= 0:  # X > 0 cannot be reached there
        return None
    else:
        present = np.sum(np.abs(phi @ before[0].T @ old_v.conj()) ** 2, axis=0)
        old_weights, _ = _candidates(old_b, x, flavors, random, present)
        new_weights, candidates = _candidates(new_b, x, flavors, random)
        ln_ratio = np.logaddexp.reduce(new_weights) - np.logaddexp.reduce(old_weights)
        g = candidates[np.argmax(new_weights + random.gumbel(size=CANDIDATES))]
    ln_ratio += flavors * (_ln_weight(after[0], new_b) - _ln_weight(before[0], old_b))
    if not ln_ratio > -random.standard_exponential():
        return None
    # Noise that is drawn on the sites makes φ independent of the phases of the eigenvectors.
    noise = random.normal(0, math.sqrt(0.5), (flavors, 2 * len(new_b))).view(complex)
    c = noise @ np.linalg.cholesky(after[0]).T @ new_v.conj()
    if g is not None:
        c *= np.sqrt(g) / np.linalg.norm(c, axis=0)
    return np.asarray(c @ new_v.T)


def _ln_weight(a: Fields, b: Floats) -> float:
    """ln(det(K K†) / det A)."""
    return float(np.linalg.slogdet(a)[1] + np.log1p(b**2).sum())


def _candidates(
    b: Floats, x: float, flavors: int, random: np.random.Generator, present: Floats | None = None
) -> tuple[Floats, Floats]:
    """Sets of g with X = x, after the logarithms of weights whose mean is Γ(f) ρ_U(x).

    They are drawn with the extra weight e^{tX} that makes x typical, but for the one g_j that
    moves X most, which is solved for.
    """
    tilt = _tilt(b, x, flavors)
    scale = 1 / (1 - tilt * b)
    rate = b * scale
    draws = random.standard_gamma(flavors, (CANDIDATES, len(b)))
    solved = np.argmax(np.abs(rate))
    draws[:, solved] += (x - draws @ rate) / rate[solved]
    if present is not None:
        draws[0] = present / scale
    last = draws[:, solved]
    ln_gamma = np.where(last > 0, special.xlogy(flavors - 1, np.abs(last)) - last, -np.inf)
    common = flavors * np.log(scale).sum() - tilt * x - np.log(np.abs(rate[solved]))
    return ln_gamma + common, draws * scale


def _tilt(b: Floats, x: float, flavors: int) -> float:
    """The t at which the mean of X, f Σ b / (1 − t b), is x > 0. Any t would be exact."""

    def excess(t: float) -> float:
        return float(flavors * (b / (1 - t * b)).sum() - x)

    inside = 1 - 1e-9  # of the poles at t = 1 / b
    lowest, highest = -inside / max(-b[0], x / (2 * flavors * len(b))), inside / b[-1]
    if not excess(lowest) < 0 < excess(highest):
        return 0.0
    return float(optimize.brentq(excess, lowest, highest, rtol=1e-6, disp=False))
