"""What the report says, and in which order: results first, diagnostics last."""

from collections.abc import Callable, Iterable, Iterator
from xml.etree.ElementTree import Element

from dos_petsc.estimates import TRACE
from dos_petsc.model.by_coupling import reasons_by_coupling
from dos_petsc.report import (
    chains,
    comparison,
    fits,
    overlays,
    physics,
    quantities,
    tables,
    transition,
)
from dos_petsc.report.findings import EXACT, Findings, labels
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
_MOST_OPEN = 3
"""Couplings whose tables stand unfolded, and those that get plots of fits and estimators."""
_MOST_OPEN_ROWS = 40


def chapters(findings: Findings) -> dict[str, list[Part]]:
    """By title. A chapter that the run has nothing for is left out."""
    every: dict[str, Iterable[Part]] = {
        "Result": _result(findings),
        "The table and its fit": _table_and_fit(findings),
        "Phase transition": _transition(findings),
        "Densities": _of_all_couplings(findings, physics.densities),
        "Fixed quark number": _of_all_couplings(findings, physics.at_fixed_n),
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
    parts = findings.parts.values()
    rows = sum(len(labels(one)) for x in parts for one in [*x.measured("canonical").values()][:1])
    fold = len(parts) > _MOST_OPEN or (len(parts) > 1 and rows > _MOST_OPEN_ROWS)
    numbers = [
        *_coexistence(findings),
        *_by_coupling(findings, _main_tables, fold),
        *tables.summary(findings, "ensemble", "Means over the ensemble"),
        *map(_note, findings.analysis.reasons("ensemble")),
    ]
    yield from numbers or [element("p", "There is no result yet.")]
    if numbers and (findings.samples is not None or findings.is_from_table):
        yield _note(
            "Errors, in brackets and as bars, are one standard deviation and the systematic error "
            "in quadrature. A bar may be smaller than its marker. What the data do not resolve is "
            "shaded grey. All is in lattice units, but pressure, number_density and the chi_k are "
            "in units of the temperature."
        )


def _of_all_couplings(
    findings: Findings, plots: Callable[[Findings], Iterator[Plot]]
) -> Iterator[Plot]:
    if len(findings.parts) > 1:
        return overlays.overlaid(findings, plots)
    return plots(next(iter(findings.parts.values()), findings))


def _at_some(findings: Findings, plots: Callable[[Findings], Iterator[Plot]]) -> Iterator[Plot]:
    return overlays.at_some(findings, plots, _MOST_OPEN) if findings.parts else plots(findings)


def _by_coupling(
    findings: Findings, content: Callable[[Findings], Iterator[Element]], fold: bool = True
) -> Iterator[Element]:
    """Under a heading for each coupling, if the run has any."""
    if not findings.parts:
        yield from content(findings)
    for value, part in findings.parts.items():
        title = f"{quantities.symbol(findings.coupling_name)} = {value:.10g}"
        if found := list(content(part)):
            yield from [folded(f"At {title}", *found)] if fold else [element("h3", title), *found]


def _main_tables(findings: Findings) -> Iterator[Element]:
    yield from _best_table(findings, "canonical")
    yield from _best_table(findings, "grand_canonical")
    if findings.is_from_table:  # With light quarks these are all that it says of real μ.
        yield from _best_table(findings, "cumulants")


def _coexistence(findings: Findings) -> Iterator[Element]:
    couplings = findings.run.model.couplings
    for place, (name, table) in enumerate(findings.measured("coexistence").items()):
        if has_rows := len(labels(table)) > 0:
            yield tables.results(f"Coexistence of two phases, by {name}", table, {})
        if couplings is not None and (has_rows or place == 0):
            lines = reasons_by_coupling(findings.analysis, couplings, "coexistence", name)
            yield from (_note(f"Coexistence. {line}") for line in lines)


def _transition(findings: Findings) -> Iterator[Part]:
    yield from transition.phase_diagrams(findings)
    yield from transition.maxwell_plots(findings)
    yield from transition.crossings(findings)


def _best_table(findings: Findings, section: str) -> Iterator[Element]:
    exact = findings.closed_form(section)
    candidates = findings.measured(section) or findings.analysis.tables.get(section, {})
    for place, (name, table) in enumerate(candidates.items()):
        if place > 0 and name != TRACE:
            continue
        source = "exact" if name == EXACT else f"by {name}"
        yield tables.results(f"{_TITLES[section]}, {source}", table, exact)
        yield from map(_note, findings.analysis.reasons(section, name))


def _table_and_fit(findings: Findings) -> Iterator[Part]:
    for name, table in findings.measured("imaginary_mu").items():
        yield physics.at_imaginary_mu(table, name)
        yield folded("The points, as θ and Im ⟨N⟩ of quarks", tables.results("", table, {}))
        yield folded("The fit", tables.settings("", findings.analysis.diagnostics.get(name, {})))


def _estimators(findings: Findings) -> Iterator[Part]:
    yield from tables.reaches(findings)
    if len(findings.measured("canonical")) > 1 or len(findings.parts) < 2:
        yield from _at_some(findings, comparison.comparisons)
    if len(findings.measured("canonical")) > 1 and len(findings.parts) < 2:
        yield _note(
            "In all figures the best estimator stands at its true place, the others beside it."
        )
    yield from _by_coupling(findings, _other_estimators)


def _other_estimators(findings: Findings) -> Iterator[Element]:
    for name in list(findings.measured("canonical"))[1:]:
        shown = []
        for section in ("canonical", "grand_canonical"):
            if table := findings.measured(section).get(name):
                shown.append(tables.results(_TITLES[section], table, findings.closed_form(section)))
                shown += map(_note, findings.analysis.reasons(section, name))
        yield folded(f"The results of {name}", *shown)
    for table in findings.measured("spectral_quality").values():
        yield folded("What limits spectral", tables.results("", table, {}))


def _real_mu(findings: Findings) -> Iterator[Part]:
    yield from _of_all_couplings(findings, physics.at_real_mu)
    if findings.measured("lee_yang") and not physics.has_zeros(findings):
        yield _note("No Lee–Yang zero is resolved: they need the Z_N up to a larger N.")
    yield from _by_coupling(findings, _real_mu_tables)


def _real_mu_tables(findings: Findings) -> Iterator[Element]:
    for section in ("cumulants", "chemical_potential", "lee_yang"):
        if found := list(_best_table(findings, section)):
            yield folded(_TITLES[section], *found)


def _diagnostics(findings: Findings) -> Iterator[Part]:
    if not findings.run.model.is_stored:
        yield from tables.summary(findings, "sampling", "Sampling, after thermalisation")
    yield from _at_some(findings, fits.fits)
    yield from chains.histories(findings)
    yield from chains.sampling(findings)
    if any(chain.series for chain in findings.chains) and not chains.has_history(findings):
        yield _note("Stratified samples form no Markov chain: they have no history or acceptance.")
    yield from _by_coupling(findings, _fit_tables)
    if found := findings.analysis.diagnostics.get("schwinger_dyson"):
        yield tables.settings("Schwinger–Dyson test of the action, in standard deviations", found)


def _fit_tables(findings: Findings) -> Iterator[Element]:
    for key, name in (("fits", "ffa"), ("llr_fits", "llr")):
        if found := findings.analysis.diagnostics.get(key):
            yield folded(f"The fit of each interval, by {name}", tables.fits(found))


def _run(findings: Findings) -> Iterator[Part]:
    run = tables.settings("", findings.run.as_dict())
    yield folded("The run file, with every default filled in", run)
    if findings.samples is not None and findings.samples.sessions:
        last = {k: v for k, v in findings.samples.sessions[-1].items() if k != "warnings"}
        yield folded("The last command that sampled", tables.settings("", last))


def _note(text: str) -> Element:
    return styled("p", "note", text)
