"""What a release stored must open, whole, in every later one. Never rewrite the folders here."""

import shutil

import numpy as np
import pytest

import dos_petsc as dos
from support.mpi import ROOT

FORMAT_1 = ROOT / "tests/stored/format1"
PLAQUETTE_SUMS = {
    "canonical": 6.464849709589171,
    "grand_canonical": 6.461545750201143,
    "ensemble": 2.2673725599579955,
}


def plaquettes(folder):
    return np.array(
        [chain.series["plaquette"] for chain in dos.read_samples(folder).stages["main"]]
    )


@pytest.mark.parametrize("method", PLAQUETTE_SUMS)
def test_a_stored_run_opens_and_goes_on(method, tmp_path):
    folder = shutil.copytree(FORMAT_1 / method, tmp_path / method)
    stored, results = plaquettes(folder), dos.load_results(folder)
    assert stored.sum() == pytest.approx(PLAQUETTE_SUMS[method], abs=1e-12)
    assert results.finished

    longer = [f"{method}.measurements=14"]
    dos.run(results.run.as_dict(), folder, overrides=longer, report=False)
    assert plaquettes(folder).shape[1] == 14
    assert np.array_equal(plaquettes(folder)[:, :12], stored)


def test_a_stored_field_opens():
    lattice = dos.Lattice((2, 2))
    field = dos.read_field(FORMAT_1 / "ensemble/ensemble/chain0.000020.h5", lattice)
    assert field.plaquette() == pytest.approx(plaquettes(FORMAT_1 / "ensemble")[0, -1].item())
