"""`spectral` on free fields, where one spectrum is the whole answer and only rounding is left."""

import numpy as np
from numpy.typing import ArrayLike

from dos_petsc.estimates import Estimates, Table
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical.estimators.spectral.polynomial import (
    Reals,
    coefficients,
    ln_determinants,
)
from dos_petsc.methods.canonical.estimators.spectral.samples import SpectralSamples
from dos_petsc.methods.canonical.sums.tables import CanonicalSums
from dos_petsc.methods.canonical.sums.zeros import MOST_ZEROS, zero_table

_PRECISION = 1e-8
"""What the solver's check on its eigenvalues vouches for."""


def canonical_sums(run: Run, samples: SpectralSamples) -> CanonicalSums:
    """Every N up to saturation."""
    found = coefficients(samples.spectra.rows(slice(1)), run.fermions.flavors, 1)
    ln_size, value, by_mass = (column[0].real for column in found)
    ln_z = ln_size + np.log(value)
    ln_z -= ln_z[0]
    condensate = -by_mass / value / run.lattice.volume
    condensate[-1] = 0.0  # a full lattice does not feel the mass
    # The mass derivative of a light mode is less precise by the square of its energy.
    energy = -samples.spectra.ln_xi.real.max() / run.lattice.shape[-1]
    precision = max(_PRECISION, 1e-15 / energy**2) * abs(condensate[0])
    return CanonicalSums(
        {
            "n": np.arange(len(ln_z)),
            "ln_z": _rounded(ln_z),
            "condensate": Estimates.independent(condensate, 0.0, precision),
        }
    )


def density(run: Run, samples: SpectralSamples, edges: Reals) -> Estimates:
    """ln rho at the edges, the first of which is 0."""
    ln_rho = ln_determinants(samples.spectra.rows(slice(1)), run.fermions.flavors, edges)[0]
    return _rounded(ln_rho - ln_rho[0])


def zeros(run: Run, samples: SpectralSamples) -> Table:
    """The distinct Lee-Yang zeros. They are the eigenvalues, too degenerate to find from sums."""
    energies = np.sort(-samples.spectra.ln_xi[0].real) / run.lattice.shape[-1]
    energies = energies[np.diff(energies, prepend=-np.inf) > _PRECISION][:MOST_ZEROS]
    return zero_table(
        _rounded(energies), _rounded(np.full_like(energies, np.pi / run.lattice.shape[-1]))
    )


def _rounded(values: ArrayLike) -> Estimates:
    return Estimates.independent(values, 0.0, _PRECISION * np.abs(values))
