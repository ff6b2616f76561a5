"""One run that stands for several of the same theory."""

from collections.abc import Mapping, Sequence
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.io.runfile.changes import HARMLESS, flat_keys
from dos_petsc.io.runfile.reader import load_run
from dos_petsc.io.runfile.run import Run
from dos_petsc.io.runfile.schema import Canonical

_SAMPLING_ONLY = ("seed", "gauge.start", "gauge.files", "hmc.", "canonical.", "ensemble.chains")
_SAMPLING_ONLY_IN_ANY_TABLE = (".intervals", ".lambdas", ".measurements", ".x_max")
_UNLIKE_SAMPLES = "canonical.sampler"
"""Its samples differ so much in worth that a mean by their number would spoil the better run."""


def joined_run(runs: Mapping[str, Run], overrides: Sequence[str] = ()) -> Run:
    """The first of these named runs, with the couplings, N and μ of all, and then the `overrides`.

    Any key that is not known to concern only the sampling must agree. The overrides may change
    only what the analysis reads.
    """
    (first_name, first), *others = runs.items()
    for name, run in others:
        if reason := _difference(first, run):
            raise InputError(f"{first_name} and {name} cannot be combined: {reason}.")
    tables = first.as_dict()
    if first.canonical is not None and others:
        tables["canonical"] |= _canonical(runs)
        _join_couplings(tables, list(runs.values()))
    stored = load_run(tables)
    wanted = load_run(tables, overrides)
    _check_overrides(stored, wanted)
    return wanted


def _difference(one: Run, other: Run) -> str | None:
    if one.method != other.method:
        return f"one is [{one.method}], and the other [{other.method}]"
    free = HARMLESS
    model, couplings = one.model, one.model.couplings
    if not model.is_stored:
        if couplings is None:  # no action, so that it has no effect
            free |= {"gauge.beta"}
        elif one.canonical is not None:
            free |= {couplings.key}
    ours, theirs = flat_keys(one), flat_keys(other)
    reasons = []
    for key in ours | theirs:
        sampling = key.startswith(_SAMPLING_ONLY) or key.endswith(_SAMPLING_ONLY_IN_ANY_TABLE)
        a, b = ours.get(key, "not set"), theirs.get(key, "not set")
        if a == b or key in free or (sampling and key != _UNLIKE_SAMPLES):
            continue
        reasons.append(f"{key} is {a} in one and {b} in the other")
        if couplings is not None and key == couplings.key:
            reasons[-1] += ", and only the chains of [canonical] combine across couplings"
    return "; ".join(reasons) or None


def _canonical(runs: Mapping[str, Run]) -> dict[str, Any]:
    """The estimators that all have, the finest intervals, and all that any run asks for."""
    every = {name: run.canonical for name, run in runs.items() if run.canonical is not None}
    first, *others = tables = list(every.values())
    common = [name for name in first.estimators if all(name in one.estimators for one in others)]
    if not common:
        listing = "; ".join(f"{name} has {', '.join(t.estimators)}" for name, t in every.items())
        raise InputError(f"canonical.estimators: the runs have none in common. {listing}.")
    return {
        "estimators": common,
        "intervals": max(tables, key=_interval_count).model_dump(mode="json")["intervals"],
        "max_n": max(one.max_n for one in tables),
        "mu": list(dict.fromkeys(mu for one in tables for mu in one.mu)),
    }


def _interval_count(table: Canonical) -> int:
    return table.intervals if isinstance(table.intervals, int) else len(table.intervals) - 1


def _join_couplings(tables: dict[str, Any], runs: Sequence[Run]) -> None:
    """Sample and report at every coupling at which any run does."""
    every = [run.model.couplings for run in runs if run.model.couplings is not None]
    if not every:
        return
    first = every[0]
    values = sorted({value for one in every for value in one.values})
    if len(values) > 1 or any(one.listed for one in every):
        tables[first.key.partition(".")[0]][first.name] = values
    asked = [getattr(run.canonical, first.report_key) or () for run in runs]
    tables["canonical"].pop(first.report_key, None)
    if any(asked) and "spectral" in tables["canonical"]["estimators"]:
        reported = (own or one.values for own, one in zip(asked, every, strict=True))
        tables["canonical"][first.report_key] = sorted({x for own in reported for x in own})


def _check_overrides(stored: Run, wanted: Run) -> None:
    before, after = flat_keys(stored), flat_keys(wanted)
    allowed = ["canonical.max_n", "canonical.mu", "canonical.estimators"]
    if (couplings := stored.model.couplings) is not None:
        allowed.append(f"canonical.{couplings.report_key}")
    for key in before | after:
        if before.get(key) != after.get(key) and key not in allowed:
            choice = f"only {', '.join(allowed)}" if stored.canonical else "no key of this method"
            raise InputError(
                f"--set {key}: the samples were made with {before.get(key, 'none')}. An analysis "
                f"can change {choice}."
            )
    key = "canonical.estimators"
    if missing := [name for name in after.get(key, ()) if name not in before[key]]:
        raise InputError(
            f"--set {key}: {', '.join(missing)} did not sample in every run. Choose among "
            f"{', '.join(before[key])}."
        )
