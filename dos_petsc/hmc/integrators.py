"""Reversible, area-preserving integrators. They know nothing of what they move."""

from collections.abc import Callable, Sequence
from functools import partial

# Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272: the schemes of least error with
# two and with five forces a step.
_SECOND = 0.1931833275037836
_KICKS_4 = (0.08398315262876693, 0.6822365335719091)
_DRIFTS_4 = (0.2539785108410595, -0.03230286765269967)
_HALF_4 = (*_KICKS_4, 0.5 - sum(_KICKS_4))

_SCHEMES = {  # the shares of one step's kicks, and of the drifts between them
    "leapfrog": ((0.5, 0.5), (1.0,)),
    "omelyan2": ((_SECOND, 1 - 2 * _SECOND, _SECOND), (0.5, 0.5)),
    "omelyan4": (
        (*_HALF_4, *reversed(_HALF_4)),
        (*_DRIFTS_4, 1 - 2 * sum(_DRIFTS_4), *reversed(_DRIFTS_4)),
    ),
}


def integrate(
    name: str,
    steps: int,
    length: float,
    kick: Callable[[float], object],
    drift: Callable[[float], object],
) -> None:
    """One trajectory, which begins and ends with a kick. Kicks that meet are merged."""
    kicks, drifts = _SCHEMES[name]
    size = length / steps
    carried = 0.0
    for _ in range(steps):
        for kick_share, drift_share in zip(kicks, drifts, strict=False):
            kick((carried + kick_share) * size)
            drift(drift_share * size)
            carried = 0.0
        carried = kicks[-1]
    kick(carried * size)


def integrate_nested(
    name: str,
    steps: Sequence[int],
    length: float,
    kick: Callable[[int, float], object],
    drift: Callable[[float], object],
    term: int = 0,
) -> None:
    """A trajectory whose terms have their own time scales, the coarsest first.

    Each drift of one term is a short trajectory of the next, in that term's number of `steps`:
    Sexton and Weingarten, Nucl. Phys. B380 (1992) 665. A term with no steps shares the scale of
    the one before it. `kick` is given the term, and its calls come in a symmetric order.
    """
    finer = next((later for later in range(term + 1, len(steps)) if steps[later]), len(steps))

    def kick_from(first: int, step: float) -> None:
        if first + 1 < finer:
            kick_from(first + 1, step / 2)
        kick(first, step)
        if first + 1 < finer:
            kick_from(first + 1, step / 2)

    def finer_trajectory(step: float) -> None:
        integrate_nested(name, steps, step, kick, drift, finer)

    move = finer_trajectory if finer < len(steps) else drift
    integrate(name, steps[term], length, partial(kick_from, term), move)


def total_steps(name: str, steps: Sequence[int]) -> list[int]:
    """The steps of each term of `integrate_nested` in the whole trajectory."""
    totals = [steps[0]]
    for inner in steps[1:]:
        totals.append(totals[-1] * (inner * forces_per_step(name) or 1))
    return totals


def order(name: str) -> int:
    """The power of the step size in ΔH."""
    return 4 if name == "omelyan4" else 2


def forces_per_step(name: str) -> int:
    return len(_SCHEMES[name][1])
