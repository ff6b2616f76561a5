"""The grand canonical method in closed form, on free fields and in one dimension.

On fixed links ⟨e^{zX}⟩ = Π_j (1 − z b_j)^(−f), with B v = b A v, and plane waves give the b_j.
The phase is its value at z = i and the density its inverse Laplace transform. In one dimension
the links only shift the momentum of each colour by an eigenphase of the Polyakov loop, over
which Weyl's formula integrates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.io.runfile import Run

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Generator = Callable[[complex], complex]

LN_TAIL = -9.0  # where the table ends if the run file leaves x_max open
RAY = np.exp(1.25j)  # leans to the right, so that e^{−zx} decays instead of only oscillating
RAY_STEP = 0.125


@dataclass(frozen=True)
class _Modes:
    """The plane waves of one colour. Each array has a row for each eigenphase."""

    k: Complexes
    """The eigenvalues of m² − H² on the even sites."""
    dk_dmu: Complexes
    ln_det_a: Floats
    b: Floats
    """The generalised eigenvalues."""
    lowest_a: float


def solve(run: Run, edges: ArrayLike | None = None) -> Analysis:
    """The density at `edges` (by default the run file's), the phase and the observables."""
    table = run.grand_canonical
    if table is None:
        raise InputError("the run file has no [grand_canonical] table")
    if run.gauge.field != "free" and run.lattice.dim > 1:
        raise InputError('closed forms exist for gauge.field = "free" and in one dimension only')
    mass, flavors = run.fermions.mass, run.fermions.flavors
    modes = _modes(run, table.mu, table.split == "direct")
    if modes.lowest_a <= 0:
        raise InputError(
            f"grand_canonical.mu = {table.mu:g}: A is not positive definite (lowest eigenvalue "
            f"{modes.lowest_a:.6g}), so the density does not exist. It does for "
            f"|mu| < {np.arcsinh(mass):.6g}; beyond, use [canonical] with its key mu."
        )
    ln_det = flavors * np.log(modes.k).sum(axis=1)
    ln_weight = 2 * ln_det.real - flavors * modes.ln_det_a
    ln_norm = _ln_average(ln_weight).real

    def ln_generator(z: complex) -> complex:
        return _ln_average(ln_weight - flavors * np.log(1 - z * modes.b).sum(axis=1)) - ln_norm

    def derivative(dk: Any) -> float:
        return _insertion(ln_det, flavors * (dk / modes.k).sum(axis=1))

    row: Table = {
        "mu": np.array([table.mu]),
        "quark_number": Estimates.independent(derivative(modes.dk_dmu) / run.lattice.shape[-1]),
        "condensate": Estimates.independent(-derivative(2 * mass) / run.lattice.volume),
    }
    if run.lattice.dim > 1:
        row["plaquette"] = Estimates.independent(1.0)
    row["phase"] = Estimates.independent(np.exp(_ln_average(ln_det).real - ln_norm))
    analysis = Analysis(tables={"grand_canonical": {"exact": row}}, best="exact")
    largest = float(np.abs(modes.b).max())
    if largest < 1e-13:  # X vanishes, and its density is a delta function
        return analysis

    at_zero = _ln_density(ln_generator, largest, 0.0)

    def ln_rho(x: float) -> float:
        return _ln_density(ln_generator, largest, x) - at_zero

    if edges is None and isinstance(table.intervals, int):
        edges = np.linspace(0, table.x_max or _end(ln_generator, largest), table.intervals + 1)
    x = np.asarray(table.intervals if edges is None else edges, dtype=float)
    density: Table = {"x": x, "ln_rho": Estimates.independent([ln_rho(point) for point in x])}
    analysis.tables["density"] = {"exact": density}
    return analysis


def _modes(run: Run, mu: float, direct: bool) -> _Modes:
    *space, time = run.lattice.shape
    mass = run.fermions.mass
    angles = np.zeros(1)
    if run.gauge.field != "free":
        # The integrand is analytic in a strip this wide, which sets the trapezoid rule's error.
        strip = time * max(np.arcsinh(mass) - abs(mu), 1e-9)
        count = 2 * int(min(12 / strip, 1024) + 16 + 2 * run.fermions.flavors)
        angles = 2 * np.pi * np.arange(count) / count
    spatial = np.zeros(1)
    for extent in space:
        spatial = np.add.outer(spatial, np.sin(2 * np.pi * np.arange(extent) / extent) ** 2).ravel()
    # Adding π to the energy changes no eigenvalue, so half the energies stand for the even sites.
    energy = np.add.outer(angles, np.pi * np.arange(1, time, 2)) / time
    energy, spatial = np.repeat(energy, len(spatial), axis=1), np.tile(spatial, time // 2)
    sine = np.sin(energy - 1j * mu)
    k = mass**2 + spatial + sine**2
    dk_dmu = -1j * np.sin(2 * (energy - 1j * mu))
    if not direct:
        ln_det_a = np.log(np.abs(k.real)).sum(axis=1)
        return _Modes(k, dk_dmu, ln_det_a, k.imag / k.real, float(k.real.min()))
    # On a pair of waves A = m − Im(sine) σ₃ and B = Re(sine) σ₃ + √spatial σ₁.
    det_a = mass**2 - sine.imag**2
    cross = sine.real * sine.imag
    root = np.sqrt(np.abs(cross**2 + det_a * (spatial + sine.real**2)))
    b = np.hstack([(cross + root) / det_a, (cross - root) / det_a])
    lowest = mass - float(np.abs(sine.imag).max())
    return _Modes(k, dk_dmu, np.log(np.abs(det_a)).sum(axis=1), b, lowest)


def _haar(first: NDArray[Any], others: NDArray[Any]) -> complex:
    """The SU(3) average of first(α₁) others(α₂) others(α₃), given on a grid of eigenphases."""
    if len(first) == 1:
        return complex(first[0] * others[0] ** 2)
    # A sum over q of the Toeplitz determinants |g_{q+i−j}|, with `first` in each row in turn.
    g, h = (sliding_window_view(np.tile(np.fft.ifft(f), 2), len(f))[:5] for f in (first, others))
    total = sum(
        g[2 + i - j]
        * (
            h[2 + (i + 1) % 3 - (j + 1) % 3] * h[2 + (i + 2) % 3 - (j + 2) % 3]
            - h[2 + (i + 1) % 3 - (j + 2) % 3] * h[2 + (i + 2) % 3 - (j + 1) % 3]
        )
        for i, j in np.ndindex(3, 3)
    )
    return complex(np.sum(total) / 3)


def _ln_average(ln_factor: NDArray[Any]) -> complex:
    """The logarithm of the average over links of the product of a factor for each colour."""
    shift = ln_factor.real.max()
    factor = np.exp(ln_factor - shift)
    return complex(3 * shift + np.log(_haar(factor, factor) + 1e-300))


def _insertion(ln_factor: Complexes, term: Complexes) -> float:
    """The mean, in that weight, of the sum of a term for each colour."""
    factor = np.exp(ln_factor - ln_factor.real.max())
    return (3 * _haar(factor * term, factor) / _haar(factor, factor)).real


def _saddle(ln_generator: Generator, largest: float, x: float) -> tuple[float, float]:
    """The real z at which ln ⟨e^{z (X − x)}⟩ is least, and that value."""
    # Closer to the first pole than this, the grid of eigenphases would not resolve it.
    end = (1 - 1 / (50 + 4 * x / largest)) / largest
    found = optimize.minimize_scalar(
        lambda t: ln_generator(t * end).real - t * end * x, bounds=(0, 1), method="bounded"
    )
    return found.x * end, found.fun


def _ln_density(ln_generator: Generator, largest: float, x: float) -> float:
    """Integrate from the saddle point, where nothing cancels however small the density is."""
    saddle, height = _saddle(ln_generator, largest, x)
    total = 0j
    # The trapezoid rule in u, where the distance from the saddle is exp(u − e^{−u}).
    for u in np.arange(-3, 30, RAY_STEP):
        step = RAY * np.exp(u - np.exp(-u)) * (1 / largest - saddle) / 300
        term = step * np.exp(ln_generator(saddle + step) - (saddle + step) * x - height)
        total += term * (1 + np.exp(-u))
        if abs(term) < 1e-11 * abs(total):
            break
    return float(height + np.log(total.imag * RAY_STEP / np.pi))


def _end(ln_generator: Generator, largest: float) -> float:
    """A round x beyond which Chernoff's bound leaves a negligible tail."""
    x = largest
    while _saddle(ln_generator, largest, x)[1] > LN_TAIL:
        x *= 1.3
    return float(f"{x:.2g}")
