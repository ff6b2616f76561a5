"""The rules for a list of couplings, and for the couplings to report at."""

from dos_petsc.errors import InputError
from dos_petsc.io.runfile.run import Run


def check(run: Run) -> None:
    """Refuse couplings that the run could not combine, or that would have no effect."""
    model, couplings = run.model, run.model.couplings
    if isinstance(run.gauge.beta, tuple) and couplings is None:
        raise InputError(f"gauge.beta is a list, but {_why_no_action(run)}; give one or none")
    if couplings is not None and couplings.listed:
        if model.is_stored:
            raise InputError(
                f"{couplings.key} is a list, but stored files have one coupling; state that, and "
                "list the others in canonical.report_beta"
            )
        if run.canonical is None:
            raise InputError(
                f"{couplings.key} is a list, but [{run.method}] cannot combine chains at several "
                "couplings; only [canonical] can. Make one run for each"
            )
    if run.canonical is None:
        return
    key = "report_coupling" if run.four_fermi else "report_beta"
    other = "report_beta" if run.four_fermi else "report_coupling"
    if getattr(run.canonical, other) is not None:
        raise InputError(
            f"canonical.{other} is given, but the coupling here is {model.bosons.key}; use "
            f"canonical.{key}"
        )
    if getattr(run.canonical, key) is None:
        return
    if couplings is None:
        raise InputError(f"canonical.{key} is given, but {_why_no_action(run)}")
    if "spectral" not in run.canonical.estimators:
        raise InputError(
            f'canonical.{key} needs "spectral" in canonical.estimators; the other estimators '
            "report at the couplings that are sampled"
        )


def check_flattening(run: Run) -> None:
    """Refuse `canonical.flatten` where there is no range of the action to sample."""
    couplings = run.model.couplings
    if run.canonical is None or not run.canonical.flatten:
        return
    if run.canonical.chains is None:
        raise InputError(
            'canonical.flatten serves "spectral" alone, and needs canonical.chains, such as 2'
        )
    if couplings is None or len(couplings.values) < 2 or min(couplings.values) == 0:
        raise InputError(
            "canonical.flatten needs a list of two or more couplings, all greater than 0"
        )


def _why_no_action(run: Run) -> str:
    if run.model.is_free:
        return 'gauge.field = "free" has no gauge action'
    if run.model.dim == 1:
        return "one dimension has no plaquettes, and so no gauge action"
    return "gauge.beta does not state the coupling of the files"
