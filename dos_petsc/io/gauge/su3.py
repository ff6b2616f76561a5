"""The little SU(3) algebra that files and plain links need, in NumPy alone."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Links = NDArray[np.complex128]

# Single precision leaves 1e-7, and a long run in it somewhat more. Beyond this it is no rounding.
FAR_FROM_SU3 = 1e-4
# Links closer than this are left as they are, so that double precision comes back bit for bit.
ROUNDING = 1e-13
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def _times(a: Links, b: Links) -> Links:
    """a b, to the same bits every time.

    NumPy's complex product of strided arrays fuses its multiplications or not, depending on where
    they lie in memory. Chains magnify that, so two runs from one start would part.
    """
    product = np.empty(np.broadcast_shapes(a.shape, b.shape), dtype=np.complex128)
    product.real = a.real * b.real - a.imag * b.imag
    product.imag = a.real * b.imag + a.imag * b.real
    return product


def _unit(rows: Links) -> Links:
    return np.asarray(rows / np.sqrt(np.sum(rows.real**2 + rows.imag**2, axis=-1, keepdims=True)))


def complete(rows: Links) -> Links:
    """The SU(3) matrices with these first two rows a and b. The third is (a × b)*."""
    a, b = rows[..., :1, :], rows[..., 1:2, :]
    third = _times(a[..., _NEXT], b[..., _LAST]) - _times(a[..., _LAST], b[..., _NEXT])
    return np.concatenate([a, b, third.conj()], axis=-2)


def projected(links: Links) -> Links:
    """Gram-Schmidt on the first two rows; the third follows from them."""
    first, second = _unit(links[..., 0, :]), links[..., 1, :]
    overlap = np.sum(_times(first.conj(), second), axis=-1, keepdims=True)
    return complete(np.stack([first, _unit(second - _times(first, overlap))], axis=-2))


def reunitarised(links: Links) -> tuple[Links, NDArray[np.float64]]:
    """The links in SU(3), and how far each was from it (infinitely, if it holds no numbers)."""
    with np.errstate(all="ignore"):
        nearest = projected(links)
        distance = np.abs(nearest - links).max(axis=(-2, -1))
    distance[np.isnan(distance)] = np.inf
    return np.where((distance > ROUNDING)[..., None, None], nearest, links), distance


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
    """The mean of Re Tr P / 3 over sites and planes. None in one dimension.

    P = U_μ(x) U_ν(x + μ) U_μ(x + ν)† U_ν(x)†.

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
