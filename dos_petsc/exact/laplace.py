"""The density of X from its generating function: ρ(x) = ∫ dz e^{−zx} ⟨e^{zX}⟩ / 2πi.

`ln_generator` is z ↦ ln ⟨e^{zX}⟩. Its singularities lie on the real axis, at |z| ≥ 1 / `largest`.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

Generator = Callable[[complex], complex]

LN_TAIL = -9.0  # where the table ends if the run file leaves x_max open
RAY = np.exp(1.25j)  # leans to the right, so that e^{−zx} decays instead of only oscillating
RAY_STEP = 0.125


def ln_density(ln_generator: Generator, largest: float, x: float) -> float:
    """ln ρ(x) for x ≥ 0, along a ray from the saddle point, where nothing cancels.

    The rule is the double exponential one of Takahasi and Mori, Publ. RIMS 9 (1974) 721: the
    trapezoid rule in u, with the distance from the saddle point proportional to exp(u − e^{−u}).
    """
    saddle, height = _saddle(ln_generator, largest, x)
    total = 0j
    for u in np.arange(-3, 30, RAY_STEP):
        step = RAY * np.exp(u - np.exp(-u)) * (1 / largest - saddle) / 300
        term = step * np.exp(ln_generator(saddle + step) - (saddle + step) * x - height)
        total += term * (1 + np.exp(-u))
        if abs(term) < 1e-11 * abs(total):
            break
    return float(height + np.log(total.imag * RAY_STEP / np.pi))


def end_of_range(ln_generator: Generator, largest: float) -> float:
    """A round x at which Chernoff's bound P(X > x) ≤ min_z ⟨e^{z (X − x)}⟩ is about e^LN_TAIL."""
    x = largest
    while _saddle(ln_generator, largest, x)[1] > LN_TAIL:
        x *= 1.3
    return float(f"{x:.2g}")


def _saddle(ln_generator: Generator, largest: float, x: float) -> tuple[float, float]:
    """The real z at which ln ⟨e^{z (X − x)}⟩ is least, and that value."""
    # Closer to the first pole than this, the grid of eigenphases would not resolve it.
    end = (1 - 1 / (50 + 4 * x / largest)) / largest
    found = optimize.minimize_scalar(
        lambda t: ln_generator(t * end).real - t * end * x, bounds=(0, 1), method="bounded"
    )
    return found.x * end, found.fun
