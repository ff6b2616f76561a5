"""Gauge files: NERSC, ILDG, SciDAC, MILC, openQCD, and an HDF5 layout for any dimension.

Links are arrays of shape (sites, d, 3, 3), with x0 fastest and time slowest, and no staggered
phases or boundary signs. Nothing here is collective; see `fields.su3.files` for that.
"""

from dos_petsc.io.gauge.names import SUFFIXES, find_files
from dos_petsc.io.gauge.reading import GaugeFile, open_gauge
from dos_petsc.io.gauge.writing import GaugeWriter, layout_for, rewrite, write_links

__all__ = [
    "SUFFIXES",
    "GaugeFile",
    "GaugeWriter",
    "find_files",
    "layout_for",
    "open_gauge",
    "rewrite",
    "write_links",
]
