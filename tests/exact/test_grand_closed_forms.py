import numpy as np
import pytest
from scipy import linalg

from dos_petsc.errors import InputError
from dos_petsc.exact.grand_canonical import solve
from dos_petsc.io.runfile import load_run
from support.comparisons import assert_close
from support.dense_spectral import dense_dirac
from support.grand import run_file
from support.grand_references import FREE, ONE_DIMENSION


def exact(tables, edges=None):
    found = solve(load_run(tables), edges).tables
    row = found["grand_canonical"]["exact"]
    return {name: column.value[0] for name, column in row.items() if name != "mu"}, found


@pytest.mark.parametrize("case", FREE)
def test_free_density_and_phase(case):
    tables = run_file(case.shape, case.mass, case.mu, "free", split=case.split)
    row, found = exact(tables, list(case.ln_rho))
    assert row["phase"] == pytest.approx(case.phase, rel=1e-7, abs=0)
    values = found["density"]["exact"]["ln_rho"].value
    assert_close(values, list(case.ln_rho.values()), atol=1e-6)


@pytest.mark.parametrize("case", ONE_DIMENSION)
@pytest.mark.parametrize("split", ["direct", "even-odd"])
def test_one_dimension(case, split):
    row, _ = exact(run_file([4], case.mass, case.mu, split=split), [])
    wanted = [case.quark_number, case.condensate, case.phase[split]]
    assert list(row.values()) == pytest.approx(wanted, rel=1e-7, abs=0)


def test_one_dimensional_density_has_the_phase_as_its_moment():
    x = np.arange(0, 16, 0.8)
    row, found = exact(run_file([4], 0.5, 0.3), x)
    rho = np.exp(found["density"]["exact"]["ln_rho"].value) * np.where(x == 0, 0.5, 1)
    assert rho @ np.cos(x) / rho.sum() == pytest.approx(row["phase"], abs=2e-4)


@pytest.mark.parametrize(("shape", "flavors"), [((2, 4, 2), 1), ((2, 6), 3), ((2,), 1)])
def test_free_fields_against_dense_algebra(shape, flavors):
    volume = np.prod(shape)
    links = np.tile(np.eye(3), (volume, len(shape), 1, 1))
    d, above, below = (dense_dirac(shape, links, 0.8, 0.3 + step) for step in (0, 1e-5, -1e-5))
    b = linalg.eigvalsh((d - d.conj().T) / 2j, (d + d.conj().T) / 2)
    slope = np.trace(linalg.solve(d, above - below)).real / 2e-5
    row, _ = exact(run_file(shape, 0.8, 0.3, "free", flavors=flavors, split="direct"), [])
    assert row["phase"] == pytest.approx(np.prod(1 - 1j * b).real ** -flavors, rel=1e-9, abs=0)
    assert row["quark_number"] == pytest.approx(flavors * slope / shape[-1])
    assert row["condensate"] == pytest.approx(-flavors * linalg.inv(d).trace().real / volume)


def test_the_table_ends_where_the_density_is_negligible():
    density = exact(run_file([4, 4], 0.5, 0.3, "free", intervals=4))[1]["density"]["exact"]
    assert len(density["x"]) == 5
    assert -20 < density["ln_rho"].value[-1] < -8


def test_no_density_where_x_vanishes():
    row, found = exact(run_file([4, 4], 0.5, 0.0, "free"))
    assert row["phase"] == pytest.approx(1)
    assert "density" not in found


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (run_file([4, 4], 0.1, 0.5, "free", split="direct"), r"eigenvalue -0\.268.*0\.0998"),
        (run_file([4], 0.1, 0.2), "not positive definite"),
        (run_file([4, 4], 0.5, 0.2, beta=3), "one dimension only"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(InputError, match=message):
        exact(tables)
