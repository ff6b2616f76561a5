"""Fixtures of the canonical method's tests."""

import math

import pytest

from dos_petsc.ffa import quality


@pytest.fixture
def bent_intervals_resolved(monkeypatch):
    """Squeezed chains look far from straight, and a twin must fail by its numbers, not by a NaN."""
    monkeypatch.setattr(quality, "LARGEST_CURVATURE", math.inf)
