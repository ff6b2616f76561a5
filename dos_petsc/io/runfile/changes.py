"""Whether stored samples can be carried on under another run file."""

from pathlib import Path
from typing import Any

from dos_petsc.io.runfile.run import Run

HARMLESS = frozenset(
    {
        # These change rounding at most.
        "lattice.ranks",
        "lattice.grid",
        "petsc",
        # Only the analysis reads these.
        "canonical.max_n",
        "canonical.mu",
        "canonical.report_beta",
        "canonical.report_coupling",
        # These concern other files than the samples.
        "gauge.ignore_checksums",
        "ensemble.save_every",
        "ensemble.save_format",
    }
)


def refused_change(stored: Run, wanted: Run) -> str | None:
    """Why `wanted` cannot go on from the samples of `stored`, naming each key; None if it can.

    Every key counts as physics unless it is listed above, is a raised `measurements`, or lists
    more couplings. Gauge files may have moved to another folder; the store checks that they are
    the same.
    """
    if stored.method != wanted.method:
        return f"the stored run is [{stored.method}], but this one is [{wanted.method}]"
    old, new = flat_keys(stored), flat_keys(wanted)
    couplings, reasons = stored.model.couplings, []
    for key in old | new:
        before, after = old.get(key, "not set"), new.get(key, "not set")
        if before == after or key in HARMLESS or _is_move(key, before, after):
            continue
        if couplings is not None and key == couplings.key and isinstance(after, list):
            if missing := [value for value in couplings.values if value not in after]:
                reasons.append(f"{key} now lacks {missing}, but couplings can only be added")
        elif not key.endswith(".measurements"):
            reasons.append(f"{key} was {before} and is now {after}")
        elif after < before:
            reasons.append(f"{key} was {before} and is now {after}, but can only be raised")
    return "; ".join(reasons) or None


def migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """The tables of a stored run, with the keys that its version lacked set to what it did."""
    return stored | {"hmc": {"algorithm": 1} | stored.get("hmc", {})}


def _is_move(key: str, before: Any, after: Any) -> bool:
    if key not in ("gauge.start", "gauge.files"):
        return False
    old, new = Path(before), Path(after)
    return old.is_absolute() and new.is_absolute() and old.name == new.name


def flat_keys(run: Run) -> dict[str, Any]:
    """Every key that has a value, by the name that `--set` takes."""
    flat = {}
    for name, table in run.model_dump(mode="json", exclude_none=True).items():
        if name in HARMLESS or not isinstance(table, dict):
            flat[name] = table
        else:
            flat |= {f"{name}.{key}": value for key, value in table.items()}
    if not run.fermions.stout_steps:
        del flat["fermions.stout_rho"]
    if quarks := flat.get("fermions.quarks"):
        flat["fermions.quarks"] = [quark.pop("name") for quark in quarks]
        for name, quark in zip(flat["fermions.quarks"], quarks, strict=True):
            flat |= {f"fermions.quarks.{name}.{key}": value for key, value in quark.items()}
    return flat
