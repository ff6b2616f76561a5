"""Groups sites into cells, whose sites fill the lanes of one vector.

A cell is the orbit of a site under a small group of translations. These keep parity and act only
in directions that are not cut, so a cell belongs to one parity and one rank. The neighbours of a
cell's sites then form another cell, with its lanes shuffled, on any lattice and with no edge cases.
"""

import itertools

import numpy as np

from dos_petsc.lattice.decomposition import Decomposition, Indices, site_coordinates, site_index


def lane_translations(decomposition: Decomposition, most: int) -> Indices:
    """The translations that generate a cell, as an array (lanes, dim) of shift vectors.

    They form a group of `most` elements if the extents allow, and else of at most half as many.
    It grows by doubling, so its first half is a group too. That is how one single-precision vector
    splits into two double-precision ones.
    """
    shape = np.array(decomposition.shape)
    halves = [
        (0, extent // 2) if parts == 1 else (0,)
        for extent, parts in zip(shape, decomposition.grid, strict=True)
    ]
    group = np.zeros((1, len(shape)), dtype=np.int64)
    while 2 * len(group) <= most:
        members = {tuple(member) for member in group}
        roots = {
            tuple(member // 2 + half)
            for member in group
            if not np.any(member % 2)
            for half in itertools.product(*halves)
        }
        candidates = sorted(root for root in roots - members if sum(root) % 2 == 0)
        if not candidates:
            break
        # Long steps along one axis leave the fewest hops that need a shuffle.
        chosen = min(
            candidates, key=lambda root: (np.count_nonzero(root), -max(np.gcd(root, shape) % shape))
        )
        group = np.concatenate([group, (group + chosen) % shape])
    # Extents such as 6 run out of factors of two, and their odd factors fill more lanes.
    for factor, direction in itertools.product((3, 5, 7), range(len(shape))):
        fits = 2 * factor * len(group) <= most and decomposition.grid[direction] == 1
        if fits and shape[direction] % factor == 0:
            step = np.eye(len(shape), dtype=np.int64)[direction] * shape // factor
            group = np.concatenate([(group + n * step) % shape for n in range(factor)])
    return group


def corner_shifts(dim: int) -> Indices:
    """The shifts +mu -nu that a staple reaches, in the order of the kernels' table."""
    units = np.eye(dim, dtype=np.int64)
    shifts: Indices = (units[:, None] - units[None, :]).reshape(-1, dim)
    return shifts


def neighbour_shifts(dim: int) -> Indices:
    """The shifts +0, -0, +1, -1 and so on."""
    units = np.eye(dim, dtype=np.int64)
    return np.stack([units, -units], axis=1).reshape(-1, dim)


def shifted(sites: Indices, shifts: Indices, shape: tuple[int, ...]) -> Indices:
    """Each site moved by each shift, along a new last axis."""
    coordinates = site_coordinates(sites, shape)
    return np.stack([site_index(coordinates + shift, shape) for shift in shifts], axis=-1)


class Cells:
    """This rank's cells: for each parity the interior, the border and then the halo.

    `sites[cell, lane]` is a global index, and the first lane holds a cell's lowest.
    """

    def __init__(self, decomposition: Decomposition, sites: Indices, most_lanes: int) -> None:
        shape = decomposition.shape
        self.translations = lane_translations(decomposition, most_lanes)

        def lowest_sites(members: Indices) -> Indices:
            return np.unique(shifted(members, self.translations, shape).min(axis=-1))

        def parities(members: Indices) -> Indices:
            return np.asarray(site_coordinates(members, shape).sum(axis=-1) % 2)

        own = lowest_sites(sites)
        near = shifted(own, neighbour_shifts(len(shape)), shape)
        reached = np.union1d(near, shifted(own, corner_shifts(len(shape)), shape))
        halo = lowest_sites(np.setdiff1d(reached, sites))
        inside = np.isin(near, sites).all(axis=1)

        kinds = [own[inside], own[~inside], halo]
        groups = [kind[parities(kind) == parity] for parity in (0, 1) for kind in kinds]
        self.sites = shifted(np.concatenate(groups), self.translations, shape)
        counts = np.reshape([len(group) for group in groups], (2, 3))
        self.interior = counts[:, 0]
        self.own = counts[:, 0] + counts[:, 1]
        self.first = np.array([0, counts[0].sum()])
        self.halo = counts[:, 2]
