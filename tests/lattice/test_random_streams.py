import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.kernels import library
from dos_petsc.lattice.random import Stream


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        (0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        (0xFFFFFFFF, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    ],
)
def test_philox_gives_its_published_answers(word, expected):
    key, words = np.full(2, word, np.uint32), np.full(4, word, np.uint32)
    library.portable().c.dos_philox(library.address(key), library.address(words))
    assert words.tolist() == expected


@given(st.lists(st.integers(0, 99), min_size=1, max_size=20), st.integers(1, 9))
def test_a_site_gets_the_same_numbers_in_any_company(sites, count):
    stream, everywhere = Stream(3, 1, 7), np.arange(100)
    assert np.array_equal(
        stream.normal("a", np.array(sites), count), stream.normal("a", everywhere, count)[sites]
    )
    assert np.array_equal(
        stream.spinors("a", np.array(sites), count),
        stream.spinors("a", everywhere, count)[:, sites],
    )


def test_distributions():
    sites = np.arange(5000)
    normal = Stream(1).normal("a", sites, 7).ravel()
    squares = abs(Stream(1).spinors("b", sites, 2).ravel()) ** 2
    uniform = [Stream(1, 0, step).uniform("c") for step in range(5000)]
    for values, law in [(normal, "norm"), (squares, "expon"), (uniform, "uniform")]:
        assert scipy.stats.kstest(values, law).pvalue > 1e-4
    assert scipy.stats.kstest(1.1 * normal, "norm").pvalue < 1e-4  # the broken twin
    assert np.allclose(Stream(1).phases("d", sites, 1) ** 4, -1)


def test_streams_are_uncorrelated():
    sites = np.arange(4000)
    streams = [Stream(1), Stream(2), Stream(1, 1), Stream(1, 0, 1)]
    columns = np.hstack([s.normal(purpose, sites, 4) for s in streams for purpose in "ab"])
    columns = np.hstack([columns, np.roll(columns[:, :1], 1)])
    assert abs(np.corrcoef(columns.T) - np.eye(33)).max() < 5 / np.sqrt(len(sites))
