"""The condensates and the quark number of one configuration, from traces of each D⁻¹."""

import math
from typing import Any

from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.system import System
from dos_petsc.solvers.determinant.sign import determinant_sign
from dos_petsc.solvers.traces.estimator import TraceEstimator


class QuarkObservables:
    """Measures a system as it is now: exactly on small lattices, and without bias on large ones.

    All species get the same noise, which cancels in their differences. All calls are collective.
    """

    def __init__(self, system: System) -> None:
        self._model = system.model
        pairs = zip(system.operators, system.model.determinants, strict=True)
        self._signed = [dirac for dirac, one in pairs if one.power % 2 and not dirac.is_gapped]
        self._estimators = [TraceEstimator(operator) for operator in system.operators]
        self.is_exact = self._estimators[0].method == "exact"

    def condensates(self, stream: Stream) -> dict[str, float]:
        """The model's condensate columns at imaginary μ, where they are real.

        Where an odd power can make the weight negative, its sign comes with them as `det_sign`.
        """
        inverses = [estimator.inverse(stream).real for estimator in self._estimators]
        return self._model.condensate_columns(inverses) | self._sign()

    def with_slope(self, stream: Stream) -> dict[str, float]:
        """The same and `number`, the weight's d ln / dθ = (i / N_T) Σ p q Tr D⁻¹ ∂D/∂μ."""
        inverses, derivatives = self._traces(stream)
        slope = self._model.by_mu([(1j * derivative).real for derivative in derivatives])
        condensates = self._model.condensate_columns([inverse.real for inverse in inverses])
        return {"number": slope / self._model.time_extent, **condensates, **self._sign()}

    def at_real_mu(self, stream: Stream) -> dict[str, complex]:
        """`quark_number` = (1 / N_T) Σ p q Tr D⁻¹ ∂D/∂μ and the condensates, all complex."""
        inverses, derivatives = self._traces(stream)
        number = self._model.by_mu(derivatives) / self._model.time_extent
        return {"quark_number": number, **self._model.condensate_columns(inverses)}

    def close(self) -> None:
        """Destroy the solvers."""
        for estimator in self._estimators:
            estimator.close()

    def _sign(self) -> dict[str, float]:
        if not self._signed:
            return {}
        return {"det_sign": float(math.prod(map(determinant_sign, self._signed)))}

    def _traces(self, stream: Stream) -> Any:
        return zip(*(estimator.measure(stream) for estimator in self._estimators), strict=True)
