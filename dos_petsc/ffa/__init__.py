"""The functional fit approach for any variable x, and the statistics under it. NumPy and SciPy."""

from dos_petsc.ffa.density import Density, fit_density
from dos_petsc.ffa.intervals import RestrictedChain
from dos_petsc.ffa.slopes import h, lambdas_around, slope_from_mean

__all__ = ["Density", "RestrictedChain", "fit_density", "h", "lambdas_around", "slope_from_mean"]
