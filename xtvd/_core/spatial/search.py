"""Which sites to krige from: the nearest, and a few further off at each of several scales."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from xtvd._core.arrays import Floats, Ints

_THINNING = 6  # each scale keeps one site in this many of the scale before


def extent_of(positions: Floats) -> tuple[float, float]:
    """The usual distance between neighbouring sites, and about the largest between any two."""
    distinct = np.unique(positions, axis=0)
    if len(distinct) < 2:
        return 1.0, 1.0
    some = distinct[:: -(-len(distinct) // 2000)]
    spacing = np.median(cKDTree(distinct).query(some, [2])[0])
    return float(spacing), float(np.linalg.norm(np.ptp(distinct, axis=0)))


def tiles_of(positions: Floats, size: int) -> Ints:
    """Compact groups of at most `size` sites, padded with -1, in an order that fills space.

    The sites are halved again and again across their longest side, so every k-th site of the
    flattened result is an even sample of them.
    """
    order, count = np.arange(len(positions)), -(-len(positions) // size)
    edges = np.arange(count + 1) * len(positions) // count

    pending = [(0, count)]
    while pending:
        first, last = pending.pop()
        own, middle = order[edges[first] : edges[last]], (first + last) // 2
        along = positions[own, np.argmax(np.ptp(positions[own], axis=0))]
        own[:] = own[np.argsort(along, kind="stable")]
        pending += [(first, middle), (middle, last)] * (last - first > 1)
    tiles = np.full((count, np.diff(edges).max()), -1)
    tiles[np.arange(tiles.shape[1]) < np.diff(edges)[:, None]] = order
    return tiles


def nearest(positions: Floats, among: Ints, centres: Floats, count: int) -> Ints:
    """For each centre, the `count` nearest of the sites `among`, in order and padded with -1."""
    if not len(among):
        return np.full((len(centres), count), -1)
    tree = cKDTree(positions[among], balanced_tree=False, compact_nodes=False)
    return np.append(among, -1)[tree.query(centres, range(1, count + 1))[1]]


def at_scales(positions: Floats, among: Ints, centres: Floats, counts: Sequence[int]) -> list[Ints]:
    """`nearest`, among ever fewer of the sites, which must be in the order of `tiles_of`.

    The nearest sites to a cell under a cloud all lie on one edge of it. The sparser scales reach
    the other edges.
    """
    return [
        nearest(positions, among[_THINNING**scale // 2 :: _THINNING**scale], centres, count)
        for scale, count in enumerate(counts)
    ]


def distinct(keys: Ints) -> Ints:
    """Each row in order, with -1 for any key that it held already."""
    keys = np.sort(keys, axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    return keys
