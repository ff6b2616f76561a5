"""A quiet estimate of d ln ρ / dx, for lattices on which A and B are small dense matrices.

It integrates by parts as `FieldSpace.slope` does, along v = M φ with M = (A − kB)⁻¹ B. Then
Re v†Aφ = X + k q with q = Re v†Bφ, and at X = x the mean of

    (Σ p Tr M − X) / q − Re v†Bv / q² − k

is the slope, for any k that leaves A − kB positive. Near k = −d ln ρ / dx nearly all the noise of φ
cancels. What is left is that of Tr M from one field of links to the next. Collective.
"""

import numpy as np
from scipy.linalg import lapack

from dos_petsc.io.runfile import Run
from dos_petsc.methods.grand_canonical.pseudofermions import FieldSpace, Floats, Point

MOST_ROWS = 100  # of K: beyond, the factorisation costs more than a trajectory
SHARES = (1.0, 0.5, 0.25, 0.0)  # of k, tried in turn


def has_dense_slope(run: Run) -> bool:
    """Free links keep the plain estimate, whose noise their many walkers average."""
    model, halved = run.model, run.grand_canonical and run.grand_canonical.split == "even-odd"
    rows = model.components * model.volume // (2 if halved else 1)
    return run.hmc.algorithm > 1 and model.is_dynamic and rows <= MOST_ROWS


def dense_slope(space: FieldSpace, point: Point, k: float) -> Floats:
    """For one walker."""
    parts = [split.dense() for split in space.splits]
    for share in SHARES:
        solved = [lapack.zposv(a - share * k * b, b)[1:] for a, b in parts]
        if not any(failed for _, failed in solved):
            break
    else:
        return space.slope(point)
    phi = space.lattice.gather(space.spinors(point.phi).swapaxes(0, 1))
    phi = phi.swapaxes(0, 1).reshape(space.columns, -1)
    trace, q, cubic, first = 0.0, 0.0, 0.0, 0
    for power, (_, b), (m, _) in zip(space.powers, parts, solved, strict=True):
        block = phi[first : first + power]
        v = block @ m.T
        b_v = v @ b.T
        trace += power * m.trace().real
        q += np.vdot(block, b_v).real
        cubic += np.vdot(v, b_v).real
        first += power
    return np.asarray((trace - point.x - cubic / q) / q - share * k)
