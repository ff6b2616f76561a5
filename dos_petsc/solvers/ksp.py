"""Makes and runs a KSP, of one of PETSc's types or of one that lives in the kernels."""

from typing import Any

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import cause, set_from_options, unwrapped

_MAX_ITERATIONS = 100_000
_REASONS = {
    number: name
    for name, number in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED")
}


def is_preconditioned(prefix: str) -> bool:
    return bool(PETSc.Options(prefix).getString("pc_type", "none") != "none")


def takes_own_type(operator: FermionOperator, prefix: str, name: str) -> bool:
    """Whether the options leave us the type `name`, the default wherever the kernels can run."""
    plain = operator.uses_kernels and not is_preconditioned(prefix)
    own = PETSc.Options(prefix).getString("ksp_type", name if plain else "cg") == name
    if own and not plain:
        raise InputError(
            f"-{prefix}ksp_type {name} takes neither a preconditioner nor an assembled matrix. "
            f"Use -{prefix}ksp_type cg with those."
        )
    return bool(own)


def make_ksp(
    prefix: str,
    rtol: float,
    matrix: Any,
    assembled: Any,
    context: Any,
    advice: str = "",
    default: str = "cg",
) -> Any:
    """A KSP of the type that `context` implements, or else the `default`, with the options applied.

    A preconditioner is built from `assembled`, or from `matrix` if that is None. The `advice` ends
    the error of a solve that fails. Collective.
    """
    ksp = PETSc.KSP().create(matrix.getComm())
    ksp.setOptionsPrefix(prefix)
    ksp.setType("python" if context else default)
    ksp.setAttr("advice", advice)
    if context:
        ksp.setPythonContext(context)
    ksp.getPC().setType("none")
    ksp.setOperators(matrix, assembled)
    ksp.setTolerances(rtol=rtol, max_it=_MAX_ITERATIONS)
    # PETSc cannot register a type that is written in Python, so it must not see our name.
    options = PETSc.Options(prefix)
    hidden = options.getString("ksp_type", "") if context else ""
    if hidden:
        options.delValue("ksp_type")
    try:
        set_from_options(ksp)
    except InputError:
        ksp.destroy()
        raise
    finally:
        if hidden:
            options.setValue("ksp_type", hidden)
            options.getString("ksp_type")  # marks it as used
    return ksp


def run_ksp(ksp: Any, source: Any, solution: Any) -> int:
    """Solve, and give the iterations. Raises unless the KSP reports convergence. Collective."""
    try:
        ksp.solve(source, solution)
    except (SystemError, PETSc.Error) as error:
        if isinstance(inner := unwrapped(error), PETSc.Error):
            raise failure(ksp, f"{cause(inner)}.") from None
        raise inner from inner.__cause__
    if (reason := ksp.getConvergedReason()) <= 0:
        raise failure(ksp, _REASONS.get(reason, f"reason {reason}"))
    return int(ksp.getIterationNumber())


def failure(ksp: Any, why: str) -> ConvergenceError:
    prefix = ksp.getOptionsPrefix() or ""
    return ConvergenceError(
        f"the solver {prefix} did not converge in {ksp.getIterationNumber()} iterations ({why}). "
        f"Raise -{prefix}ksp_max_it or -{prefix}ksp_rtol, or choose another -{prefix}ksp_type. "
        f"{ksp.getAttr('advice') or ''}".rstrip()
    )
