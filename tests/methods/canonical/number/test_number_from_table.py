"""`fit` on tables made from closed forms, whose Z_N come from plain quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special

from dos_petsc import InputError, load_results, solve_exactly
from dos_petsc.api.fitting import fit_table
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.estimators.number.table.analysis import analyze
from dos_petsc.methods.canonical.estimators.number.table.conventions import Conventions
from dos_petsc.methods.canonical.estimators.number.table.points import Points
from support.mpi import ROOT, run_python

RUN = load_run(
    {
        "lattice": {"shape": [12, 12, 12, 4]},
        "fermions": {"mass": 0.1, "flavors": 1},
        "gauge": {"beta": 5.0},
        "canonical": {"max_n": 60},
    }
)
OURS = Conventions("mu/T", "N")


def baryon_gas(single, double):
    return lambda theta: single * np.cos(3 * theta) + double * np.cos(6 * theta)


def quark_gas(kappa):
    """Free massless quarks in the three centre sectors, with nearly a kink at π/3."""

    def ln_rho(theta):
        x = (np.add.outer(theta, 2 * np.pi / 3 * np.arange(3)) + np.pi) % (2 * np.pi) - np.pi
        return special.logsumexp(-kappa * (x**2 / 2 - x**4 / (4 * np.pi**2)), axis=-1)

    return ln_rho


COLD = baryon_gas(2.0, -0.1)
CASES = {
    "dilute": baryon_gas(0.5, 0.02),
    "dense": baryon_gas(6.0, -0.3),
    "hot and small": quark_gas(10.0),
    "hot and large": quark_gas(60.0),
}


def number(ln_rho, theta):
    return (ln_rho(theta - 1e-5) - ln_rho(theta + 1e-5)) / 2e-5


def exact_ln_z(ln_rho, rows):
    theta = (np.arange(1024) + 0.5) * np.pi / 3072
    z = np.cos(3 * np.outer(np.arange(rows), theta)) @ np.exp(ln_rho(theta))
    return np.log(np.abs(z / z[0]))


def noisy(ln_rho, count, precision, seed, jitter=0.0):
    rng = np.random.default_rng(seed)
    theta = (np.arange(count) + 1 + jitter * rng.uniform(-1, 1, count)) * np.pi / (3 * count + 3)
    mean = number(ln_rho, theta)
    error = precision * mean.max() * (0.6 + theta)
    return Points(theta, mean + error * rng.normal(size=count), error, False, [])


def pulls(ln_rho, tables):
    """Of every resolved ln Z_N, and of κ_2 at μ = 0."""
    of_sums, of_kappa = [], []
    for points in tables:
        found = analyze(RUN, points).tables
        ln_z = found["canonical"]["number"]["ln_z"]
        rows = np.flatnonzero(ln_z.resolved)[1:]
        assert len(rows)
        exact = exact_ln_z(ln_rho, rows[-1] + 1)[rows]
        of_sums += list((ln_z.value[rows] - exact) / ln_z.total_error[rows])
        kappa = found["cumulants"]["number"]["kappa_2"]
        if kappa.resolved[0]:
            exact = number(ln_rho, np.array(1e-3)) / 1e-3
            of_kappa.append((kappa.value[0] - exact) / kappa.total_error[0])
    return np.array(of_sums), np.array(of_kappa)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_errors_are_honest_and_errors_stated_too_small_are_not():
    tables = [noisy(COLD, 11, 0.01, seed) for seed in range(16)]
    of_sums, of_kappa = pulls(COLD, tables)
    assert 0.7 < rms(of_sums) < 1.3
    assert 0.3 < rms(of_kappa) < 1.4  # The bound on missing terms is generous.
    understated = [replace(one, error=one.error / 2) for one in tables[:8]]
    assert rms(pulls(COLD, understated)[0]) > 1.3


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("count", "precision", "jitter"), [(7, 0.01, 0), (15, 0.001, 0), (23, 0.01, 0.4)]
)
def test_errors_are_honest_over_many_seeds(case, count, precision, jitter):
    tables = [noisy(CASES[case], count, precision, seed, jitter) for seed in range(100, 200)]
    of_sums, of_kappa = pulls(CASES[case], tables)
    assert 0.7 < rms(of_sums) < 1.2
    assert np.abs(of_sums).max() < 4.5
    assert len(of_kappa) > 90
    assert 0.4 < rms(of_kappa) < 1.25  # The bound on missing terms is generous.


@pytest.fixture
def fit(tmp_path):
    def fit(columns, conventions=OURS, **options):
        np.savetxt(tmp_path / "table", np.transpose(columns))
        return fit_table(RUN, tmp_path / "table", conventions, **options)

    return fit


POINTS = noisy(COLD, 11, 0.01, 0)
TABLE = np.array([POINTS.theta, POINTS.number, POINTS.error])


@pytest.mark.parametrize(
    ("conventions", "mu", "density"),
    [
        (Conventions("mu/piT", "n"), 1 / np.pi, 1 / 1728),
        (Conventions("amu", "n/T3"), 1 / 4, 1 / 27),
        (Conventions("muB/T", "NB"), 3, 1 / 3),
        (Conventions("muB/piT", "nB"), 3 / np.pi, 1 / 5184),
        (Conventions("amuB", "nB/T3", flip_sign=True), 3 / 4, -1 / 81),
    ],
)
def test_every_convention_gives_the_same_sums(fit, conventions, mu, density):
    theirs = fit(TABLE * [[mu], [density], [abs(density)]], conventions)
    ours, theirs = (one.estimates("canonical", "ln_z") for one in (fit(TABLE), theirs))
    assert ours.resolved[:4].all()
    assert theirs.value == pytest.approx(ours.value, nan_ok=True)
    assert theirs.total_error == pytest.approx(ours.total_error, nan_ok=True)


def test_symmetry_folds_the_table_and_copies_count_once(fit):
    mirrored = TABLE * [[-1], [-1], [1]]
    shifted = mirrored + np.array([[2 * np.pi / 3], [0], [0]])
    ends = [[0, 1.047], [0, 7], [0, 0.1]]
    results = fit(np.hstack([shifted[:, :6], TABLE[:, 6:], mirrored[:, 6:], ends]))
    found, plain = (one.estimates("canonical", "ln_z") for one in (results, fit(TABLE)))
    assert found.value == pytest.approx(plain.value, nan_ok=True)
    assert found.error == pytest.approx(plain.error, nan_ok=True)
    assert any("5 row(s)" in text for text in results.warnings)


def test_wrong_conventions_are_noticed(fit):
    with pytest.raises(InputError, match="--flip-sign"):
        fit(TABLE * [[1], [-1], [1]])
    with pytest.raises(InputError, match="--mu-as"):
        fit(TABLE * [[2.9], [1], [1]])
    with pytest.raises(InputError, match="do not repeat"):
        fit(TABLE * [[1.3], [1], [1]])
    results = fit(TABLE * [[1 / 4], [1], [1]])
    assert not results.estimates("canonical", "ln_z").resolved[1:].any()
    assert any("too wide a gap" in text for text in results.warnings)


def test_errors_far_too_small_are_scaled_up(fit):
    points = noisy(COLD, 31, 0.01, 0)
    results = fit([points.theta, points.number, points.error / 5])
    assert 3 < results.analysis.diagnostics["number"]["error_scale"] < 7
    assert any("multiplied" in text for text in results.warnings)


def test_few_angles_limit_the_sums_whatever_their_errors(fit):
    points = noisy(CASES["dense"], 7, 1e-6, 0)
    results = fit([points.theta, points.number, points.error])
    assert results.estimates("canonical", "ln_z").resolved.sum() == 4
    assert results.unresolved[0].cause == "few angles"
    assert results.unresolved[0].message.startswith("N = 12 to 60")


def test_missing_terms_do_not_spoil_the_susceptibility_at_zero(fit):
    points = noisy(baryon_gas(6.4, -0.1), 15, 0.01, 0)
    kappa = fit([points.theta, points.number, points.error]).estimates("cumulants", "kappa_2")
    assert abs(kappa.value[0] - 9 * (6.4 - 4 * 0.1)) < 3 * kappa.total_error[0] < 5


def test_raw_series_get_errors_with_their_autocorrelation(fit):
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(1000, 11)), 0)
    series = number(COLD, POINTS.theta) + noise
    results = fit([np.tile(POINTS.theta, 1000), series.ravel()], series=True)
    errors = results.estimates("imaginary_mu", "number").error
    assert errors.mean() == pytest.approx(1 / (1 - 0.8) / np.sqrt(1000), rel=0.2)
    ln_z = results.estimates("canonical", "ln_z")
    assert (np.abs(ln_z.value[1:3] - exact_ln_z(COLD, 3)[1:]) < 3.5 * ln_z.error[1:3]).all()


@pytest.mark.parametrize("report", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_shipped_table_gives_the_closed_form_without_petsc(tmp_path, report):
    program = """
        import contextlib, sys
        sys.modules.update(petsc4py=None, slepc4py=None, mpi4py=None)
        from dos_petsc.cli import main
        for name in ("qcd1d.toml", "qcd1d_number.csv"):
            with open(name, "w") as file, contextlib.redirect_stdout(file):
                main(["examples", name])
        sys.exit(main(sys.argv[1:]))
    """
    line = "fit qcd1d.toml qcd1d_number.csv --mu-as mu/T --number-as N" + " --no-report" * (
        not report
    )
    assert "12 angles" in run_python(program, *line.split(), cwd=tmp_path).stderr
    folder = tmp_path / "results" / "qcd1d_number"
    exact = solve_exactly(ROOT / "drivers/qcd1d.toml")
    for place in (("canonical", "ln_z"), ("grand_canonical", "quark_number")):
        found = load_results(folder).estimates(*place)
        assert (np.abs(found.value - exact.estimates(*place).value) <= 3 * found.total_error).all()
        assert found.total_error.max() < 0.03
    if report:
        page = (folder / "report.html").read_text()
        assert "from a table" in page
        assert 'id="imaginary_mu"' in page
