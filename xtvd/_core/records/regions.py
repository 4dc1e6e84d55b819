"""Splits a network into overlapping regions, whose fits join without seams.

Each site has one home region. Its estimate is shared among the homes of the sites around it, so
the overlap is a few sites deep however dense the network is, and a share fades across a border.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.spatial import KDTree

from xtvd._core.arrays import Bools, Floats, Ints

_MOST_AT_HOME = 2000

# A site's shares come from this many sites around it. A rim of 36 costs a large network a tenth
# more work, and lowers the error at the borders by only 0.2%.
_AROUND = 16

# A blackout is filled from the weather upstream, so a region also reads some distant sites: this
# many for each at home, within these limits, from among this many of the nearest.
_DISTANT_SHARE, _DISTANT_LIMITS, _DISTANT_POOL = 0.3, (20, 120), 6000

_LIKENESS_AXES = 8


def default_count(n_sites: int) -> int:
    """How many regions a network gets."""
    return max(-(-n_sites // _MOST_AT_HOME), 1)


def bisect(points: Floats, count: int) -> Ints:
    """A home for each point: `count` compact groups of equal size, cut across their long axes."""
    if count == 1:
        return np.zeros(len(points), int)
    centred = points - points.mean(0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])  # LAPACK builds differ in the sign
    first = count // 2
    order = np.argsort(centred @ axis, kind="stable")
    low, high = np.split(order, [len(points) * first // count])
    homes = np.empty(len(points), int)
    homes[low], homes[high] = (
        bisect(points[low], first),
        first + bisect(points[high], count - first),
    )
    return homes


def overlapping(points: Floats, homes: Ints) -> list[tuple[Ints, Floats]]:
    """Each region's sites in order, and its share of each. A site's shares sum to 1."""
    n_sites = len(points)
    distances, near = KDTree(points).query(points, list(range(1, min(_AROUND, n_sites) + 1)))
    near[:, 0] = np.arange(n_sites)  # among twins, a site need not come first in its own list
    weights = (1 - (distances / (1.01 * distances[:, -1:] + 1e-30)) ** 2) ** 2
    weights /= weights.sum(1, keepdims=True)
    homes_near = homes[near]
    cells = np.repeat(near[:, 0], weights.shape[1]), homes_near.ravel()
    shares = csc_array((weights.ravel(), cells))

    regions: list[tuple[Ints, Floats]] = []
    for region in range(shares.shape[1]):
        # Both ways round: a lone site's neighbours may lie in a crowd that does not count it.
        held = (homes_near == region).any(1)
        held[near[homes == region]] = True
        held[_distant(points, homes == region, held)] = True
        sites = np.flatnonzero(held)
        regions.append((sites, shares[:, [region]].toarray()[sites, 0]))
    return regions


def _distant(points: Floats, at_home: Bools, held: Bools) -> Ints:
    """Sites beyond those `held`, spread evenly, but more thinly the farther they are."""
    home, pool = points[at_home], np.flatnonzero(~held)
    offsets = np.linalg.norm(points[pool] - home.mean(0), axis=1)
    pool = pool[np.argsort(offsets, kind="stable")[:_DISTANT_POOL]]
    count = min(int(np.clip(_DISTANT_SHARE * len(home), *_DISTANT_LIMITS)), len(pool))
    if not count:
        return pool
    candidates = points[pool]
    spacing = KDTree(points[held]).query(candidates)[0]
    allowed = spacing + np.median(spacing) + 1e-30
    chosen = np.empty(count, int)
    for index in range(count):
        chosen[index] = np.argmax(spacing / allowed)
        spacing = np.minimum(
            spacing, np.linalg.norm(candidates - candidates[chosen[index]], axis=1)
        )
    return pool[chosen]


def placed(points: Floats, changes: Floats) -> Floats:
    """`points`, (M, axes), with a stand-in for each that is NaN, given some `changes`, (n, M).

    A site takes the place of the one that changes most like it. If most have no place, all are
    placed by their leading principal components.
    """
    series = np.nan_to_num(changes.T).astype(np.float32)
    series /= np.linalg.norm(series, axis=1, keepdims=True) + 1e-30
    known = np.isfinite(points).all(1)
    if known.mean() < 0.5:
        return series @ np.linalg.eigh(series.T @ series)[1][:, -_LIKENESS_AXES:].astype(float)
    points, others = points.copy(), series[known]
    likest = [np.argmax(others @ own) for own in series[~known]]
    points[~known] = points[known][likest]
    return points
