"""Closed forms as plain arrays, and the dense free D to check them with."""

import functools

import numpy as np

from dos_petsc import exact
from dos_petsc.io.runfile import load_run
from support.dense_spectral import dense_dirac
from support.theories import tables

FREE, DYNAMIC = {"field": "free"}, {"field": "dynamic"}


def solve(shape, fermions, gauge, **method):
    return exact.solve(load_run(tables(shape, fermions, gauge, **method)))


def values(analysis, section):
    table = analysis.tables[section]["exact"]
    return {name: getattr(column, "value", column) for name, column in table.items()}


def one_colour(shape, mass, mu):
    """The free D, which is linear in 1, e^μ and e^−μ."""
    hop = np.tensordot(np.exp([0, mu, -mu]), hopping_terms(tuple(shape)), 1)
    return hop + mass * np.eye(len(hop))


@functools.cache
def hopping_terms(shape):
    links = np.tile(np.eye(3), (np.prod(shape), len(shape), 1, 1))
    mu = 2j * np.pi * np.arange(3) / 3
    return np.fft.fft([dense_dirac(shape, links, 0.0, x)[::3, ::3] for x in mu], axis=0) / 3
