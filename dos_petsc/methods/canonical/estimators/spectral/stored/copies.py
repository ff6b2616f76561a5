"""Copies among the measured files of a stored ensemble, known by their spectra.

Files with equal links are not measured twice. The spectrum also reveals a copy in another gauge,
and copies in an output folder for which the links were not compared.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dos_petsc.io.gauge.copies import Entry, describe, label_equal, tell_apart
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.spectral.samples import measured_chains

SAME_SPECTRUM = 3e-6  # links in single precision move an eigenvalue by a few 1e-7


def without_copies(
    run: Run, chains: Sequence[ChainSamples]
) -> tuple[list[ChainSamples], list[str]]:
    """The measured files that count, one chain each, and a warning if any is left out."""
    measured = measured_chains(chains)
    copies, entries = _copies(run, measured)
    if not copies:
        return measured, []
    return [chain for index, chain in enumerate(measured) if index not in copies], [
        f"{describe(copies, entries)}, up to a gauge transformation; nothing shows them to be "
        "rejected trajectories, so they are left out as copies"
    ]


def copied_files(
    run: Run, chains: Sequence[ChainSamples]
) -> list[tuple[ChainSamples, ChainSamples]]:
    """Each measured file that does not count, with the earlier one that it repeats."""
    measured = measured_chains(chains)
    return [(measured[a], measured[b]) for a, b in _copies(run, measured)[0].items()]


def _copies(run: Run, measured: Sequence[ChainSamples]) -> tuple[dict[int, int], list[Entry]]:
    if not measured:
        return {}, []
    ln_xi = np.concatenate([chain.series["spectral_ln_xi"] for chain in measured])
    parts = ln_xi.real / run.model.time_extent, np.cos(ln_xi.imag), np.sin(ln_xi.imag)
    contents = label_equal(np.hstack([np.sort(part) for part in parts]), SAME_SPECTRUM)
    entries = [
        Entry(Path(chain.parameters["file"]), content, _trajectory(chain))
        for chain, content in zip(measured, contents, strict=True)
    ]
    twins = tell_apart(entries)
    return twins.copies | twins.unclear, entries


def _trajectory(chain: ChainSamples) -> int | None:
    stated = chain.series.get("spectral_trajectory")
    return None if stated is None else int(stated[0])
