import json
import random

import pytest

from dos_petsc.io.gauge import GaugeFile
from support import fuzz_input
from support.mpi import ROOT, run_python


@pytest.mark.parametrize("kind", ["gauge", "runs"])
@pytest.mark.parametrize("cases", [1000, pytest.param(40_000, marks=pytest.mark.slow)])
def test_damaged_files_are_read_right_or_refused(kind, cases, tmp_path):
    script = ROOT / "tests/support/fuzz_input.py"
    tally = json.loads(run_python(script, kind, cases, cases, tmp_path, timeout=3000).stdout)
    assert sum(tally.values()) == cases
    assert tally["refused"] > cases / 4
    assert tally["read"] > cases / 100


def test_the_fuzzer_catches_a_reader_that_skips_its_checks(tmp_path, monkeypatch):
    monkeypatch.setattr(GaugeFile, "check_checksum", lambda self: None)
    monkeypatch.setattr("dos_petsc.io.gauge.su3.FAR_FROM_SU3", 10.0)
    outcomes = fuzz_input.gauge_cases(random.Random(1), tmp_path)
    with pytest.raises(AssertionError):
        for _ in range(1000):
            next(outcomes)
