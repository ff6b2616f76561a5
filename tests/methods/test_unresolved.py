"""Every unresolved value has a reason, and what is known is not withheld."""

import numpy as np
import pytest

from dos_petsc.cli.tables import show_results
from dos_petsc.estimates import Estimates, Reason
from dos_petsc.io.results import Results, load_results, write_results
from dos_petsc.io.store import read_samples
from dos_petsc.methods import analysis
from dos_petsc.methods.canonical.moments import conclude
from dos_petsc.methods.canonical.sums.reasons import moment_obstacle
from dos_petsc.methods.canonical.sums.terms import CanonicalSums
from dos_petsc.stats import resolution
from support.mpi import ROOT
from support.reports import small_run

N = np.arange(0, 25, 3)
LN_Z = -0.035 * N**2


def known_up_to(last, mu, error=0.002, **more):
    ln_z = Estimates.independent(LN_Z, error * (N > 0)).only(last >= N)
    run = small_run(canonical={"max_n": 24, "mu": mu})
    return conclude(run, "number", CanonicalSums({"n": N, "ln_z": ln_z}, **more), {})


def test_a_value_that_missing_terms_move_a_little_is_given_with_that_error():
    found = known_up_to(9, [0.02, 0.3])
    number = found.tables["grand_canonical"]["number"]["quark_number"]
    z = np.exp(LN_Z) * np.where(N > 0, 2, 1)
    exact = z @ (N * np.sinh(0.04 * N)) / (z @ np.cosh(0.04 * N))
    assert number.resolved.tolist() == [True, False]
    assert 10 * number.error[0] < exact - number.value[0] < number.systematic[0]
    (line,) = found.reasons("grand_canonical", "number")
    assert "(missing terms). mu = 0.3:" in line and "beyond N = 9" in line


def test_odd_cumulants_vanish_at_zero_whatever_the_missing_terms():
    for last in N[3:]:
        table = known_up_to(last, []).tables["cumulants"]["number"]
        assert [table[f"kappa_{k}"].value[0] for k in (1, 3)] == [0, 0]
        assert table["kappa_3"].total_error[0] == 0


def test_the_cause_is_given_though_a_row_in_the_noise_comes_first():
    found = known_up_to(9, [], obstacles={5: Reason("overlap", "few carry it.")})
    (line,) = found.reasons("canonical", "number")
    assert "(overlap). N = 12 to 24: at N = 15, few carry it." in line


def test_a_cumulant_whose_error_says_nothing_is_unresolved():
    at_zero = Estimates.independent([20.0, 1.0, -3605.0], [0.2, 30.0, 18243.0])
    table = known_up_to(0, [], cumulants_at_zero=at_zero).tables["cumulants"]["number"]
    assert [table[f"chi_{k}"].resolved[0] for k in (2, 4, 6)] == [True, True, False]


@pytest.mark.parametrize(
    ("error", "systematic", "cause", "words"),
    [
        (0.01, 0.0, "noise", "measurements 20 times"),  # (5 × 0.01 / 0.1²)², to one digit
        (0.001, 0.01, "systematic", "canonical.intervals"),
        (1.0, 0.0, "noise", "spectral"),
        (1e-13, 0.0, "rounding", "spectral"),
    ],
)
def test_the_cause_and_the_remedy_follow_the_errors(error, systematic, cause, words):
    z = Estimates.independent([1, 0.1, 0.001], [0, 0, error], [0, 0, systematic])
    found = moment_obstacle(small_run(canonical={}).model, z, 2)
    assert found.cause == cause and words in found.message


def test_rows_beyond_a_gap_must_be_several_and_very_clear():
    z = np.array([9, 0, 9, 9, 0, 5, 5, 5, 0, 7, 7, 7.0])
    assert np.flatnonzero(resolution.rows_beyond_a_gap(z, np.ones(12))).tolist() == [9, 10, 11]


@pytest.mark.parametrize("name", ["canonical", "stopped/canonical", "grand_canonical"])
def test_tables_have_reasons_just_where_they_have_gaps(name, tmp_path, capsys):
    samples = read_samples(ROOT / "tests" / "stored" / "format1" / name)
    found = analysis.analyze(samples)
    for section, tables in found.tables.items():
        for estimator, table in tables.items():
            complete = all(x.resolved.all() for x in table.values() if isinstance(x, Estimates))
            assert complete != bool(found.reasons(section, estimator)), (section, estimator)
    write_results(tmp_path, Results(samples.run, found))
    loaded = load_results(tmp_path)
    assert loaded.unresolved == found.unresolved and "unresolved" not in loaded.analysis.tables
    show_results(loaded, None)
    printed = capsys.readouterr().out
    assert ("Unresolved (" in printed) == (" unresolved" in printed)
