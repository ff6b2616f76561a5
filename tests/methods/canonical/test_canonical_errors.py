"""The errors of `ffa`, `number` and `spectral`, against the scatter of a hundred runs."""

import numpy as np
import pytest

import dos_petsc
from dos_petsc import exact
from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical import analysis as canonical
from dos_petsc.stats import statistics

SEEDS = range(1000, 1100)
LARGEST_SPREAD, LARGEST_PULL = 1.15, 4.5
FEWEST_RUNS = 20  # of a quantity that only some runs resolve, for its spread to mean anything


def case(shape, mass, beta, **settings):
    shared = {"intervals": 2, "lambdas": [-1.0, 1.0], "spectral_every": 1}
    return {
        "lattice": {"shape": shape},
        "fermions": {"mass": mass},
        "gauge": {"field": "dynamic", "beta": beta},
        "hmc": {"thermalization": 40},
        "canonical": {"estimators": ["ffa", "number", "spectral"], **shared, **settings},
    }


CASES = {
    "line": case([4], 0.05, 0.0, measurements=400, max_n=6, mu=[0.04]),
    "cold": case([4, 4], 0.5, 3.0, measurements=500, max_n=9, mu=[0.2]),
}


def quantities(tables):
    """(estimator, section, column, row), value and error of each resolved result with an error."""
    for section in tables.keys() - {"mu_scan"}:  # whose values of mu differ from run to run
        for estimator, table in tables[section].items():
            for name, column in table.items():
                if isinstance(column, Estimates):
                    for row in np.flatnonzero(column.resolved & (column.error > 1e-9)):
                        key = estimator, section, name, int(row)
                        yield key, (column.value[row], column.total_error[row])


def gather(runs):
    found = {}
    for tables in runs:
        for key, pair in quantities(tables):
            found.setdefault(key, []).append(pair)
    return {key: np.transpose(pairs) for key, pairs in found.items()}


def references(found, known):
    """Closed forms; else the mean over the runs of `spectral`, or of the estimator itself."""
    values = {}
    for key in found:
        _, section, name, row = key
        column = known.get(section, {}).get("exact", {}).get(name)
        best = found.get(("spectral", *key[1:]), found[key])
        values[key] = best[0].mean() if column is None else column.value[row]
    return values


def spreads(found, reference):
    """For each quantity: the runs that resolve it, the root mean square pull, the largest."""
    pulls = {key: (value - reference[key]) / error for key, (value, error) in found.items()}
    return {key: (len(p), np.sqrt(np.mean(p**2)), np.abs(p).max()) for key, p in pulls.items()}


def too_wide(results):
    return [
        key for key, (n, rms, _) in results.items() if n >= FEWEST_RUNS and rms > LARGEST_SPREAD
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_errors_are_honest_over_a_hundred_seeds(name, tmp_path, monkeypatch):
    folders = [tmp_path / name / str(seed) for seed in SEEDS]
    runs = [
        dos_petsc.run(CASES[name] | {"seed": seed}, folder, report=False)
        for seed, folder in zip(SEEDS, folders, strict=True)
    ]
    found = gather(run.analysis.tables for run in runs)
    reference = references(found, exact.solve(runs[0].run).tables if name == "line" else {})
    results = spreads(found, reference)
    for key in sorted(results):
        print(*key, "{} runs, spread {:.2f}, largest {:.1f}".format(*results[key]))
    for estimator in ("ffa", "number", "spectral"):
        assert results[estimator, "canonical", "condensate", 0][0] == len(SEEDS)
    assert results["spectral", "canonical", "ln_z", 1][0] == len(SEEDS)
    assert too_wide(results) == []
    outliers = [
        (run, key)
        for run in runs
        for key, (value, error) in quantities(run.analysis.tables)
        if abs(value - reference[key]) >= LARGEST_PULL * error
    ]
    assert len({id(run) for run, _ in outliers}) <= 1
    for run, (estimator, *_) in outliers:
        assert estimator == "ffa" and any("disagree" in text for text in run.warnings)

    # The broken twin: the same samples, with the variance of every mean a third of what it is.
    covariance = statistics._covariance_of_means
    monkeypatch.setattr(statistics, "_covariance_of_means", lambda *given: covariance(*given) / 3)
    broken = gather(canonical.analyze(dos_petsc.read_samples(f)).tables for f in folders[:40])
    caught = too_wide(spreads({key: broken[key] for key in broken.keys() & found}, reference))
    assert {key[0] for key in caught} == {"ffa", "number", "spectral"}
    if outliers:
        pytest.xfail("a short run of ffa has a pull beyond 4.5: see docs/validation.md")
