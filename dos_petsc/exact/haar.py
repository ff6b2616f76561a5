"""Averages over SU(3) of a product of one function for each eigenphase α, in doubles.

Functions are given at α = 2πj / n, for j = 0 … n − 1. A single point stands for unit links.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dos_petsc.exact.partition_function import Complexes


def ln_average(ln_factor: NDArray[Any]) -> complex:
    """ln ⟨f(α₁) f(α₂) f(α₃)⟩, given ln f."""
    shift = ln_factor.real.max()
    factor = np.exp(ln_factor - shift)
    return complex(3 * shift + np.log(_average(factor, factor) + 1e-300))


def insertion(ln_factor: Complexes, term: Complexes) -> float:
    """The real part of the mean of t(α₁) + t(α₂) + t(α₃), in the weight f(α₁) f(α₂) f(α₃)."""
    factor = np.exp(ln_factor - ln_factor.real.max())
    return (3 * _average(factor * term, factor) / _average(factor, factor)).real


def _average(first: NDArray[Any], others: NDArray[Any]) -> complex:
    """⟨first(α₁) others(α₂) others(α₃)⟩.

    By Weyl's formula, equal functions with Fourier coefficients g_k give Σ_B det[g_{B+i−j}], with
    i and j from 1 to 3. Here each row of the determinant takes those of `first` in turn.
    """
    if len(first) == 1:
        return complex(first[0] * others[0] ** 2)
    g, h = (sliding_window_view(np.tile(np.fft.ifft(f), 2), len(f))[:5] for f in (first, others))
    total = sum(
        g[2 + i - j]
        * (
            h[2 + (i + 1) % 3 - (j + 1) % 3] * h[2 + (i + 2) % 3 - (j + 2) % 3]
            - h[2 + (i + 1) % 3 - (j + 2) % 3] * h[2 + (i + 2) % 3 - (j + 1) % 3]
        )
        for i, j in np.ndindex(3, 3)
    )
    return complex(np.sum(total) / 3)
