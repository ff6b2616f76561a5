"""The commands that the README, the tutorial and the guides show work, in the order shown.

Every `sh` and `python` block of a page runs in one new folder that looks like a checkout, and
successive `python` blocks are one program. A comment on the line above a block changes that:

    <!-- not run: the reason -->
    <!-- tested with: words that make each `./dos run` of the block cheaper -->
"""

import re
import shutil
import tomllib

import pytest

from dos_petsc.io.runfile import load_run
from support.mpi import ROOT, launcher, run_command, run_python

BLOCK = re.compile(
    r"^(?:<!-- (not run|tested with): (.+) -->\n+)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE
)
NAVIGATION = (ROOT / "docs/site/mkdocs.yml").read_text("utf-8")
GUIDES = re.findall(r"\S+\.md", NAVIGATION.partition("How-to guides:")[2].partition("Methods:")[0])

# The real launcher has its own tests, and `./dos test` is what is running now.
LAUNCHER = """#!/bin/sh
case $1 in
test | setup) ;;
python) exec "$@" ;;
run) exec python -m dos_petsc "$@" $CHEAPER ;;
*) exec python -m dos_petsc "$@" ;;
esac
"""


def blocks(page):
    """The language, the text and the further words of each block that is to run."""
    found = []
    for mark, words, language, text in BLOCK.findall(page):
        if mark == "not run" or language not in ("sh", "bash", "python"):
            continue
        if found and found[-1][0] == language == "python":
            text = found.pop()[1] + text
        found.append((language, text, words))
    return found


def follow(page, folder):
    for name in ("drivers", "meshes"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / "dos").write_text(LAUNCHER)
    (folder / "dos").chmod(0o755)
    for language, text, words in blocks(page):
        if language == "python":
            run_python(text, cwd=folder, timeout=900)
            continue
        if "mpiexec" in text:
            text = text.replace("mpiexec", launcher(2)[0])
        command = ["bash", "-eo", "pipefail", "-c", text]
        run_command(command, cwd=folder, env={"CHEAPER": words}, timeout=900)


def pages():
    quick = ["README.md", "docs/tutorial.md", "docs/imaginary-mu-tables.md"]
    guides = [
        f"docs/{name}" for name in GUIDES if blocks((ROOT / "docs" / name).read_text("utf-8"))
    ]
    slow = [pytest.param(name, marks=pytest.mark.slow) for name in guides if name not in quick]
    assert slow
    return quick + slow


@pytest.mark.parametrize("name", pages())
def test_the_page_can_be_followed(name, tmp_path):
    page = (ROOT / name).read_text("utf-8")
    assert blocks(page)
    follow(page, tmp_path)


@pytest.mark.parametrize("name", ["../README.md", "tutorial.md", *GUIDES])
def test_no_block_escapes(name):
    """As one would that is indented, or of no known language. Run files are at least read."""
    page = (ROOT / "docs" / name).read_text("utf-8")
    found = BLOCK.findall(page)
    assert page.count("```") == 2 * len(found) and "~~~" not in page
    for _, _, language, text in found:
        assert language in ("sh", "bash", "python", "toml", "text", "math")
        assert language != "text" or not re.search(r"\./dos |dos-petsc [a-z]", text)
        if language == "toml":
            load_run({"lattice": {"shape": [4, 4]}, "fermions": {"mass": 1}} | tomllib.loads(text))


def test_every_guide_in_the_index_is_followed():
    index = (ROOT / "docs/index.md").read_text("utf-8")
    listed = index.partition("## How-to guides")[2].partition("## Methods")[0]
    assert set(re.findall(r"\((\S+\.md)", listed)) == set(GUIDES)


def test_a_command_that_fails_is_noticed(tmp_path):
    page = "```text\nexit 3\n```\n<!-- not run: why -->\n```sh\nexit 4\n```\n"
    page += "```sh\n(exit 5) | cat\ntrue\n```\n"
    with pytest.raises(pytest.fail.Exception, match="exited with 5"):
        follow(page, tmp_path)
