"""The ends of spectra against dense eigenvalues."""

import numpy as np
import pytest

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue
from support.dense_spectral import dense_dirac
from support.solver_cases import operator, petsc_options, some_links, unit_links


@pytest.mark.parametrize("links", [some_links, unit_links])
@pytest.mark.parametrize("shape", [(2,), (4,), (4, 4), (2, 4, 2, 4)])
@pytest.mark.parametrize("form", ["matrix", "assembled"])
def test_both_ends(form, shape, links):
    links, mu = links(shape), 0.3 + 0.1j
    dense = dense_dirac(shape, links, 0.1, mu)
    hermitian = {"normal": dense.conj().T @ dense, "A": (dense + dense.conj().T) / 2}
    with operator(shape, links, 0.1, mu) as dirac:
        for name, expected in hermitian.items():
            matrix = getattr(dirac, form)(name)
            found = [extreme_eigenvalue(matrix, which) for which in ("smallest", "largest")]
            assert found == pytest.approx(np.linalg.eigvalsh(expected)[[0, -1]], abs=1e-9)


def test_a_multiple_of_the_identity():
    with operator((4, 4), some_links((4, 4)), 0.25) as dirac:
        assert extreme_eigenvalue(dirac.matrix("A"), "smallest") == pytest.approx(0.25)


def test_earlier_calls_change_no_bit():
    with operator((8, 8), some_links((8, 8)), 0.1) as dirac:
        first = extreme_eigenvalue(dirac.matrix("K"), "smallest")
        extreme_eigenvalue(dirac.matrix("normal"), "largest")
        assert extreme_eigenvalue(dirac.matrix("K"), "smallest") == first


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"mine_eps_max_it": 1}, ConvergenceError),
        ({"mine_st_type": "sinvert"}, ConvergenceError),
        ({"mine_eps_type": "guess"}, InputError),
    ],
)
def test_a_solver_that_cannot_work_is_an_error(options, error):
    with (
        petsc_options(options),
        operator((8, 8), some_links((8, 8)), 0.1) as dirac,
        pytest.raises(error, match="-mine_"),
    ):
        extreme_eigenvalue(dirac.matrix("K"), "smallest", "mine_")
