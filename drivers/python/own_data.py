"""The FFA layer on data of your own. It needs no PETSc.

    ./dos python drivers/python/own_data.py

Here the "simulation" has the density rho(x) = exp(-x^2 / 2), so that <cos wx> = exp(-w^2 / 2).
Put your own restricted chains in place of `simulate`.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import truncnorm

import dos_petsc as dos

EDGES = np.linspace(0.0, 6.0, 13)
FREQUENCIES = np.array([0.5, 1.0, 2.0, 3.0])


def simulate(
    lower: float, upper: float, lam: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Samples of x between the two edges, with the weight rho(x) exp(lam x)."""
    return np.asarray(truncnorm.rvs(lower - lam, upper - lam, lam, size=20_000, random_state=rng))


def main() -> None:
    rng = np.random.default_rng(1)
    chains = []
    for interval in range(len(EDGES) - 1):
        lower, upper = EDGES[interval : interval + 2]
        guess = (lower + upper) / 2  # of -d ln rho / dx; a rough one will do
        for lam in dos.lambdas_around(guess, upper - lower, 3):
            chains.append(dos.RestrictedChain(interval, lam, simulate(lower, upper, lam, rng)))

    # rho is even about the first edge, and goes on beyond the last.
    density = dos.fit_density(EDGES, chains, lower="mirror", upper="tail")
    phase = density.estimate(lambda moments: moments["1"].real, FREQUENCIES)

    print("  w   <cos wx>      error      exact")
    for w, value, error in zip(FREQUENCIES, phase.value, phase.total_error, strict=True):
        print(f"{w:3g} {value:10.5f} {error:10.5f} {np.exp(-(w**2) / 2):10.5f}")
    for text in density.warnings:
        print("warning:", text)


if __name__ == "__main__":
    main()
