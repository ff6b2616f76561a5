"""An exact Metropolis move between the centre sectors at real μ, which keeps X.

The proposal conjugates all links and multiplies the temporal links of one time slice by one of
the three centre elements. That keeps the gauge action, commutes with smearing and is its own
inverse. The old φ would not suit the new links, so it is integrated out and drawn afresh.

For each determinant s, with B v_j = b_j A v_j and v_j† A v_k = δ_jk, write φ = Σ c_j v_j, and let
g_j be |c_j|² summed over its p_s columns. Over all determinants S = Σ g_j and X = Σ b_j g_j, and
at X = x the links have the weight

    e^{−S_G} Π_s [det A Π_j (1 + b_j²)]^{p_s} ρ_U(x),

where ρ_U is the density of X when the g_j are independent and follow gamma laws of shape p_s.
ρ_U(x) is estimated without bias from candidates for g, among which the present one counts on the
present links. The accept step is then exact for any number of candidates (C. Andrieu and
G. O. Roberts, Ann. Statist. 37 (2009) 697).
"""

import cmath
import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg, optimize, special

from dos_petsc.fields.su3.edits import transform
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats, Point
from dos_petsc.runner.chain import Arrays
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import count

CANDIDATES = 64
CHEAP_ROWS = 100  # of K: up to here two dense eigenproblems cost less than a trajectory
FREQUENT_CROSSINGS = 0.1  # for each trajectory: from here on the move is needed less
RAREST = 20  # the most updates between attempts that frequent crossings lead to
MOST_ROWS = 1000  # beyond, they take too much time and memory, and there is no move


class GrandCentreMove:
    """Changes the links and the one walker's φ. Its option is `-centre_every N`. Collective.

    If it `learns`, it is tried less often the more often trajectories change the sector by
    themselves, as counted during the warm-up.
    """

    def __init__(self, space: FieldSpace, learns: bool = False) -> None:
        self._space, self._lattice = space, space.lattice
        self._columns = list(pairwise(accumulate(space.powers, initial=0)))
        # Where this rank's sites stand among those of all ranks.
        self._positions = np.searchsorted(self._lattice.gather(space.sites), space.sites)
        self._spacing = count("centre_every", math.ceil((space.rows / CHEAP_ROWS) ** 2))
        self._learns = learns and not PETSc.Options().hasName("centre_every")
        self._crossings = 0.0  # the share of trajectories that ended in another sector
        self._sector = (-1, 0)  # a version of the links, and their sector

    def is_due(self, step: int) -> bool:
        needed = min(1 + int((self._crossings / FREQUENT_CROSSINGS) ** 2), RAREST)
        return self._space.rows <= MOST_ROWS and step % max(self._spacing, needed) == 0

    def sector(self) -> int | None:
        """That of the Polyakov loop, or None if the move does not learn from it."""
        if not self._learns:
            return None
        field = self._space.system.field
        if self._sector[0] != field.version:
            angle = cmath.phase(field.polyakov_loop())
            self._sector = field.version, round(angle * 1.5 / math.pi) % 3
        return self._sector[1]

    def learn(self, before: int, gain: float) -> None:
        """Take in a trajectory that began in this sector, and has been accepted or rejected."""
        self._crossings += gain * ((self.sector() != before) - self._crossings)

    def state(self) -> Arrays:
        return {"crossings": np.array([self._crossings])} if self._crossings else {}

    def restore(self, state: Arrays) -> None:
        self._crossings = float(state.get("crossings", [0.0])[0]) if self._learns else 0.0

    def attempt(self, point: Point, hold_x: bool, stream: Stream) -> Point | None:
        """The new φ on the reflected links, or None if the links stay as they are."""
        space, lattice, field = self._space, self._lattice, self._space.system.field
        random = stream.generator("centre")
        phi = lattice.gather(space.spinors(point.phi).swapaxes(0, 1)).swapaxes(0, 1)
        links, before = field.snapshot(), [split.dense() for split in space.splits]
        transform(field, cmath.exp(2j * math.pi / 3 * random.integers(3)), conjugate=True)
        after, new_phi = [split.dense() for split in space.splits], None
        # One rank decides, so that no rounding can set the ranks apart.
        if lattice.comm.rank == 0:
            x = float(point.x[0]) if hold_x else None
            blocks = [phi.reshape(space.columns, -1)[first:end] for first, end in self._columns]
            new_phi = _metropolis(before, after, blocks, x, random)
        new_phi = lattice.comm.bcast(new_phi)
        if new_phi is None:
            field.revert(links)
            return None
        own = new_phi.reshape(phi.shape)[:, self._positions]
        return space.evaluate(np.ascontiguousarray(own).reshape(1, -1))


def _metropolis(
    before: Sequence[Fields],
    after: Sequence[Fields],
    phi: Sequence[Fields],
    x: float | None,
    random: np.random.Generator,
) -> Fields | None:
    """The new φ, shaped (columns, rows), if the move is accepted. X is free if `x` is None.

    For each determinant, `before` and `after` hold A and B, and `phi` is shaped (power, rows).
    """
    powers = np.array([len(block) for block in phi], dtype=float)
    try:
        (old_b, old_v), (new_b, new_v) = _modes(before), _modes(after)
    except linalg.LinAlgError:  # A is not positive definite there, so φ has no weight
        return None
    if x is None:
        ln_ratio, g = 0.0, None
    elif new_b.max() <= 0:  # X > 0 cannot be reached there
        return None
    else:
        old_c = [
            block @ a.T @ v.conj() for block, (a, _), v in zip(phi, before, old_v, strict=True)
        ]
        present = np.array([np.sum(np.abs(c) ** 2, axis=0) for c in old_c])
        old_weights, _ = _candidates(old_b, x, powers, random, present)
        new_weights, candidates = _candidates(new_b, x, powers, random)
        ln_ratio = np.logaddexp.reduce(new_weights) - np.logaddexp.reduce(old_weights)
        g = candidates[np.argmax(new_weights + random.gumbel(size=CANDIDATES))]
    ln_ratio += _ln_weight(after, new_b, powers) - _ln_weight(before, old_b, powers)
    if not ln_ratio > -random.standard_exponential():
        return None
    blocks = []
    for index, ((a, _), v) in enumerate(zip(after, new_v, strict=True)):
        # Noise that is drawn on the sites makes φ independent of the phases of the eigenvectors.
        noise = random.normal(0, math.sqrt(0.5), (len(phi[index]), 2 * len(a))).view(complex)
        c = noise @ np.linalg.cholesky(a).T @ v.conj()
        if g is not None:
            c *= np.sqrt(g[index]) / np.linalg.norm(c, axis=0)
        blocks.append(c @ v.T)
    return np.concatenate(blocks)


def _modes(parts: Sequence[Fields]) -> tuple[Floats, list[Fields]]:
    """The b of B v = b A v, shaped (determinants, rows), and each determinant's v as columns."""
    solved = [linalg.eigh(b, a) for a, b in parts]
    return np.array([values for values, _ in solved]), [vectors for _, vectors in solved]


def _ln_weight(parts: Sequence[Fields], b: Floats, powers: Floats) -> float:
    """Σ p ln(det(K K†) / det A) = Σ p [ln det A + Σ_j ln(1 + b_j²)]."""
    ln_det_a = np.array([np.linalg.slogdet(a)[1] for a, _ in parts])
    return float(powers @ (ln_det_a + np.log1p(b**2).sum(axis=1)))


def _candidates(
    b: Floats, x: float, powers: Floats, random: np.random.Generator, present: Floats | None = None
) -> tuple[Floats, Floats]:
    """The logarithms of weights whose mean is ρ_U(x), and their sets of g, which have X = x.

    The g are shaped (CANDIDATES, determinants, rows). They are drawn with the extra weight e^{tX}
    that makes x typical, but for the one g_j that moves X most, which is solved for.
    """
    t = _saddle_point(b, x, powers)
    scale = 1 / (1 - t * b)
    rate, rows = (b * scale).ravel(), b.shape[1]
    draws = np.hstack([random.standard_gamma(power, (CANDIDATES, rows)) for power in powers])
    solved = np.argmax(np.abs(rate))
    draws[:, solved] += (x - draws @ rate) / rate[solved]
    if present is not None:
        draws[0] = (present / scale).ravel()
    last, shape = draws[:, solved], powers[solved // rows]
    ln_gamma = np.where(last > 0, special.xlogy(shape - 1, np.abs(last)) - last, -np.inf)
    # Γ(p) does not cancel: the two fields may solve for modes of different determinants.
    ln_norm = math.lgamma(shape) + np.log(np.abs(rate[solved]))
    common = powers @ np.log(scale).sum(axis=1) - t * x - ln_norm
    return ln_gamma + common, draws.reshape(-1, *b.shape) * scale


def _saddle_point(b: Floats, x: float, powers: Floats) -> float:
    """The t at which the mean of X, Σ p b / (1 − t b), is x > 0. Any t would be exact."""

    def excess(t: float) -> float:
        return float(powers @ (b / (1 - t * b)).sum(axis=1) - x)

    inside = 1 - 1e-9  # of the poles at t = 1 / b
    lowest = -inside / max(-b.min(), x / (2 * powers.sum() * b.shape[1]))
    highest = inside / b.max()
    if not excess(lowest) < 0 < excess(highest):
        return 0.0
    return float(optimize.brentq(excess, lowest, highest, rtol=1e-6, disp=False))
