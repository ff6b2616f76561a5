"""A report's input: results, samples, and closed forms on a grid fine enough for curves."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dos_petsc import exact
from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Table, without_repeats
from dos_petsc.io.runfile import Run, load_run
from dos_petsc.io.store import OBSERVABLE_PREFIX, ChainSamples, Samples, observable_series
from dos_petsc.model.by_coupling import split_tables

EXACT = "exact"
_CURVE_POINTS = 65


@dataclass(frozen=True)
class Findings:
    """A run's results, with its samples and its closed forms if it has them."""

    run: Run
    analysis: Analysis
    samples: Samples | None = None
    exact: Analysis = field(default_factory=Analysis)

    def measured(self, section: str, column: str | None = None) -> dict[str, Table]:
        """The table of each estimator that samples and has this column, the best one first."""
        tables = without_repeats(self.analysis.tables.get(section, {}))
        return {
            name: tables[name]
            for name in sorted(tables, key=lambda name: name != self.analysis.best)
            if name != EXACT and tables[name] and (column is None or column in tables[name])
        }

    def shows(self, section: str, column: str, at_zero: bool = False) -> bool:
        """Whether a plot of this column has anything in it. A point at 0 alone is too little."""
        return column in self.closed_form(section) or any(
            (estimates(table, column).resolved & (at_zero | (labels(table) != 0))).any()
            for table in self.measured(section, column).values()
        )

    @property
    def coupling_name(self) -> str:
        """That of the tables' first column, if they have several couplings; otherwise empty."""
        couplings = self.run.model.couplings
        return couplings.name if couplings and self.run.report_couplings else ""

    @cached_property
    def parts(self) -> dict[float, "Findings"]:
        """For each coupling in rising order, findings as of a run at that one. Maybe none."""
        if not (name := self.coupling_name):
            return {}
        found, exact = split_tables(self.analysis, name), split_tables(self.exact, name)
        for key, entries in self.analysis.diagnostics.items():
            for entry in entries if key.endswith("_by_coupling") else ():
                if entry[name] in found:
                    found[entry[name]].diagnostics |= entry
        return {
            value: Findings(
                self.run.at(value), found[value], self.samples, exact.get(value, Analysis())
            )
            for value in sorted(found)
        }

    def closed_form(self, section: str) -> Table:
        """The exact table, or one with no columns."""
        own = self.analysis.tables.get(section, {})
        return own.get(EXACT) or self.exact.tables.get(section, {}).get(EXACT, {})

    def curve(self, section: str) -> Table:
        """The exact table, on a fine grid where there is one."""
        return self._curves.get(section) or self.closed_form(section)

    def quantities(self, *sections: str) -> list[str]:
        """The estimated columns of these sections, over all estimators."""
        tables = [one for name in sections for one in self.analysis.tables.get(name, {}).values()]
        names = [name for one in tables for name in one if isinstance(one[name], Estimates)]
        return list(dict.fromkeys(names))

    def meaning(self, column: str) -> str:
        """A column's name for `quantities`, which marks a user's own `pressure` as the user's."""
        return OBSERVABLE_PREFIX + column if column in observable_series(self.chains) else column

    @property
    def is_from_table(self) -> bool:
        """Whether the results are a fit to another program's table, which has no samples."""
        return "imaginary_mu" in self.analysis.tables

    @property
    def chains(self) -> list[ChainSamples]:
        """The chains of the main stage."""
        return self.samples.stages.get("main", []) if self.samples else []

    @cached_property
    def mu_range(self) -> tuple[float, float]:
        """From zero to every real chemical potential that the results speak of."""
        tables = self.analysis.tables
        mu = [
            np.asarray(table["mu"])
            for section in ("grand_canonical", "mu_scan")
            for table in tables.get(section, {}).values()
        ]
        if isinstance(
            steps := tables.get("chemical_potential", {}).get(EXACT, {}).get("mu"), Estimates
        ):
            mu.append(steps.value[steps.resolved])
        every = np.concatenate([[0.0], *mu]) * (1.25 if self.run.grand_canonical else 1.0)
        return float(every.min()), float(every.max())

    @cached_property
    def _curves(self) -> dict[str, Table]:
        if not (self.closed_form("canonical") or self.closed_form("grand_canonical")):
            return {}
        tables = self.run.as_dict()
        tables.pop("grand_canonical", None)
        mu = np.unique(np.linspace(*self.mu_range, _CURVE_POINTS)).tolist()
        tables["canonical"] = {"intervals": _CURVE_POINTS - 1, "max_n": 0, "mu": mu}
        try:
            fine = exact.solve(load_run(tables)).tables
        except InputError:  # The canonical method has limits of its own.
            return {}
        sections = ["grand_canonical", *(["density", "cumulants"] if self.run.canonical else [])]
        return {section: fine[section][EXACT] for section in sections}


def estimates(table: Table, column: str) -> Estimates:
    """A column that is known to hold estimates, not plain numbers."""
    found = table[column]
    assert isinstance(found, Estimates)
    return found


def labels(table: Table) -> NDArray[np.float64]:
    """The first column, which labels the rows."""
    return np.asarray(next(iter(table.values())), dtype=float)
