"""What `./dos` does and when, in a mock checkout whose Python only writes down its arguments.

`.ci/debian clone` tries the real set-up, on a new machine.
"""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.mpi import ROOT, run_command

MOCK_PYTHON = """#!/bin/sh
checkout=$(dirname "$0")/../../..
printf '[%s]' "$@"
echo "$*" >> "$checkout/calls"
case $* in *build_ext*) sleep 0.2; ! grep -q broken "$checkout"/dos_petsc/kernels/c/*; esac
"""


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    (folder / "dos_petsc/kernels/c").mkdir(parents=True)
    (folder / "dos_petsc/kernels/c/hop.h").write_text("first")
    for name in ("dos", "pyproject.toml", "setup.py"):
        shutil.copy(ROOT / name, folder)
    (folder / ".dos/venv/bin").mkdir(parents=True)
    (folder / ".dos/venv/bin/python").write_text(MOCK_PYTHON)
    (folder / ".dos/venv/bin/python").chmod(0o755)
    (folder / ".dos/environment.done").write_text("made")
    return folder


def calls(checkout, word):
    return (checkout / "calls").read_text().count(word)


def test_simultaneous_calls_set_up_once_and_keep_standard_output_clean(checkout, tmp_path):
    link = tmp_path / "link"
    link.symlink_to(checkout / "dos")
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: run_command([link, "run", "a b"], cwd="/"), range(4)))
    assert [result.stdout for result in results] == 4 * ["[-P][-m][dos_petsc][run][a b]"]
    assert (calls(checkout, "pip install"), calls(checkout, "build_ext")) == (1, 1)


def test_kernels_are_rebuilt_when_their_source_changes_until_that_succeeds(checkout):
    for source, status, builds in [
        ("first", 0, 1),
        ("first", 0, 1),
        ("broken", 1, 2),
        ("broken", 1, 3),
        ("first", 0, 4),
        ("second", 0, 5),
    ]:
        (checkout / "dos_petsc/kernels/c/hop.h").write_text(source)
        result = run_command([checkout / "dos", "doctor"], status=status)
        assert calls(checkout, "build_ext") == builds
        assert ("[doctor]" in result.stdout) == (status == 0)
    assert calls(checkout, "pip install") == 1


def test_with_no_petsc_and_no_apt_the_other_routes_are_offered(checkout, tmp_path):
    shutil.rmtree(checkout / ".dos")
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("bash", "cat", "cksum", "dirname", "flock", "mkdir", "readlink", "rm"):
        (tools / name).symlink_to(shutil.which(name))
    bare = {"PATH": str(tools), "DOS_PYTHON": "", "DOS_PETSC": ""}
    result = run_command([checkout / "dos", "doctor"], env=bare, status=1)
    assert result.stdout == ""
    assert "apt-get install python3-petsc4py-complex" in result.stderr
    assert "DOS_PETSC=prebuilt ./dos doctor" in result.stderr
