"""Reversible, area-preserving integrators. They know nothing of what they move."""

from collections.abc import Callable, Sequence
from functools import partial

FORCE_GRADIENT = "force-gradient"
"""Kicks by the force at a displaced field, in place of second derivatives of the action: Yin and
Mawhinney, arXiv:1111.5059. It is of fourth order, with three forces a step."""
_REACH = 1 / 24
"""The displacement is the force times this and the square of the step size."""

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
    FORCE_GRADIENT: ((1 / 6, 2 / 3, 1 / 6), (0.5, 0.5)),
}


def integrate(
    name: str,
    steps: int,
    length: float,
    kick: Callable[[float], object],
    drift: Callable[[float], object],
    displaced_kick: Callable[[float, float], object] | None = None,
) -> None:
    """One trajectory, which begins and ends with a kick. Kicks that meet are merged.

    `displaced_kick(step, reach)` kicks by the force at the field that lies `reach` times the force
    away. Only FORCE_GRADIENT needs it.
    """
    kicks, drifts = _SCHEMES[name]
    size = length / steps
    carried = 0.0
    for _ in range(steps):
        for place, (kick_share, drift_share) in enumerate(zip(kicks, drifts, strict=False)):
            if name == FORCE_GRADIENT and place == 1:
                assert displaced_kick
                displaced_kick(kick_share * size, _REACH * size**2)
            else:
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
    displaced_kick: Callable[[range, float, float], object] | None = None,
    term: int = 0,
) -> None:
    """A trajectory whose terms have their own time scales, the coarsest first.

    Each drift of one term is a short trajectory of the next, in that term's number of `steps`:
    Sexton and Weingarten, Nucl. Phys. B380 (1992) 665. A term with no steps shares the scale of
    the one before it. `kick` is given the term, and its calls come in a symmetric order.
    `displaced_kick` is given all terms of one scale, which must displace the field together.
    """
    finer = next((later for later in range(term + 1, len(steps)) if steps[later]), len(steps))

    def kick_from(first: int, step: float) -> None:
        if first + 1 < finer:
            kick_from(first + 1, step / 2)
        kick(first, step)
        if first + 1 < finer:
            kick_from(first + 1, step / 2)

    def finer_trajectory(step: float) -> None:
        integrate_nested(name, steps, step, kick, drift, displaced_kick, finer)

    move = finer_trajectory if finer < len(steps) else drift
    displaced = partial(displaced_kick, range(term, finer)) if displaced_kick else None
    integrate(name, steps[term], length, partial(kick_from, term), move, displaced)


def total_steps(name: str, steps: Sequence[int]) -> list[int]:
    """The steps of each term of `integrate_nested` in the whole trajectory."""
    totals = [steps[0]]
    for inner in steps[1:]:
        totals.append(totals[-1] * (inner * drifts_per_step(name) or 1))
    return totals


def order(name: str) -> int:
    """The power of the step size in ΔH."""
    return 4 if name in ("omelyan4", FORCE_GRADIENT) else 2


def drifts_per_step(name: str) -> int:
    return len(_SCHEMES[name][1])


def forces_per_step(name: str) -> int:
    return drifts_per_step(name) + (name == FORCE_GRADIENT)
