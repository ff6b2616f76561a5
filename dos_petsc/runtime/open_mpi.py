"""Defaults for an Open MPI process that no launcher started. Users' and sites' settings win.

None of them chooses a transport: only the site knows which ones work.
"""

import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dos_petsc.runtime import launch

_PREFIX = "OMPI_MCA_"


@contextmanager
def lone_defaults() -> Iterator[None]:
    """Hold the defaults while MPI starts. Child processes inherit none of them."""
    added = {} if launch.may_be_launched() else _defaults(_settings())
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _defaults(settings: dict[str, str]) -> dict[str, str]:
    base = settings.get("orte_tmpdir_base") or settings.get("orte_local_tmpdir_base")
    defaults = {
        "ess_singleton_isolated": "1",  # no helper daemon
        # Lone processes would all share one session folder, and race to make and remove it.
        "orte_top_session_dir": f"{base or tempfile.gettempdir()}/ompi.{uuid.uuid4().hex}",
    }
    return {_PREFIX + name: value for name, value in defaults.items() if name not in settings}


def _settings() -> dict[str, str]:
    """The MCA parameters that are set. As in Open MPI, a variable beats a file."""
    settings: dict[str, str] = {}
    for path in reversed(_parameter_files()):
        settings.update(re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*(.*?)[ \t]*$", _text(path)))
    for name, value in os.environ.items():
        if name.startswith(_PREFIX):
            settings[name.removeprefix(_PREFIX)] = value
    return settings


def _parameter_files() -> list[str]:
    """The user's file and then the site's, which is in etc/ beside the library's folder."""
    for name in ("mca_base_param_files", "mca_param_files"):
        if named := os.environ.get(_PREFIX + name):
            return re.split("[,:]", named)
    library = re.search(r"(/.*)/lib(64)?/libmpi\.so", _text("/proc/self/maps"))
    site = os.environ.get("OPAL_SYSCONFDIR") or (f"{library[1]}/etc" if library else "/etc/openmpi")
    home = os.environ.get("HOME", "")
    return [f"{home}/.openmpi/mca-params.conf", f"{site}/openmpi-mca-params.conf"]


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
