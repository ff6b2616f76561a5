"""What the report says, and in which order: results first, diagnostics last."""

from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

from dos_petsc.estimates import TRACE
from dos_petsc.report import chains, comparison, fits, physics, tables
from dos_petsc.report.findings import EXACT, Findings
from dos_petsc.report.markup import element, folded, styled
from dos_petsc.report.plot import Plot

Part = Element | Plot
_TITLES = {
    "canonical": "At fixed net quark number",
    "grand_canonical": "At real chemical potential",
    "cumulants": "Cumulants of N, and susceptibilities",
    "chemical_potential": "μ(N)",
    "lee_yang": "Lee–Yang zeros",
}


def chapters(findings: Findings) -> dict[str, list[Part]]:
    """By title. A chapter that the run has nothing for is left out."""
    every: dict[str, Iterable[Part]] = {
        "Result": _result(findings),
        "The table and its fit": _table_and_fit(findings),
        "Densities": physics.densities(findings),
        "Fixed quark number": physics.at_fixed_n(findings),
        "Estimators side by side": _estimators(findings),
        "Real chemical potential": _real_mu(findings),
        "Diagnostics": _diagnostics(findings),
        "Run": _run(findings),
    }
    return {title: parts for title, chapter in every.items() if (parts := list(chapter))}


def _result(findings: Findings) -> Iterator[Part]:
    if warnings := findings.analysis.warnings:
        items = element("ul", *(element("li", text) for text in warnings))
        yield styled("div", "warnings", element("strong", "Warnings"), items)
    elif findings.samples is not None:
        yield styled("p", "calm", "No warnings.")
    numbers = [
        *_best_table(findings, "canonical"),
        *_best_table(findings, "grand_canonical"),
        *tables.summary(findings, "ensemble", "Means over the ensemble"),
    ]
    yield from numbers or [element("p", "There is no result yet.")]
    if numbers and (findings.samples is not None or findings.is_from_table):
        yield _note(
            "Errors, in brackets and as bars, are one standard deviation and the systematic error "
            "in quadrature. A bar may be smaller than its marker. What the data do not resolve is "
            "shaded grey. All is in lattice units, but pressure, number_density and the chi_k are "
            "in units of the temperature."
        )


def _best_table(findings: Findings, section: str) -> Iterator[Element]:
    exact = findings.closed_form(section)
    candidates = findings.measured(section) or findings.analysis.tables.get(section, {})
    for place, (name, table) in enumerate(candidates.items()):
        if place > 0 and name != TRACE:
            continue
        source = "exact" if name == EXACT else f"by {name}"
        yield tables.results(f"{_TITLES[section]}, {source}", table, exact)


def _table_and_fit(findings: Findings) -> Iterator[Part]:
    for name, table in findings.measured("imaginary_mu").items():
        yield physics.at_imaginary_mu(table, name)
        yield folded("The points, as θ and Im ⟨N⟩ of quarks", tables.results("", table, {}))
        yield folded("The fit", tables.settings("", findings.analysis.diagnostics.get(name, {})))


def _estimators(findings: Findings) -> Iterator[Part]:
    yield from tables.reaches(findings)
    yield from comparison.comparisons(findings)
    if len(findings.measured("canonical")) > 1:
        yield _note(
            "In all figures the best estimator stands at its true place, the others beside it."
        )
    for name, table in list(findings.measured("canonical").items())[1:]:
        shown = [tables.results(_TITLES["canonical"], table, findings.closed_form("canonical"))]
        if at_mu := findings.measured("grand_canonical").get(name):
            exact = findings.closed_form("grand_canonical")
            shown.append(tables.results(_TITLES["grand_canonical"], at_mu, exact))
        yield folded(f"The results of {name}", *shown)
    for table in findings.measured("spectral_quality").values():
        yield folded("What limits spectral", tables.results("", table, {}))


def _real_mu(findings: Findings) -> Iterator[Part]:
    yield from physics.at_real_mu(findings)
    if findings.measured("lee_yang") and not physics.has_zeros(findings):
        yield _note("No Lee–Yang zero is resolved: they need the Z_N up to a larger N.")
    for section in ("cumulants", "chemical_potential", "lee_yang"):
        for table in _best_table(findings, section):
            yield folded(_TITLES[section], table)


def _diagnostics(findings: Findings) -> Iterator[Part]:
    yield from tables.summary(findings, "sampling", "The main stage, after thermalisation")
    yield from fits.fits(findings)
    yield from chains.histories(findings)
    yield from chains.sampling(findings)
    if any(chain.series for chain in findings.chains) and not chains.has_history(findings):
        yield _note("Stratified samples form no Markov chain: they have no history or acceptance.")
    for key, name in (("fits", "ffa"), ("llr_fits", "llr")):
        if found := findings.analysis.diagnostics.get(key):
            yield folded(f"The fit of each interval, by {name}", tables.fits(found))
    if found := findings.analysis.diagnostics.get("schwinger_dyson"):
        yield tables.settings("Schwinger–Dyson test of the action, in standard deviations", found)


def _run(findings: Findings) -> Iterator[Part]:
    run = tables.settings("", findings.run.as_dict())
    yield folded("The run file, with every default filled in", run)
    if findings.samples is not None and findings.samples.sessions:
        last = {k: v for k, v in findings.samples.sessions[-1].items() if k != "warnings"}
        yield folded("The last command that sampled", tables.settings("", last))


def _note(text: str) -> Element:
    return styled("p", "note", text)
