"""The commands that the README and the tutorial show really work, in the order shown.

Every `sh`, `bash` and `python` block of a page runs in one new folder that looks like a checkout,
unless the line above it is a comment of the form `<!-- not run: the reason -->`.
"""

import re
import shutil

import pytest

from support.mpi import ROOT, run_command, run_python

BLOCK = re.compile(r"^(<!-- not run: .+ -->\n+)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)

# The real launcher has its own tests, and `./dos test` is what is running now.
LAUNCHER = """#!/bin/sh
case $1 in
test | setup) ;;
python) exec "$@" ;;
*) exec python -m dos_petsc "$@" ;;
esac
"""


def blocks(page):
    """The language and the text of each block that is to run."""
    return [
        (language, text)
        for excuse, language, text in BLOCK.findall(page)
        if language in ("sh", "bash", "python") and not excuse
    ]


def follow(page, folder):
    for name in ("drivers", "meshes"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / "dos").write_text(LAUNCHER)
    (folder / "dos").chmod(0o755)
    for language, text in blocks(page):
        if language == "python":
            run_python(text, cwd=folder, timeout=900)
        else:
            run_command(["bash", "-eo", "pipefail", "-c", text], cwd=folder, timeout=900)


@pytest.mark.parametrize(
    "name",
    ["README.md", "docs/tutorial.md", pytest.param("docs/combining.md", marks=pytest.mark.slow)],
)
def test_the_page_can_be_followed(name, tmp_path):
    page = (ROOT / name).read_text()
    assert any("./dos run" in text for _, text in blocks(page))
    follow(page, tmp_path)


def test_a_command_that_fails_is_noticed(tmp_path):
    page = "```text\nexit 3\n```\n<!-- not run: why -->\n```sh\nexit 4\n```\n"
    page += "```sh\n(exit 5) | cat\ntrue\n```\n"
    with pytest.raises(pytest.fail.Exception, match="exited with 5"):
        follow(page, tmp_path)
