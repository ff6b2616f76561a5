"""NumPy's scalars in a run's dictionary, and the numbers that messages give."""

import re
from decimal import Decimal

import numpy as np
import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run


def tables(whole=int, real=float, flag=bool, text=str):
    return {
        "seed": whole(3),
        "lattice": {"shape": [whole(4), whole(2)]},
        "fermions": {"mass": real(0.5), "flavors": whole(1)},
        "gauge": {"field": text("dynamic"), "beta": real(3), "ignore_checksums": flag(False)},
        "canonical": {"intervals": whole(2), "mu": [real(0.25)], "estimators": [text("ffa")]},
        "petsc": {"a": flag(True), "b": [flag(False)], "c": whole(5), "d": text("cg")},
    }


@pytest.mark.parametrize(
    "kinds",
    [
        *({"whole": np.dtype(code).type} for code in np.typecodes["AllInteger"]),
        *({"real": np.dtype(code).type} for code in np.typecodes["Float"]),
        {"flag": np.bool_},
        {"text": np.str_},
        *({kind: np.array} for kind in ("whole", "real", "flag", "text")),
    ],
)
def test_a_numpy_scalar_means_what_pythons_does(kinds):
    assert load_run(tables(**kinds)).as_dict() == load_run(tables()).as_dict()


def test_a_numpy_flag_is_no_number():
    with pytest.raises(InputError, match="must be a number"):
        load_run(tables() | {"seed": np.True_})


@pytest.mark.parametrize("key", ["seed", "canonical.measurements", "hmc.steps", "fermions.mass"])
def test_the_bound_that_a_message_gives_is_taken(key):
    with pytest.raises(InputError) as refusal:
        load_run(tables(), [f"{key}={2**63}"])
    bound = re.search(r"at most (\S+)", str(refusal.value))[1]
    load_run(tables(), [f"{key}={bound}"])
    with pytest.raises(InputError, match="at most"):
        load_run(tables(), [f"{key}={int(Decimal(bound)) + 1}"])


@pytest.mark.parametrize(
    ("override", "shown"),
    [
        ("canonical.mu=10.0000001", "10.0000001"),
        ("fermions.mass=9.9999999e-8", "9.9999999e-08"),
        ("canonical.intervals=[0, 0.50000002, 0.50000001]", "0.50000001 follows 0.50000002"),
        ("lattice.shape=[1048576, 1048578]", "more than 1099511627776"),
    ],
)
def test_a_value_just_beyond_a_bound_is_not_shown_as_the_bound(override, shown):
    with pytest.raises(InputError, match=shown):
        load_run(tables(), [override])
