"""What `run --dry-run` prints."""

from dos_petsc.api.costing import Cost
from dos_petsc.runner.memory import size_text

_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60))


def cost_text(cost: Cost, ranks: int) -> str:
    """The stages, and the totals for `ranks` ranks."""
    rows = [["stage", "chains", "steps each", "CPU time"]]
    for stage in cost.stages:
        chains = f"{stage.chains}" + f" x {stage.couplings} couplings" * (stage.couplings > 1)
        seconds = cost.ranks_to_a_chain * stage.chains * stage.seconds
        rows.append([stage.name, chains, str(stage.steps), time_text(seconds)])
    widths = [2 + max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["".join(map(str.rjust, row, widths)) for row in rows]
    most = cost.ranks_to_a_chain * max(stage.chains for stage in cost.stages)
    waits = [
        f"{time_text(cost.seconds(count))} on {count} rank{'s' * (count > 1)}"
        for count in sorted({ranks, most})
    ]
    series = sum(stage.chains * stage.bytes for stage in cost.stages)
    return "\n".join(
        [
            *lines,
            "",
            f"CPU time   {time_text(cost.cpu_seconds)}",
            f"wall time  {', '.join(waits)}; more than {most} would be idle",
            f"memory     {size_text(cost.peak_bytes)} a rank, and {size_text(max(series, 1e6))} of "
            "samples for the analysis",
            "",
            "Estimated from a few steps, for sampling from the start. Nothing was written.",
        ]
    )


def time_text(seconds: float) -> str:
    """To two digits, in the largest unit of which there are at least two."""
    unit, size = next((one for one in _UNITS if seconds >= 2 * one[1]), ("s", 1))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"
