"""What mpiexec or srun says about this process, read from the environment without starting MPI."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def launched_rank() -> int:
    """This process's rank, for commands that print once and need no MPI. 0 with no launcher."""
    return _largest(_RANK_VARIABLES, default=0)


def launched_size() -> int:
    """How many processes the launcher says that it started. 1 with no launcher."""
    return _largest(_SIZE_VARIABLES, default=1)


@contextmanager
def quick_start() -> Iterator[None]:
    """While MPI starts, spare Open MPI the search for a network that this job cannot need.

    The user's own settings win, and child processes inherit none of these.
    """
    launched = any(name in os.environ for name in (*_RANK_VARIABLES, "SLURM_STEP_ID"))
    one_node = os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launched_size())
    settings = {}
    if not launched:
        settings["OMPI_MCA_ess_singleton_isolated"] = "1"  # no helper daemon
        # Lone processes would all share one session folder, and race to make and remove it.
        session = Path(tempfile.gettempdir(), f"ompi.{uuid.uuid4().hex}")
        settings["OMPI_MCA_orte_top_session_dir"] = str(session)
    if one_node or not launched:
        settings["OMPI_MCA_pml"] = "ob1"  # shared memory, with no probing of interconnects
    added = {name: value for name, value in settings.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _largest(variables: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return max((int(value) for value in values if value.isdecimal()), default=default)
