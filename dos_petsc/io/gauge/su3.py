"""The little SU(3) algebra that checking a file needs, in NumPy alone."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dos_petsc.io.gauge.layout import Links

# Single precision leaves 1e-7, and a long run in it somewhat more. Beyond this it is no rounding.
FAR_FROM_SU3 = 1e-4
# Links closer than this are left as they are, so that double precision comes back bit for bit.
ROUNDING = 1e-13


def _projected(links: Links) -> Links:
    """Gram-Schmidt on the first two rows; the third follows from them."""
    first, second = links[..., 0, :], links[..., 1, :]
    first = first / np.linalg.norm(first, axis=-1, keepdims=True)
    second = second - first * np.sum(first.conj() * second, axis=-1, keepdims=True)
    second /= np.linalg.norm(second, axis=-1, keepdims=True)
    return np.stack([first, second, np.cross(first, second).conj()], axis=-2)


def reunitarised(links: Links) -> tuple[Links, NDArray[np.float64]]:
    """The links in SU(3), and how far each was from it (infinitely, if it holds no numbers)."""
    with np.errstate(all="ignore"):
        projected = _projected(links)
        distance = np.abs(projected - links).max(axis=(-2, -1))
    distance[np.isnan(distance)] = np.inf
    return np.where((distance > ROUNDING)[..., None, None], projected, links), distance


def rescaled(links: Links) -> tuple[Links, int]:
    """The links with any positive factor other than 1 divided out, and how many had one."""
    with np.errstate(all="ignore"):
        factor = np.linalg.norm(links, axis=(-2, -1), keepdims=True) / np.sqrt(3)
        scaled = np.abs(factor - 1) > FAR_FROM_SU3
        return np.where(scaled, links / factor, links), int(np.count_nonzero(scaled))


def count_in_su3(links: Links) -> int:
    """How many of the links are in SU(3), but for rounding."""
    return int(np.count_nonzero(reunitarised(links)[1] <= FAR_FROM_SU3))


def plaquette(read: Callable[[int, int], Links], shape: tuple[int, ...]) -> float | None:
    """The mean of Re Tr P / 3, or None in one dimension, which has no plaquettes.

    `read(start, stop)` gives the links of a range of sites. Two time slices are held at once.
    """
    dim, sites = len(shape), int(np.prod(shape[:-1]))
    if dim == 1:
        return None

    def time_slice(time: int) -> Links:
        return read(time * sites, (time + 1) * sites).reshape(*shape[-2::-1], dim, 3, 3)

    def ahead(link: int, direction: int) -> Links:
        if direction == dim - 1:
            return later[..., link, :, :]
        return np.roll(now[..., link, :, :], -1, axis=dim - 2 - direction)

    total, later = 0.0, time_slice(0)
    for time in range(shape[-1]):
        now, later = later, time_slice((time + 1) % shape[-1])
        for nu in range(dim):
            for mu in range(nu):
                one_way = now[..., mu, :, :] @ ahead(nu, mu)
                total += float(np.vdot(now[..., nu, :, :] @ ahead(mu, nu), one_way).real)
    return float(total / (3 * sites * shape[-1] * dim * (dim - 1) / 2))
