"""Files that hold the same field: copies count once, a rejected trajectory's repeat counts again.

Leaving out a repeat would bias every mean, and counting a copy makes the errors too small. A repeat
comes right after its original and has another trajectory number; a copy has the same number.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.io.gauge.layout import FileLayout
from dos_petsc.io.gauge.reading import GaugeFile, blocks

SAME_LINKS = 1e-5  # single precision leaves 1e-7, and any update changes far more
SAMPLED_SITES = 8


class Entry(NamedTuple):
    """What is known of one file of an ensemble."""

    path: Path
    content: int
    """The same number for all files that hold the same field."""
    trajectory: int | None
    layout: FileLayout | None = None


@dataclass
class Duplicates:
    """For each file that holds an earlier one's field, the index of that one."""

    copies: dict[int, int] = field(default_factory=dict)
    repeats_by_name: dict[int, int] = field(default_factory=dict)
    """Rejected trajectories for which the names are the only evidence."""
    unclear: dict[int, int] = field(default_factory=dict)


def find_copies(sources: Sequence[GaugeFile]) -> tuple[set[int], list[str]]:
    """The indices of the copies, and warnings. Refuses a file that may be either copy or repeat."""
    keys = np.array([_sampled_links(source) for source in sources])
    contents = label_equal(keys, SAME_LINKS, lambda a, b: _same_links(sources[a], sources[b]))
    entries = [
        Entry(source.path, content, source.trajectory, source.header.layout)
        for source, content in zip(sources, contents, strict=True)
    ]
    twins = tell_apart(entries)
    if twins.unclear:
        raise InputError(
            f"{describe(twins.unclear, entries)}, and may be copies, which must not count, or "
            "rejected trajectories, which must. Keep copies out of the pattern. A rejected "
            "trajectory must come right after the file that it repeats, and differ from it in the "
            "header's trajectory number, or else in nothing but a number in its name"
        )
    warnings = []
    if twins.copies:
        warnings.append(f"{describe(twins.copies, entries)}; these copies are left out")
    if twins.repeats_by_name:
        warnings.append(
            f"{describe(twins.repeats_by_name, entries)}; by their names they are rejected "
            "trajectories, and count. If they are copies, keep them out of the pattern"
        )
    return set(twins.copies), warnings


def describe(pairs: dict[int, int], entries: Sequence[Entry]) -> str:
    """How many files repeat another, with an example."""
    later, earlier = (entries[index].path for index in next(iter(pairs.items())))
    return f"{len(pairs)} file(s) repeat the field of another, as {later} does that of {earlier}"


def label_equal(
    keys: NDArray[np.float64],
    tolerance: float,
    confirm: Callable[[int, int], bool] = lambda a, b: True,
) -> list[int]:
    """A label for each row of `keys`, shared by those that agree within the tolerance."""
    # Rows that agree are close in any weighted mean, so only neighbours in it are compared.
    weights = np.random.default_rng(0).random(keys.shape[1])
    means = keys @ weights / weights.sum()
    labels = list(range(len(keys)))
    near: list[int] = []
    for row in np.argsort(means).tolist():
        near = [other for other in near if means[row] - means[other] <= tolerance]
        for other in near:
            if np.abs(keys[row] - keys[other]).max() <= tolerance and confirm(other, row):
                labels[row] = other
                break
        else:
            near.append(row)
    return labels


def tell_apart(entries: Sequence[Entry]) -> Duplicates:
    """Classify files that hold an earlier one's field. Entries are in Monte Carlo order."""
    numbers = _trajectories(entries)
    contents_of_series = defaultdict(set)
    for entry in entries:
        for series in _series(entry):
            contents_of_series[series].add(entry.content)

    def in_one_series(a: Entry, b: Entry) -> bool:
        # A number that never tells two fields apart counts no trajectories: lat.9.v1, lat.9.v2.
        return any(len(contents_of_series[series]) > 1 for series in _series(a) & _series(b))

    twins = Duplicates()
    seen: dict[int, list[int]] = defaultdict(list)
    current = None
    for index, (entry, number) in enumerate(zip(entries, numbers, strict=True)):
        earlier, follows = seen[entry.content], entry.content == current
        numbered = [i for i in earlier if number is not None and numbers[i] is not None]
        originals = [i for i in numbered if numbers[i] == number] + [
            i
            for i in earlier
            if _stem(entries[i]) == _stem(entry) != "" and not in_one_series(entries[i], entry)
        ]
        if originals:
            twins.copies[index] = originals[0]
        elif follows and not numbered and any(in_one_series(entries[i], entry) for i in earlier):
            twins.repeats_by_name[index] = earlier[0]
        elif earlier and not (follows and numbered):
            twins.unclear[index] = earlier[0]
        if index not in twins.copies and index not in twins.unclear:
            current = entry.content
        earlier.append(index)
    return twins


def _trajectories(entries: Sequence[Entry]) -> list[int | None]:
    """The headers' trajectory numbers, unless constant: QDP++ and Grid may write only 0 or 1."""
    stated = [entry for entry in entries if entry.trajectory is not None]
    counts = Counter(entry.trajectory for entry in stated)
    constants = {number for number in (0, 1) if counts[number] > 1}
    constants |= {
        a.trajectory or 0
        for a, b in pairwise(stated)
        if a.trajectory == b.trajectory and a.content != b.content
    }
    return [None if entry.trajectory in constants else entry.trajectory for entry in entries]


def _series(entry: Entry) -> set[tuple[str, str, FileLayout | None]]:
    """The series that a file may belong to: the path around each number in it, and its layout."""
    name = str(entry.path)
    return {
        (name[: number.start()], name[number.end() :], entry.layout)
        for number in re.finditer(r"[0-9]+", name)
    }


def _stem(entry: Entry) -> str:
    """`lat.1000` for `any/lat.1000.ildg`, and nothing for a name without a number."""
    stem = re.sub(r"(\.([A-Za-z]+|h5|hdf5))+$", "", entry.path.name)
    return stem if re.search(r"[0-9]", stem) else ""


def _sampled_links(source: GaugeFile) -> NDArray[np.float64]:
    """A few links from the middle, where no boundary holds them fixed."""
    volume = source.header.layout.volume
    try:
        links = source.read_sites(volume // 2, min(volume // 2 + SAMPLED_SITES, volume))
    except InputError:
        source.check_checksum()  # the more telling complaint, if it has one
        raise
    return np.concatenate([links.real.ravel(), links.imag.ravel()])


def _same_links(a: GaugeFile, b: GaugeFile) -> bool:
    return all(
        np.abs(a.read_sites(start, stop) - b.read_sites(start, stop)).max() <= SAME_LINKS
        for start, stop in blocks(a.header.layout.volume)
    )
