"""A run's results, in memory and as `results.json`, `covariances.npz` and CSV files."""

from dos_petsc.io.results.files import load_results, write_results
from dos_petsc.io.results.model import Results

__all__ = ["Results", "load_results", "write_results"]
