"""Settings and fixtures for every test."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dos_petsc.runtime.threads import use_one_blas_thread

use_one_blas_thread()

# The same examples on every run, and no verdict that depends on how busy the machine is.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def gauge_files():
    """The folder of gauge files that other programs wrote."""
    folder = os.environ.get("DOS_GAUGE_FILES")
    if not folder:
        pytest.skip("DOS_GAUGE_FILES does not name a folder of other programs' gauge files")
    return Path(folder)
