"""Chains for the `number` estimator, drawn from densities whose Fourier moments are known."""

import numpy as np
from scipy import signal, special

from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples


class Sectors:
    """ρ(θ) = Σ over the three centre sectors of exp(κ cos θ), so that Z_N = I_N(κ).

    A large κ gives the kink of high temperature at π/3. The observable is cos θ of the sector.
    """

    def __init__(self, kappa):
        self.kappa = kappa

    def ln_z(self, n):
        return np.log(special.ive(n, self.kappa) / special.ive(0, self.kappa))

    def condensate(self, n):
        return special.ivp(n, self.kappa) / special.iv(n, self.kappa)

    def ln_rho(self, theta):
        def total(angles):
            return special.logsumexp(self.kappa * np.cos(self._angles(angles)), axis=-1)

        return total(theta) - total(np.zeros(1))

    def chains(self, seed, measurements=500, noise=1.0, memory=0.6, intervals=6, lambdas=2):
        """Each sample lies in one sector and has autocorrelated noise, as a real chain's does."""
        rng = np.random.default_rng(seed)
        edges = np.linspace(0, np.pi / 3, intervals + 1)
        chains = []
        for interval in np.repeat(np.arange(intervals), lambdas):
            lower, upper = edges[interval : interval + 2]
            theta = rng.uniform(lower, upper, measurements)
            angles = self._angles(theta)
            sector = np.argmax(self.kappa * np.cos(angles) + rng.gumbel(size=angles.shape), axis=1)
            angle = angles[np.arange(measurements), sector]
            white = rng.normal(size=(2, measurements + 100))
            slow = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[:, 100:]
            series = {
                "theta": theta,
                "number": -self.kappa * np.sin(angle) + noise * slow[0],
                "condensate": np.cos(angle) + 0.05 * (slow[0] + slow[1]),
            }
            parameters = {"interval": interval, "lower": lower, "upper": upper, "lam": 0.0}
            chains.append(ChainSamples(parameters, series, measurements))
        return chains

    @staticmethod
    def _angles(theta):
        return np.asarray(theta)[:, None] + 2 * np.pi / 3 * np.arange(3)


def canonical_run(max_n, field="dynamic", shape=(8, 8, 8, 4), mass=0.1, mu=()):
    gauge = {"field": field} | ({"beta": 5.0} if field == "dynamic" else {})
    return load_run(
        {
            "lattice": {"shape": list(shape)},
            "fermions": {"mass": mass},
            "gauge": gauge,
            "canonical": {"max_n": max_n, "mu": list(mu)},
        }
    )


class FreeQuarks:
    """Two flavours on free links: det D is a product of 2 cosh(N_T E) + 2 cos θ over momenta."""

    def __init__(self, shape, mass):
        momenta = np.meshgrid(*(2 * np.pi * np.arange(size) / size for size in shape[:-1]))
        energy = np.arcsinh(np.sqrt(mass**2 + sum(np.sin(p) ** 2 for p in momenta))).ravel()
        self.cosh = np.cosh(shape[-1] * energy)

    def ln_z(self):
        """By multiplying out the polynomial, whose terms are all positive."""
        coefficients = np.ones(1)
        for cosh in np.repeat(self.cosh, 6):
            coefficients = np.convolve(coefficients, [0.5 / cosh, 1, 0.5 / cosh])
            coefficients /= coefficients.max()
        with np.errstate(divide="ignore"):
            return np.log(coefficients[len(coefficients) // 2 :])

    def chains(self, intervals=20, points=200):
        rng = np.random.default_rng(0)
        edges = np.linspace(0, np.pi, intervals + 1)
        chains = []
        for interval in range(intervals):
            lower, upper = edges[interval : interval + 2]
            theta = rng.uniform(lower, upper, (2, points // 2))
            slope = -6 * (np.sin(theta)[..., None] / (self.cosh + np.cos(theta)[..., None])).sum(-1)
            series = {"theta": theta, "number": slope, "condensate": np.full_like(theta, -1.5)}
            parameters = {"interval": interval, "lower": lower, "upper": upper, "lam": 0.0}
            chains.append(ChainSamples(parameters, series, 2))
        return chains
