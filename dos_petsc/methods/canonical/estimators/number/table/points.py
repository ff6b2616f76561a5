"""A table's rows as independent points Im ⟨N⟩(θ) with errors, in the range that symmetry leaves."""

import re
from dataclasses import dataclass

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.number_table import NumberTable
from dos_petsc.methods.canonical.estimators.number.series import Floats
from dos_petsc.methods.canonical.estimators.number.table.conventions import Conventions
from dos_petsc.model import Model
from dos_petsc.stats import resolution, statistics

AT_THE_END = 3e-3
"""In units of the range, how near its end a θ is taken to be at it: 1.05 and 3.14 are."""
FEWEST_IN_A_SERIES = 20
FEWEST_ANGLES = 4
_BARYON = re.compile(r"(?i:baryon|(mu|μ|\bn|rho)_\{?b\b)|(mu|μ|\b[nN]|rho)B")


@dataclass(frozen=True)
class Points:
    """By rising θ, each once, and strictly between 0 and the model's `theta_max`."""

    theta: Floats
    number: Floats
    error: Floats
    folded: bool
    """Whether any came from beyond `theta_max`."""
    warnings: list[str]


def to_points(table: NumberTable, conventions: Conventions, model: Model) -> Points:
    """Convert the units, average any series, and use that Im ⟨N⟩ is odd and periodic in θ."""
    warnings = _check_headings(table, conventions)
    mu, number, error, lines = table.mu, table.number, table.error, table.lines
    if error is None:
        mu, number, error, lines = _means(table, warnings)
    factor, end = conventions.to_quark_number(model.shape), model.symmetry.theta_max
    unfolded = mu * conventions.to_theta(model.shape)
    theta = unfolded - 2 * end * np.round(unfolded / (2 * end))
    number, error = np.where(theta < 0, -factor, factor) * number, abs(factor) * error
    theta = np.round(np.abs(theta), 12)

    at_the_end = theta > (1 - AT_THE_END) * end
    inside = (theta > 0) & ~at_the_end
    if (
        wrong := (theta == 0) & resolution.is_significant(np.abs(number), error) & (error > 0)
    ).any():
        warnings.append(
            f"line {lines[wrong][0]} is far from zero at θ = 0, where the quark number vanishes; "
            "check the columns and the errors"
        )
    if (wrong := inside & (error == 0)).any():
        raise InputError(f"line {lines[wrong][0]}: the error is zero; every point needs one")
    rows, first = np.unique(np.c_[theta, number, error][inside], axis=0, return_index=True)
    if len(repeats := np.delete(lines[inside], first)):
        warnings.append(
            f"{len(repeats)} row(s), such as line {repeats[0]}, repeat or mirror another exactly, "
            "and count once"
        )
    theta, group = np.unique(rows[:, 0], return_inverse=True)
    if len(theta) < FEWEST_ANGLES:
        raise InputError(
            f"with {conventions} it has {len(theta)} different θ between 0 and "
            f"{model.symmetry.theta_max_text}, and a fit needs {FEWEST_ANGLES}"
        )
    weights = np.bincount(group, rows[:, 2] ** -2.0)
    means = np.bincount(group, rows[:, 1] / rows[:, 2] ** 2) / weights
    scatter = np.abs(rows[:, 1] - means[group])
    folded = bool(np.abs(unfolded).max() > (1 + AT_THE_END) * end)
    if (wrong := resolution.is_significant(scatter, rows[:, 2])).any():
        raise InputError(
            f"line {lines[inside][first][wrong][0]} contradicts another row that is at the same θ, "
            f"or by symmetry equal to it. Check {conventions}, and that the table holds one "
            "ensemble at each θ; for raw measurements give --series"
        )
    return Points(theta, means, weights**-0.5, folded, warnings)


def _means(table: NumberTable, warnings: list[str]) -> tuple[Floats, Floats, Floats, Floats]:
    """Each μ, the mean and error of its series, and its first line."""
    mu, first = np.unique(table.mu, return_index=True)
    every = [table.number[table.mu == one] for one in mu]
    for one, series in zip(mu, every, strict=True):
        if one != 0 and len(series) < FEWEST_IN_A_SERIES:
            raise InputError(
                f"the series at {one:g} has {len(series)} measurement(s), and an error needs "
                f"{FEWEST_IN_A_SERIES}. With --series each row is one configuration"
            )
    if short := [
        f"{one:g}"
        for one, series in zip(mu, every, strict=True)
        if one != 0 and statistics.autocorrelation(series).too_short
    ]:
        warnings.append(
            f"the series at {', '.join(short)} are shorter than {statistics.LEAST_TIMES} "
            "autocorrelation times, so their errors may be too small"
        )
    means = [statistics.mean(series) for series in every]
    values, errors = np.array([(mean.value[0], mean.error[0]) for mean in means]).T
    return mu, values, errors, table.lines[first]


def _check_headings(table: NumberTable, conventions: Conventions) -> list[str]:
    return [
        f"the column {heading!r} seems to count baryons, but {option} {unit} counts quarks"
        for heading, option, unit in zip(
            table.headings,
            ("--mu-as", "--number-as"),
            (conventions.mu, conventions.number),
            strict=False,
        )
        if _BARYON.search(heading) and "B" not in unit
    ]
