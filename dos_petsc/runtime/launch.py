"""What mpiexec or srun says about this process, read from the environment without starting MPI."""

import os
from dataclasses import dataclass
from pathlib import Path

# Each launcher's variables for the number of processes and for this one's rank.
_MPIEXECS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
}
_SCHEDULERS = {
    "JSM_NAMESPACE_SIZE": ("jsrun", "JSM_NAMESPACE_RANK"),
    "FLUX_JOB_SIZE": ("flux", "FLUX_TASK_RANK"),
    "SLURM_STEP_NUM_TASKS": ("srun", "SLURM_PROCID"),
}
_OTHER_SIGNS = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "SLURM_STEP_ID")


@dataclass(frozen=True)
class Launch:
    """What the launcher's variables say: this process is number `rank` of `size`."""

    program: str
    size_variable: str
    rank_variable: str

    @property
    def size(self) -> int:
        return _number(self.size_variable)

    @property
    def rank(self) -> int:
        rank = _number(self.rank_variable)
        return rank if rank < self.size else 0


def current() -> Launch | None:
    """The launch that this process is part of. A rank variable without a size is ignored."""
    # In a batch job, mpiexec's ranks inherit what the scheduler told its daemons, one a node.
    launches = [Launch("mpiexec", size, rank) for size, rank in _MPIEXECS.items() if _number(size)]
    if launches:
        return max(launches, key=lambda launch: launch.size)
    for size, (program, rank) in _SCHEDULERS.items():
        # `srun --pty bash` gives one shell, however many tasks were asked for.
        shell = program == "srun" and "SLURM_PTY_PORT" in os.environ and not _number(rank)
        if _number(size) and not shell:
            return Launch(program, size, rank)
    return None


def launched_rank() -> int:
    """This process's rank, for commands that print once and need no MPI. 0 with no launcher."""
    return launch.rank if (launch := current()) else 0


def launched_size() -> int:
    """How many processes the launcher says that it started. 1 with no launcher."""
    return launch.size if (launch := current()) else 1


def may_be_launched() -> bool:
    """Whether there is any sign of a launcher, which MPI must then be left to look for."""
    return current() is not None or any(name in os.environ for name in _OTHER_SIGNS)


def repeats_rank_0() -> bool:
    """Whether a launcher gave this very command to rank 0 as well.

    Not so if the rank was inherited from a script or program, which may give each rank other work.
    """
    launch = current()
    if launch is None or launch.rank == 0:
        return False
    try:
        parents = Path(f"/proc/{os.getppid()}/environ").read_bytes().split(b"\0")
    except OSError:  # A scheduler's daemon belongs to root.
        return True
    return f"{launch.rank_variable}={launch.rank}".encode() not in parents


def _number(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0
