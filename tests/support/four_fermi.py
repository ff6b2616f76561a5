"""The four-fermi models in dense algebra, straight from their definitions, and their run files."""

import itertools
import math
from contextlib import closing, contextmanager

import numpy as np

from dos_petsc.fields.scalar.field import ScalarField
from dos_petsc.fields.u1.links import PhaseField
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.sampling.system import System

MODELS = ("thirring", "gross-neveu")


def tables(model, shape, coupling, mass, flavors=2, **more):
    return {
        "lattice": {"shape": list(shape)},
        "fermions": {"mass": mass, "flavors": flavors},
        "four_fermi": {"model": model, "coupling": coupling},
        **(more or {"canonical": {}}),
    }


def neighbours(shape, step):
    """The index of x + step for each site x, the first direction fastest."""
    x = np.array(np.unravel_index(np.arange(math.prod(shape)), shape, order="F"))
    return np.ravel_multi_index(x + np.array(step)[:, None], shape, mode="wrap", order="F")


def cube_mean(sigma, shape):
    corners = itertools.product((0, -1), repeat=len(shape))
    return np.mean([sigma[..., neighbours(shape, corner)] for corner in corners], axis=0)


def dense_dirac(shape, masses, mu, links=None):
    """D for `masses` (..., sites) and `links` (..., sites, directions); unit links if absent."""
    volume, dim = math.prod(shape), len(shape)
    links = np.ones((volume, dim)) if links is None else links
    batch = np.broadcast_shapes(np.shape(masses)[:-1], links.shape[:-2])
    sites = np.arange(volume)
    x = np.array(np.unravel_index(sites, shape, order="F"))
    matrix = np.zeros((*batch, volume, volume), dtype=complex)
    matrix[..., sites, sites] = masses
    for nu, step in enumerate(np.eye(dim, dtype=int)):
        sign, gain = 0.5 * (-1.0) ** x[:nu].sum(axis=0), 1.0
        if nu == dim - 1:
            sign, gain = sign * np.where(x[nu] == shape[nu] - 1, -1, 1), np.exp(mu)
        ahead = neighbours(shape, step)
        matrix[..., sites, ahead] += sign * gain * links[..., nu]
        matrix[..., ahead, sites] -= sign / gain * links[..., nu].conj()
    return matrix


def some_field(model, shape, seed=0):
    """Links or σ, in global order."""
    random = np.random.default_rng(seed)
    if model == "thirring":
        return np.exp(1j * random.normal(0, 1, (math.prod(shape), len(shape))))
    return random.normal(0.2, 0.8, math.prod(shape))


def dense_operator(model, shape, field, mass, mu):
    if model == "thirring":
        return dense_dirac(shape, mass, mu, field)
    return dense_dirac(shape, mass + cube_mean(field, shape), mu)


@contextmanager
def system_of(run, field, comm=None, grid=None):
    """The operators of a run's tables, on a field that is given in global order."""
    model = load_run(run).model
    kind = PhaseField if model.four_fermi.name == "thirring" else ScalarField
    with (
        closing(Lattice(model.shape, comm, grid)) as lattice,
        closing(System(model, kind(lattice, field[lattice.sites]))) as system,
    ):
        yield system


# From another program, with dense matrices: values and errors, at N = 0, 1, … and at `mu`.
REFERENCES = {
    "thirring 4": {
        "run": {
            "lattice": {"shape": [4]},
            "fermions": {"mass": 0.5, "flavors": 2},
            "four_fermi": {"model": "thirring", "coupling": 0.5},
        },
        "canonical": {
            "ln_z": ([0.0, -2.73220457, -8.71815513], [0.0, 0.0, 0.0]),
            "condensate": ([-1.64705882, -0.857142857, -1.4413233e-13], [0.0, 0.0, 0.0]),
            "auxiliary": ([0.697774658, 0.933127427, 1.30878937], [0.0, 0.0, 0.0]),
        },
        "mu": 0.3,
        "grand_canonical": {
            "quark_number": (0.161647616, 0.0),
            "condensate": (-1.49421116, 0.0),
            "auxiliary": (0.743491814, 0.0),
        },
    },
    "thirring 4x4": {
        "run": {
            "lattice": {"shape": [4, 4]},
            "fermions": {"mass": 0.6, "flavors": 2},
            "four_fermi": {"model": "thirring", "coupling": 0.3},
        },
        "canonical": {
            "ln_z": (
                [0.0, -1.622062, -4.173562, -7.496373, -11.588288],
                [0.0, 0.002088, 0.005678, 0.015927, 0.054374],
            ),
            "condensate": (
                [-1.26018, -1.078769, -0.89498, -0.723325, -0.56278],
                [0.000273, 0.000261, 0.000336, 0.000861, 0.002942],
            ),
            "auxiliary": (
                [0.838788, 0.848306, 0.858031, 0.868978, 0.882705],
                [0.000187, 0.000188, 0.000295, 0.00071, 0.002638],
            ),
        },
        "mu": 0.2,
        "grand_canonical": {
            "quark_number": (0.319835, 0.000799),
            "condensate": (-1.180694, 0.000355),
            "auxiliary": (0.842971, 0.000186),
        },
    },
    "gross-neveu 4x4": {
        "run": {
            "lattice": {"shape": [4, 4]},
            "fermions": {"mass": 0.3, "flavors": 2},
            "four_fermi": {"model": "gross-neveu", "coupling": 0.25},
        },
        "canonical": {
            "ln_z": (
                [0.0, -0.69723, -2.055929, -3.920797, -6.295151],
                [0.0, 0.001295, 0.002736, 0.003992, 0.004948],
            ),
            "condensate": (
                [-1.019098, -0.871915, -0.691046, -0.50685, -0.339987],
                [0.000523, 0.000428, 0.0004, 0.000388, 0.000363],
            ),
            "auxiliary": (
                [0.255741, 0.219063, 0.173749, 0.127373, 0.085235],
                [0.000654, 0.000628, 0.00059, 0.000555, 0.000545],
            ),
        },
        "mu": 0.15,
        "grand_canonical": {
            "quark_number": (0.662161, 0.000903),
            "condensate": (-0.874133, 0.000601),
            "auxiliary": (0.219534, 0.000644),
        },
    },
}
