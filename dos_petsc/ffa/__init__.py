"""The functional fit approach: the density ρ(x) of any variable x. NumPy and SciPy only.

Chains are held to intervals of x, with the weight ρ(x) e^{λx}. `intervals` reduces them to moments,
`fit` matches an `ansatz` for ln ρ to those by solving `equations`, and `quality` judges the match.
`density` gives values and Fourier moments with their errors, using `integrals`.
`pooled` averages densities that were fitted in different intervals.
Gattringer and Törek, arXiv:1503.04947; Gattringer, Mandl and Törek, arXiv:1912.05040.
"""

from dos_petsc.ffa.density import Density, fit_density
from dos_petsc.ffa.intervals import RestrictedChain
from dos_petsc.ffa.slopes import h, lambdas_around, slope_from_mean

__all__ = ["Density", "RestrictedChain", "fit_density", "h", "lambdas_around", "slope_from_mean"]
