"""What the site needs beyond the pages, which are written to be read in the repository too."""

import ast
import html
import logging
import re
from pathlib import Path

from latex2mathml.converter import convert

LOG = logging.getLogger("mkdocs.hooks")
DOCS = Path(__file__).resolve().parents[1]
MATH_FENCE = re.compile(r"^```math\n(.*?)\n```$", re.MULTILINE | re.DOTALL)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
FUNCTION = re.compile(r"<mi>([a-z]{2,})</mi>")
BAR = re.compile(r"<mo[^>]*>(&#x0007C;|\|)</mo>")
LINK_OUT_OF_DOCS = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]+)[^)]*\)")


def on_page_markdown(markdown: str, page, **_) -> str:
    def unlinked(link: re.Match) -> str:
        """The site holds no files of the checkout."""
        if not (DOCS / link[2]).exists():
            LOG.warning("%s links to %s, which does not exist", page.file.src_uri, link[2])
        return link[1]

    markdown = markdown.replace("<!-- public names -->", _public_names())
    return MATH_FENCE.sub(r"$$\n\1\n$$", LINK_OUT_OF_DOCS.sub(unlinked, markdown))


def on_page_content(content: str, page, **_) -> str:
    def mathml(formula: re.Match) -> str:
        """Browsers draw MathML themselves, with no script to load."""
        tag, latex = formula[1], html.unescape(formula[2])
        drawn = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in drawn:
            LOG.warning("%s has an unknown command in %s", page.file.src_uri, latex)
        drawn = FUNCTION.sub(r'<mi class="function">\1</mi>', drawn)
        drawn = BAR.sub('<mo stretchy="false" lspace="0" rspace="0">|</mo>', drawn)
        return f'<{tag} class="arithmatex">{drawn}</{tag}>'

    return FORMULA.sub(mathml, content)


def _public_names() -> str:
    """An entry for each name that the package shows to type checkers, but for PETSc's modules."""
    tree = ast.parse((DOCS.parent / "dos_petsc/__init__.py").read_text("utf-8"))
    imports = next(node for node in tree.body if isinstance(node, ast.If)).body
    names = {alias.name for line in imports for alias in line.names} - {"MPI", "PETSc", "SLEPc"}
    # Only `fit_density` makes a Density, whose constructor takes private parts.
    options = {"Density": "\n    options:\n      merge_init_into_class: false"}
    entries = (
        f"::: dos_petsc.{name}{options.get(name, '')}" for name in sorted(names, key=str.lower)
    )
    return "\n\n".join(entries)
