"""Which stretches of which chains an output folder holds, and how they join."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dos_petsc.io.runfile import migrated
from dos_petsc.io.store.archive import OpenArchives, Record

SAMPLES = "samples.h5"
PARTS = "samples.parts"
STATE_SUFFIX = ".state.h5"


@dataclass(frozen=True)
class History:
    """One chain from its first step to its last checkpoint."""

    parameters: dict[str, Any]
    stretches: list[Record]
    """Records with series, each starting where the last one stopped."""
    checkpoint: Record | None
    """The record with the state after the last stretch, if the chain has begun."""

    @property
    def steps(self) -> int:
        return self.stretches[-1].stop if self.stretches else 0


@dataclass(frozen=True)
class Catalog:
    """The contents of an output folder, without the arrays."""

    header: dict[str, Any]
    stages: dict[str, list[History]]
    parts: list[Path]
    ahead: set[Path]
    """Parts that begin after a gap in their chain. The part that fills it may not be listed yet."""

    @property
    def finished(self) -> bool:
        """Whether the run ended, with all chains of a stage at the same step."""
        level = all(len({one.steps for one in stage}) == 1 for stage in self.stages.values())
        return bool(self.header["finished"]) and level


def read_catalog(
    directory: Path, archives: OpenArchives, states: bool = True, written: Collection[str] = ()
) -> Catalog:
    """Read the index of `samples.h5` and of every part.

    With `states`, each history ends where its chain can go on from. Without, the state files are
    not opened, which a live run may remove at any time.

    On a network file system, a folder's listing can lag behind what other nodes did. The parts
    named in `written` are read whether it shows them or not.
    """
    parts = sorted({*(directory / PARTS).glob("*.h5"), *(directory / PARTS / n for n in written)})
    if states:
        parts = [path for path in parts if path.exists()]
    else:
        parts = [path for path in parts if not path.name.endswith(STATE_SUFFIX)]
    header, records = archives[directory / SAMPLES].contents()
    header["run"] = migrated(header["run"])
    for path in parts:
        part_header, more = archives[path].contents()
        records += more
        for name, session in part_header.get("sessions", {}).items():
            known = header["sessions"].setdefault(name, session)
            if session["seconds"] > known["seconds"]:
                header["sessions"][name] = session

    by_chain: dict[str, dict[int, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        by_chain[record.stage][record.chain].append(record)
    stages: dict[str, list[History]] = {}
    ahead: set[Path] = set()
    for stage, chains in by_chain.items():
        stages[stage] = [_history(chains[chain], states) for chain in range(max(chains) + 1)]
        for chain, history in enumerate(stages[stage]):
            ahead.update(one.path for one in chains[chain] if one.stop > history.steps)
    return Catalog(header, stages, parts, ahead)


def _history(records: list[Record], end_at_state: bool) -> History:
    """The longest sequence of stretches without a gap.

    Stretches may overlap, as after a kill between a merge and the removal of its parts. Steps are
    deterministic, so any such sequence gives the same numbers.
    """
    reached_by: dict[int, Record] = {}
    for record in sorted(records, key=lambda record: record.start):
        if record.series is not None and (record.start == 0 or record.start in reached_by):
            reached_by.setdefault(record.stop, record)
    states = {record.stop: record for record in records if record.state is not None}
    ends = [stop for stop in reached_by if stop in states or not end_at_state]
    step = last = max(ends, default=0)
    stretches = []
    while step > 0:
        stretches.append(reached_by[step])
        step = reached_by[step].start
    parameters = next((one.parameters for one in records if one.parameters is not None), {})
    return History(parameters, stretches[::-1], states.get(last))
