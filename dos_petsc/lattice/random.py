"""Random numbers as a function of seed, chain, step, purpose and site, with no state.

Results therefore depend neither on how chains or sites are spread over ranks, nor on where a run
was stopped. Asking twice for the same purpose gives the same numbers.

The seed, chain, step and purpose are hashed into the key of a counter-based generator, whose
counter holds the global site: Philox4x32-10 of Salmon, Moraes, Dror and Shaw, "Parallel random
numbers: as easy as 1, 2, 3", SC11 (2011).
"""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from dos_petsc.kernels import library


@dataclass(frozen=True)
class Stream:
    """The random numbers of one step of one chain."""

    seed: int
    chain: int = 0
    step: int = 0
    _branch: str = field(default="", repr=False, kw_only=True)

    def branch(self, index: int) -> "Stream":
        """Independent numbers for each of several like parts of a step. Branch 0 is this stream."""
        return replace(self, _branch=f"{self._branch}{index:d}:") if index else self

    def _key(self, purpose: str) -> bytes:
        name = f"{self.seed:d} {self.chain:d} {self.step:d} {self._branch}{purpose}"
        return hashlib.blake2b(name.encode(), digest_size=16).digest()

    def _fill(
        self,
        out: NDArray[np.generic],
        purpose: str,
        sites: NDArray[np.int64],
        pairs: int,
        strides: tuple[int, int],
        deviation: float,
    ) -> None:
        sites = np.ascontiguousarray(sites, dtype=np.int64)
        library.portable().c.dos_normal(
            self._key(purpose),
            len(sites),
            library.address(sites),
            pairs,
            *strides,
            deviation,
            library.address(out),
        )

    def normal(self, purpose: str, sites: NDArray[np.int64], count: int) -> NDArray[np.float64]:
        """`count` standard normal numbers for each of these global sites."""
        pairs = (count + 1) // 2
        out = np.empty((len(sites), 2 * pairs))
        self._fill(out, purpose, sites, pairs, (pairs, 3), 1.0)
        return out[:, :count]

    def spinors(
        self, purpose: str, sites: NDArray[np.int64], columns: int, components: int = 3
    ) -> NDArray[np.complex128]:
        """An array (columns, sites, components) with the weight exp(-|z|²) in each entry."""
        if components != 3:  # the kernel can write triples straight to their places
            rows = 0.5**0.5 * self.normal(purpose, sites, 2 * columns * components)
            by_site = rows.view(np.complex128).reshape(len(sites), columns, components)
            return np.ascontiguousarray(by_site.swapaxes(0, 1))
        out = np.empty((columns, len(sites), 3), dtype=np.complex128)
        self._fill(out, purpose, sites, 3 * columns, (3, 3 * len(sites)), 0.5**0.5)
        return out

    def phases(
        self, purpose: str, sites: NDArray[np.int64], columns: int, components: int = 3
    ) -> NDArray[np.complex128]:
        """An array (columns, sites, components) of Z4 noise, (±1 ± i) / √2, so that ⟨η η†⟩ = 1.

        Sources of unit modulus give a trace the least variance: Dong and Liu, hep-lat/9308015.
        """
        parts = self.spinors(purpose, sites, columns, components).view(np.float64)
        return np.copysign(0.5**0.5, parts).view(np.complex128)

    def uniform(self, purpose: str) -> float:
        """One number in (0, 1), the same on all ranks."""
        return ((int.from_bytes(self._key(purpose)[:8], "little") >> 12) + 0.5) * 2.0**-52

    def generator(self, purpose: str) -> np.random.Generator:
        """A NumPy generator, the same on all ranks."""
        return np.random.Generator(np.random.Philox(_Key(self._key(purpose))))  # type: ignore[arg-type]


class _Key(ISeedSequence):
    """Philox's key as it is. `Philox(key=…)` is the same, but first draws a seed to throw away."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        return np.frombuffer(self._key, np.dtype(dtype).newbyteorder("<"), n_words).astype(dtype)
