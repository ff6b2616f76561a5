"""The page around the chapters. It has no script and loads nothing."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from xml.etree.ElementTree import Element, tostring

from dos_petsc.io.results.files import FIGURES
from dos_petsc.report.findings import Findings
from dos_petsc.report.markup import element, styled
from dos_petsc.report.plot import Plot
from dos_petsc.runtime.provenance import VERSION

Publish = Callable[[Plot], str]
"""Saves a plot's files, and gives its picture as a data address."""

_METHODS = {
    "canonical": "Canonical density of states",
    "grand_canonical": "Grand canonical density of states",
    "ensemble": "Ensemble",
}
_SYMBOLS = {"beta": "β", "mass": "m", "rho": "ρ"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 78rem; margin: 0 auto; padding: 1.5rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: 0 }
h2 { font-size: 1.2rem; margin: 2rem 0 .8rem; border-bottom: 1px solid #d5dae1 }
header p { margin: .2rem 0 .6rem; font-size: 1.05rem }
a { color: #005a96 }
nav { display: flex; flex-wrap: wrap; gap: 0 1.2rem }
.warnings { background: #fff4e0; border-left: 4px solid #d55e00; padding: .6rem 1rem }
.warnings ul { margin: .2rem 0; padding-left: 1.2rem }
.calm { color: #00694c }
.note, footer, figcaption { color: #4d5766; font-size: .87rem }
footer { margin-top: 2.5rem }
.table { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; white-space: nowrap }
th, td { padding: .12rem .8rem; text-align: right; white-space: nowrap }
th { border-bottom: 1px solid #1c2430 }
tbody tr:nth-child(even) { background: #f3f5f8 }
.settings td { text-align: left }
.settings td + td { white-space: pre-wrap }
.exact, .unresolved { color: #66707f }
.unresolved { font-style: italic }
.figures { display: grid; gap: 1.2rem 1.6rem; margin: 1rem 0;
           grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
h3 { font-size: 1.05rem; margin: 1.2rem 0 0 }
details details { margin-left: 1.2rem }
summary { cursor: pointer; color: #005a96 }
"""


def compose(
    findings: Findings, chapters: Mapping[str, Sequence[Element | Plot]], publish: Publish
) -> str:
    """The whole document."""
    title, physics = _title(findings), _physics(findings)
    policy = {"http-equiv": "Content-Security-Policy", "content": _POLICY}
    head = element(
        "head",
        element("meta", attributes={"charset": "utf-8"}),
        element("meta", attributes={"name": "viewport", "content": "width=device-width"}),
        element("meta", attributes=policy),
        element("title", f"{title}: {physics}"),
        element("style", _STYLE),
    )
    links, sections = [], []
    for name, parts in chapters.items():
        anchor = name.lower().replace(" ", "-")
        links.append(_link(name, f"#{anchor}"))
        content = [element("h2", name), *_arranged(parts, publish)]
        sections.append(element("section", *content, attributes={"id": anchor}))
    header = element("header", element("h1", title), element("p", physics), element("nav", *links))
    footer = element(
        "footer",
        f"Made by dos-petsc {VERSION}. The density of states method is that of Gattringer, Mandl "
        "and Törek, arXiv:1912.05040. All numbers are in results.json and the CSV files.",
    )
    body = element("body", header, element("main", *sections), footer)
    document = element("html", head, body, attributes={"lang": "en"})
    return f"<!DOCTYPE html>\n{tostring(document, 'unicode', method='html')}\n"


def _title(findings: Findings) -> str:
    title = _METHODS[findings.run.method]
    if findings.samples is None:
        return f"{title} ({'from a table' if findings.is_from_table else 'exact'})"
    return title if findings.samples.finished else f"{title} (unfinished)"


def _physics(findings: Findings) -> str:
    run, model = findings.run, findings.run.model
    links = {"free": "free quarks", "dynamic": "dynamic links", "files": "stored links"}
    field = model.four_fermi.title if model.four_fermi else links[model.links]
    facts = [f"Lattice {' × '.join(map(str, model.shape))}", field]
    for fact in model.describe():
        facts.append(re.sub(r"\b(beta|mass|rho)(?= =)", lambda key: _SYMBOLS[key[0]], fact))
    if run.grand_canonical is not None:
        facts += [f"μ = {run.grand_canonical.mu:g}", f"{run.grand_canonical.split} split"]
    if run.ensemble is not None:
        facts.append(f"θ = {run.ensemble.theta:g}")
    if run.gauge.files is not None:
        facts.append(f"from {run.gauge.files}")
    return ", ".join(facts)


def _arranged(parts: Sequence[Element | Plot], publish: Publish) -> Iterator[Element]:
    """Plots that follow each other share a grid."""
    for are_plots, group in groupby(parts, lambda part: isinstance(part, Plot)):
        made = [_figure(part, publish) if isinstance(part, Plot) else part for part in group]
        yield from [styled("div", "figures", *made)] if are_plots else made


def _figure(plot: Plot, publish: Publish) -> Element:
    picture = element("img", attributes={"src": publish(plot), "alt": plot.caption})
    pdf, png = (_link(kind.upper(), f"{FIGURES}/{plot.name}.{kind}") for kind in ("pdf", "png"))
    caption = element("figcaption", f"{plot.caption} ", pdf, "\N{NO-BREAK SPACE}", png)
    return element("figure", picture, caption, attributes={"id": plot.name})


def _link(text: str, target: str) -> Element:
    return element("a", text, attributes={"href": target})
