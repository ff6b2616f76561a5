"""Two hosts on this machine, each in namespaces of its own, joined by one virtual cable.

Each has its own name, shared memory and local folder. Neither has a route to anything else.
"""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from support.mpi import launcher

ADDRESSES = {"alpha": "192.0.2.1", "beta": "192.0.2.2"}  # reserved for examples


class Hosts:
    def __init__(self, folder, holders):
        self.local = folder / "local"
        self._holders = holders
        self._agent = folder / "remote-shell"
        cases = "".join(f"{name}) enter='{shlex.join(self.on(name))}';;\n" for name in holders)
        # Like ssh, it hands on none of the caller's variables.
        self._agent.write_text(
            f"#!/bin/sh\ncase $1 in\n{cases}*) exit 255;;\nesac\nshift\n"
            f'exec $enter env -i PATH="$PATH" HOME="$HOME" TMPDIR="$TMPDIR" sh -c "$*"\n'
        )
        self._agent.chmod(0o755)

    def on(self, name):
        """The words that run a command on a host."""
        spaces = ["--net", "--uts", "--mount", "--ipc"]
        return ["nsenter", f"--target={self._holders[name].pid}", *spaces]

    def mpiexec(self, slots="alpha:1,beta:1"):
        """The words that start one rank for each slot, from alpha and over TCP only."""
        settings = {"plm_rsh_agent": self._agent, "btl": "self,tcp", "pml": "ob1"}
        settings |= {"orte_tmpdir_base": self.local, "rtc": "^hwloc"}
        words = [*self.on("alpha"), "env", f"TMPDIR={self.local}", launcher(2)[0], "--host", slots]
        for name, value in settings.items():
            words += ["--mca", name, str(value)]
        # A host whose BLAS takes other kernels rounds differently.
        for name in ("PYTHONPATH", *(one for one in os.environ if one.startswith("OPENBLAS_"))):
            words += ["-x", name]
        return [*words, "--wdir", str(self.local.parent)]

    def dos(self, *words, slots="alpha:1,beta:1"):
        return [*self.mpiexec(slots), sys.executable, "-m", "dos_petsc", *map(str, words)]

    def processes(self, name):
        """All that runs on a host, which only these tests can have started."""
        holder = self._holders[name].pid
        network = Path(f"/proc/{holder}/ns/net").readlink()
        assert network != Path("/proc/self/ns/net").readlink()
        found = []
        for link in Path("/proc").glob("[0-9]*/ns/net"):
            with suppress(OSError):
                if link.readlink() == network and int(link.parts[2]) != holder:
                    found.append(int(link.parts[2]))
        return found

    def kill(self, name):
        for pid in self.processes(name):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


@contextmanager
def two_hosts(folder):
    """Skips the test where namespaces cannot be made."""
    from dos_petsc.runtime.engine import mpi_version

    if not mpi_version().startswith("Open MPI 4"):
        pytest.skip("the hosts are reached through Open MPI 4's remote shell agent")
    (folder / "local").mkdir()
    names = {"localhost": "127.0.0.1", **ADDRESSES}
    (folder / "hosts").write_text("".join(f"{names[name]} {name}\n" for name in names))
    with ExitStack() as stack:
        try:
            holders = {name: stack.enter_context(_host(name, folder)) for name in ADDRESSES}
            hosts = Hosts(folder, holders)
            cable = f"link add eth0 type veth peer name eth0 netns {holders['beta'].pid}"
            _ip(hosts.on("alpha"), cable)
            for name, address in ADDRESSES.items():
                for step in (
                    f"addr add {address}/24 dev eth0",
                    "link set eth0 up",
                    "link set lo up",
                ):
                    _ip(hosts.on(name), step)
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        for name in ADDRESSES:
            stack.callback(hosts.kill, name)
        yield hosts


@contextmanager
def _host(name, folder):
    """A process that keeps a host's namespaces alive until its input is closed."""
    script = (
        'hostname "$1" && mount --bind "$2/hosts" /etc/hosts && mount -t tmpfs tmpfs /dev/shm && '
        'mount -t tmpfs tmpfs "$2/local" && echo ready && exec cat'
    )
    spaces = ["--net", "--uts", "--ipc", "--mount", "--propagation=private"]
    command = ["unshare", *spaces, "sh", "-c", script, "sh", name, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            raise OSError("unshare or mount was refused")
        yield holder


def _ip(enter, words):
    subprocess.run([*enter, "ip", *words.split()], check=True)
