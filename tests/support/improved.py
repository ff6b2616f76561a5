"""Rectangles and stout links in plain NumPy and SciPy, on links in global order."""

import numpy as np
import scipy.linalg

from support.fields import dagger


def generators():
    """Half the Gell-Mann matrices."""
    t = np.zeros((8, 3, 3), dtype=complex)
    for a, i, j in [(0, 0, 1), (3, 0, 2), (5, 1, 2)]:
        t[a, i, j] = t[a, j, i] = 1
        t[a + 1, i, j], t[a + 1, j, i] = -1j, 1j
    t[2], t[7] = np.diag([1, -1, 0]), np.diag([1, 1, -2]) / np.sqrt(3)
    return t / 2


def path(links, shape, moves):
    """The product of links from each site along moves (direction, +1 or -1)."""
    boxed = links.reshape(*shape[::-1], len(shape), 3, 3)
    axes = tuple(range(len(shape)))
    offset, product = np.zeros(len(shape), dtype=int), np.eye(3)
    for direction, sign in moves:
        offset[direction] -= sign < 0
        link = np.roll(boxed[..., direction, :, :], tuple(-offset[::-1]), axes).reshape(-1, 3, 3)
        product = product @ (link if sign > 0 else dagger(link))
        offset[direction] += sign > 0
    return product


def rectangle(links, shape):
    loops = [
        path(links, shape, [(mu, 1), (mu, 1), (nu, 1), (mu, -1), (mu, -1), (nu, -1)])
        for mu in range(len(shape))
        for nu in range(len(shape))
        if nu != mu
    ]
    return np.trace(np.array(loops), axis1=-2, axis2=-1).real.mean() / 3


def stout(links, shape, steps, rho):
    for _ in range(steps):
        staples = np.zeros_like(links)
        for mu, nu in np.argwhere(~np.eye(len(shape), dtype=bool)):
            for sign in (1, -1):
                staples[:, mu] += path(links, shape, [(nu, sign), (mu, 1), (nu, -sign)])
        omega = rho * staples @ dagger(links)
        q = 0.5j * (dagger(omega) - omega)
        q -= np.trace(q, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3
        links = scipy.linalg.expm(1j * q) @ links
    return links


def slope(action, links, direction, h=1e-3):
    """d/dt of action(exp(i t Σ direction_a T_a) U) at t = 0, with an error of order h⁴."""
    forward = scipy.linalg.expm(1j * h * np.tensordot(direction, generators(), 1))
    near, far = (
        action(turn @ links) - action(dagger(turn) @ links) for turn in (forward, forward @ forward)
    )
    return (8 * near - far) / (12 * h)


def centre_transform(links, shape):
    """The links with the temporal ones of the last slice multiplied by exp(2πi/3)."""
    links = links.copy()
    links[-len(links) // shape[-1] :, -1] *= np.exp(2j * np.pi / 3)
    return links
