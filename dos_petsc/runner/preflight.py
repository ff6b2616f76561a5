"""Whether a valid run file can run here: with these ranks, this memory and these gauge files."""

from collections.abc import Sequence

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import find_files, open_gauge
from dos_petsc.io.gauge.copies import find_copies
from dos_petsc.io.runfile import Run
from dos_petsc.model import Model
from dos_petsc.runner import memory

MAX_FILE_WARNINGS = 5
MAX_STOUT_GAIN = 4.0
"""Four steps at the usual rho = 0.15 stay just below this in four dimensions."""


def check_run(run: Run, ranks: int = 1, nodes: Sequence[memory.Node] = ()) -> list[str]:
    """Refuse a run that cannot work here, and return warnings for one that can. Not collective."""
    if ranks % run.lattice.ranks:
        raise InputError(
            f"lattice.ranks = {run.lattice.ranks}, but the run has {ranks} MPI rank(s); start it "
            f"with mpiexec -n {run.lattice.ranks} or a multiple of that, or lower lattice.ranks"
        )
    for node in nodes or [memory.this_node()]:
        _check_memory(run, node)
    warnings = []
    if run.gauge.start not in ("cold", "hot"):
        warnings += _check_start(run)
    if run.gauge.files is not None:
        warnings += _check_files(run, run.gauge.files)
    return warnings + model_warnings(run.model)


def model_warnings(model: Model) -> list[str]:
    """Parameters that have no effect, or hardly the one that was meant."""
    warnings = []
    if model.is_free and model.gauge.beta is not None:
        warnings.append('gauge.beta has no effect with gauge.field = "free"')
    if model.is_free and model.gauge.c1:
        warnings.append('gauge.action has no effect with gauge.field = "free"')
    stout = model.smearing
    if stout is not None and stout.gain(model.dim) > MAX_STOUT_GAIN:
        warnings.append(
            f"{stout.steps} stout steps at rho = {stout.rho:g} multiply the shortest waves of a "
            f"weak field by {stout.gain(model.dim):.3g}, so they can make the links rougher "
            f"instead of smoother. Take fewer steps, or a rho of at most 1/{2 * model.dim}, "
            "which is stable for any number of them."
        )
    return warnings


def _check_memory(run: Run, node: memory.Node) -> None:
    parts = [part for part in memory.needs(run) if part.on_every_rank or 0 in node.ranks]
    for ranks, limit, owner in (
        (len(node.ranks), node.limit, f"on {node.name} this machine, container or job has"),
        (1, node.rank_limit, f"on {node.name} ulimit allows a process"),
    ):
        shares = {part: part.bytes * (ranks if part.on_every_rank else 1) for part in parts}
        if limit is not None and sum(shares.values()) > limit:
            largest = max(shares, key=shares.__getitem__)
            raise InputError(
                f"the run needs about {memory.size_text(sum(shares.values()))} of memory on "
                f"{ranks} rank(s), {memory.size_text(shares[largest])} of it for {largest.what}, "
                f"but {owner} {memory.size_text(limit)}; {largest.fix}"
            )


def _check_start(run: Run) -> list[str]:
    try:
        source = open_gauge(run.gauge.start, run.lattice.shape, run.gauge.ignore_checksums)
        source.check_checksum()
        return source.warnings
    except InputError as error:
        raise InputError(f'gauge.start must be "cold", "hot" or a gauge file: {error}') from None


def _check_files(run: Run, pattern: str) -> list[str]:
    """Only the headers and a few links are read, so that a large ensemble is not read twice."""
    try:
        shape, ignore = run.lattice.shape, run.gauge.ignore_checksums
        sources = [open_gauge(path, shape, ignore) for path in find_files(pattern)]
        warnings = [warning for source in sources for warning in source.warnings]
        _, of_copies = find_copies(sources)
    except InputError as error:
        raise InputError(f"gauge.files: {error}") from None
    if len(warnings) > MAX_FILE_WARNINGS:
        rest = len(warnings) - MAX_FILE_WARNINGS
        warnings[MAX_FILE_WARNINGS:] = [f"gauge.files: and {rest} more warnings like these"]
    return warnings + [f"gauge.files: {warning}" for warning in of_copies]
