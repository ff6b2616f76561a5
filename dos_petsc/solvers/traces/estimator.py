"""Tr D⁻¹ and Tr D⁻¹ ∂D/∂μ, cheap enough to be measured after every trajectory.

Both are exact on small lattices and unbiased on large ones. All calls are collective.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import choice, count
from dos_petsc.solvers.traces.dense import DenseTraces
from dos_petsc.solvers.traces.noise import BATCH, VolumeNoise, WindingNoise

EXACT_SITES = 64
"""Up to this volume a dense inverse costs less than the noisy solves; with four spins, half."""


class Traces(NamedTuple):
    """The traces of one configuration, for one power of det D."""

    inverse: complex
    """Tr D⁻¹."""
    derivative: complex
    """Tr D⁻¹ ∂D/∂μ. At μ = iθ / N_T, d ln det D / dθ is i / N_T times this."""


class TraceEstimator:
    """Measures traces on the present links and μ of `dirac`.

    Options, after the prefix: `method exact|volume|winding`, `sources N`, and those of its KSP.
    """

    def __init__(self, dirac: FermionOperator, prefix: str = "trace_") -> None:
        lattice = dirac.lattice
        # Without a gap the cut lattice has zero modes of its own, and the variance no bound.
        winds = lattice.shape[-1] > 2 and dirac.is_gapped
        methods = ("exact", "volume", "winding") if winds else ("exact", "volume")
        small = lattice.volume * max(dirac.components // 6, 1) <= EXACT_SITES
        default = "exact" if small else methods[-1]
        self.method = choice(prefix + "method", methods, default)
        self._dirac, self._prefix = dirac, prefix
        self._winding: WindingNoise | None = None
        self._dense: DenseTraces | None = None
        if self.method == "exact":
            self._dense = DenseTraces(dirac, prefix)
        else:
            # Either default costs somewhat less than a trajectory.
            sources = count(prefix + "sources", BATCH if self.method == "winding" else 2 * BATCH)
            self._batches = -(-sources // BATCH)
            self._volume = VolumeNoise(dirac, prefix)

    def measure(self, stream: Stream) -> Traces:
        """Both traces. The result depends on the links, μ and `stream` alone."""
        if self._dense is not None:
            return Traces(*self._dense.traces())
        if self.method == "volume" or self._dirac.mu.real != 0:
            inverse, derivative = self._volume.samples(stream, self._batches).mean(axis=0)
            return Traces(complex(inverse), complex(derivative))
        if self._winding is None:
            self._winding = WindingNoise(self._dirac, self._volume.solver, self._prefix)
        derivative = self._winding.samples(stream, self._batches).mean()
        return Traces(self.inverse(stream), complex(derivative))

    def inverse(self, stream: Stream) -> complex:
        """Tr D⁻¹ alone, from one batch of sources."""
        return complex(self.inverse_samples(stream, 1)[0])

    def inverse_samples(self, stream: Stream, number: int) -> NDArray[np.complex128]:
        """Independent unbiased estimates of Tr D⁻¹, whose scatter gives the error of their mean."""
        if self._dense is not None:
            return np.full(number, self._dense.traces()[0])
        return self._volume.samples(stream, number)[:, 0]

    def close(self) -> None:
        """Destroy the solvers."""
        if self._dense is not None:
            self._dense.close()
        else:
            self._volume.close()
        if self._winding is not None:
            self._winding.close()
