"""The sign s of the weight, which Wilson quarks of negative mass can give it at an odd power.

HMC samples the modulus, and chains record s as the series `det_sign`. The true means are then
⟨s J⟩ / ⟨s⟩, and the true density is ρ(θ) ⟨s⟩_θ.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.io.store import ChainSamples
from dos_petsc.stats import resolution

SERIES = "det_sign"
INSERTION = "sign of the weight"
"""Its name among the observables, which no user's can have."""


def any_negative(chains: Sequence[ChainSamples]) -> bool:
    return any(np.any(chain.series.get(SERIES, 1) < 0) for chain in chains)


def times_sign(chains: Sequence[ChainSamples], keys: Iterable[str]) -> list[ChainSamples]:
    """The chains with s J in place of each of these series J."""
    scaled = set(keys) - {SERIES}
    return [
        replace(
            chain,
            series={
                key: chain.series[SERIES] * values if key in scaled else values
                for key, values in chain.series.items()
            },
        )
        for chain in chains
    ]


def reweighted(
    series: Sequence[NDArray[Any]], signs: Sequence[NDArray[Any]]
) -> list[NDArray[np.float64]]:
    """Series whose mean is r = ⟨s J⟩ / ⟨s⟩, and which have its error: r + s (J − r) / ⟨s⟩."""
    every_sign = np.concatenate(signs)
    average = every_sign.mean() or 1.0  # at zero, nothing is resolved anyway
    ratio = (every_sign * np.concatenate(series)).mean() / average
    return [ratio + s * (values - ratio) / average for values, s in zip(series, signs, strict=True)]


def warning(chains: Sequence[ChainSamples]) -> str:
    """How often the weight was negative, and whether the chains moved between its signs."""
    signs = [chain.series[SERIES] for chain in chains if SERIES in chain.series]
    negative, count = sum(np.count_nonzero(s < 0) for s in signs), sum(map(len, signs))
    changes = sum(np.count_nonzero(np.diff(s)) for s in signs)
    text = f"The determinant is negative on {negative} of {count} configurations"
    if resolution.has_enough_visits(changes):
        return f"{text}. The results carry that sign."
    return (
        f"{text}. The results carry that sign, but it changed only {changes} times, so their "
        "errors may be too small. Run longer, or raise the mass."
    )
