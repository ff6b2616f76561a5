"""Reversible, area-preserving integrators. They know nothing of what they move."""

from collections.abc import Callable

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


def forces_per_step(name: str) -> int:
    return len(_SCHEMES[name][1])
