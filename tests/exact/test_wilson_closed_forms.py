"""The closed forms of Wilson quarks, against dense matrices."""

import numpy as np
import pytest
from scipy import linalg

from dos_petsc import exact
from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run
from support.comparisons import assert_close
from support.wilson import dense_wilson
from support.wilson_references import CASES, pulls, wilson_run

FREE = {"field": "free"}


def solved(*theory, **method):
    found = exact.solve(load_run(wilson_run(*theory, **method))).tables
    return {name: table["exact"] for name, table in found.items()}


def one_colour(shape, mass, mu):
    links = np.tile(np.eye(3), (np.prod(shape), len(shape), 1, 1))
    return dense_wilson(shape, links, mass, mu)[::3, ::3]


def test_one_dimension_gives_the_reference_values():
    case = CASES["1d"]
    found = solved(*case["theory"], canonical={"mu": [case["mu"]]})
    assert pulls(found["canonical"], case["canonical"]).max() < 1
    assert pulls(found["grand_canonical"], case["grand_canonical"]).max() < 1
    for split in ("direct", "paired"):
        table = {"mu": case["mu"], "split": split, "intervals": 1}
        row = solved(*case["theory"], grand_canonical=table)["grand_canonical"]
        assert pulls(row, case["grand_canonical"]).max() < 1


@pytest.mark.parametrize(
    ("shape", "mass", "flavors"),
    [
        ((4,), -0.3, 1),
        ((4, 2), 0.0, 2),
        ((4, 2), 0.4, 0.5),
        ((2, 4, 2), -1.4, 1),
        ((2,) * 4, 0.2, 2),
    ],
)
def test_free_sums_are_fourier_coefficients_of_the_dense_determinant(shape, mass, flavors):
    theta = 2 * np.pi * (np.arange(32) + 0.5) / 32
    matrices = np.array([one_colour(shape, mass, 1j * x / shape[-1]) for x in theta])
    ln_det = 3 * flavors * np.linalg.slogdet(matrices)[1]
    weight = np.exp(ln_det - ln_det.max()) * np.cos(np.arange(3)[:, None] * theta)
    traces = 3 * np.einsum("tii->t", np.linalg.inv(matrices)).real
    z = weight.sum(axis=1)
    table = solved(shape, mass, FREE, flavors, canonical={"max_n": 2})["canonical"]
    assert_close(table["ln_z"].value, np.log(z / z[0]), atol=1e-7)
    assert_close(table["condensate"].value, -flavors * weight @ traces / z / np.prod(shape), 1e-6)


@pytest.mark.parametrize("split", ["direct", "paired"])
@pytest.mark.parametrize("shape", [(4, 2), (2, 2, 4)])
def test_the_free_phase_is_that_of_the_dense_split(shape, split):
    d = k = one_colour(shape, 1.5, 0.3)
    if split == "paired":
        k = d @ one_colour(shape, 1.5, -0.3).conj().T
    b = linalg.eigvalsh((k - k.conj().T) / 2j, (k + k.conj().T) / 2)
    table = {"mu": 0.3, "split": split, "intervals": 1}
    row = solved(shape, 1.5, FREE, grand_canonical=table)["grand_canonical"]
    columns = 6 if split == "direct" else 3
    assert_close(row["phase"].value, np.prod(1 - 1j * b).real ** -columns)
    assert_close(row["condensate"].value, -6 * np.linalg.inv(d).trace().real / np.prod(shape))


def test_what_has_no_closed_form_is_refused():
    with pytest.raises(InputError, match="infinite energy"):
        solved((4, 4), -1.0, FREE)
    with pytest.raises(InputError, match="not positive definite"):
        solved((4, 8), -0.2, FREE, grand_canonical={"mu": 0.1, "split": "direct"})
