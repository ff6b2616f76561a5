"""When a loop in C may call the kernels' solver itself, with no KSP around it."""

from typing import NamedTuple

from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.runtime.options import in_effect

_DOUBLE, _MIXED, _ROUGH = range(3)  # as in c/solve.h
_ITERATIONS = 100_000


class KernelSolve(NamedTuple):
    """The arguments of the kernels' solver."""

    precision: int
    limit: int
    rtol: float

    def precisely(self, rtol: float) -> tuple[int, float, int]:
        """The arguments of a `KernelSolver` that ends on a true residual of `rtol`."""
        return min(self.precision, _MIXED), rtol, self.limit


def rough_kernel_solve(operator: FermionOperator, prefix: str, rtol: float) -> KernelSolve | None:
    """What a rough `LinearSolver.solve` comes to, or None if an option asks more of its KSP."""
    options = {name.lower(): value for name, value in in_effect().items()}
    double = options.pop(f"{prefix}ksp_fused_precision", "") == "double"
    options.pop(f"{prefix}ksp_rtol", None)  # which is not that of a rough solve
    for_the_ksp = any(name.startswith((f"{prefix}ksp_", f"{prefix}pc_")) for name in options)
    if for_the_ksp or not operator.uses_kernels:
        return None
    return KernelSolve(_DOUBLE if double else _ROUGH, _ITERATIONS, rtol)
