"""Which names a user's observable may take."""

import numpy as np
import pytest

import dos_petsc as dos
from dos_petsc.errors import InputError
from dos_petsc.io.store import ChainSamples, observable_series
from dos_petsc.runner.observables import guarded
from support.reports import small_run, three_species
from support.theories import tables


@pytest.mark.parametrize("name", ["condensate", "condensate_strange", "rectangle", "plaquette"])
def test_a_column_of_the_model_is_refused(name):
    with pytest.raises(InputError, match="the results use that name"):
        guarded({name: abs}, three_species(ensemble={}))


def test_those_names_are_free_where_the_model_has_no_such_column():
    names = ["condensate_strange", "rectangle", "pressure", "number_density", "chi_2"]
    assert list(guarded(dict.fromkeys(names, abs), small_run(canonical={}))) == names


def test_a_users_pressure_keeps_its_column(tmp_path):
    canonical = {"intervals": 2, "measurements": 60, "mu": [0.0], "estimators": "spectral"}
    run = small_run(lattice={"shape": [2, 2]}, hmc={"thermalization": 10}, canonical=canonical)
    results = dos.run(run.as_dict(), tmp_path, observables={"pressure": lambda _: 7}, report=False)
    assert results.estimates("grand_canonical", "pressure").value == pytest.approx([7.0])
    assert results.estimates("grand_canonical", "number_density").value == pytest.approx([0.0])


def test_observables_are_measured_in_one_dimension_too(tmp_path):
    canonical = {"intervals": 1, "lambdas": [0.0], "measurements": 60, "estimators": ["spectral"]}
    source = tables([4], {"mass": 0.5}, hmc={"thermalization": 8}, canonical=canonical)
    observables = {"two": lambda field: 2.0}
    results = dos.run(source, tmp_path, observables=observables, report=False)
    assert results.estimates("canonical", "two").value[0] == pytest.approx(2.0)


def test_an_observable_that_early_measurements_lack_is_left_out():
    whole, late = (
        ChainSamples({}, {"condensate": np.ones(5), "observable_a": np.ones(rows)})
        for rows in (5, 3)
    )
    assert observable_series([whole, ChainSamples({}, {})]) == {"a": "observable_a"}
    assert observable_series([whole, late]) == {}
