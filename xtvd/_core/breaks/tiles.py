"""Finds each site's neighbours by correlation, and groups the sites that are searched together."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.offsets.monthly import change_correlations

LEAST_CORRELATION = 0.4  # of the changes from month to month
FEWEST_NEIGHBOURS = 2  # with one, a break could be either station's
_LEAST_OVERLAP = 18  # changes
_LISTED, _SITES_AT_ONCE = 64, 500
_AVAILABILITY = 0.6  # how much a neighbour's rank depends on its covering the site's record
# A tile's covariance is learnt, so it holds no more sites than a share of the months.
_TILE_SIZES, _MONTHS_A_SITE, _OWN_SHARE = (6, 36), 6, 0.56
_MOST_AROUND = 16  # the other sites that a tile holds beside its own


@dataclass(frozen=True)
class Neighbours:
    """The K best neighbours of each of M sites, the best first, and which of them are of use."""

    sites: Ints  # (M, K)
    usable: Bools  # (M, K)

    @classmethod
    def of(cls, anomalies: Floats) -> "Neighbours":
        """From monthly anomalies, (T, M), with NaN in the gaps."""
        changes = np.diff(anomalies.T).astype(np.float32)
        known, changes = (~np.isnan(changes)).astype(np.float32), np.nan_to_num(changes)
        sites, usable = [], []
        for rows in spans(len(changes), _SITES_AT_ONCE):
            correlation, overlap = change_correlations(changes, known, rows)
            score = np.arctanh(correlation) - 2 / np.sqrt(overlap + 1)
            score += _AVAILABILITY * np.log(overlap / (overlap.max(1, keepdims=True) + 1) + 0.02)
            # A short overlap must show more, or chance would supply the neighbours.
            least = np.maximum(LEAST_CORRELATION, np.tanh(3.5 / np.sqrt(overlap + 1)))
            score[(correlation < least) | (overlap < _LEAST_OVERLAP)] = -np.inf
            np.fill_diagonal(score[:, rows], -np.inf)
            # A view would keep the ranks of all the sites.
            sites.append(np.argsort(-score, axis=1, kind="stable")[:, :_LISTED].copy())
            usable.append(np.isfinite(np.take_along_axis(score, sites[-1], axis=1)))
        return cls(np.vstack(sites), np.vstack(usable))

    @property
    def enough(self) -> Bools:
        """Which sites can be searched, (M,)."""
        return self.usable.sum(1) >= FEWEST_NEIGHBOURS


@dataclass(frozen=True)
class Tile:
    """Sites that are searched together. Only the results of the first `n_own` are kept."""

    sites: Ints
    n_own: int


def tiles_of(neighbours: Neighbours, n_months: int) -> list[Tile]:
    """Tiles that own each site with enough neighbours once, and hold the best of those too."""
    size = int(np.clip(n_months // _MONTHS_A_SITE, *_TILE_SIZES))
    left, tiles = neighbours.enough.copy(), []
    most = size if left.sum() <= size else int(_OWN_SHARE * size)
    listers = _listers(neighbours)
    open_neighbours = np.sum(left[neighbours.sites] & neighbours.usable, axis=1)
    while left.any():
        # Starting at the edge of what is left strands the fewest sites.
        own = [int(np.argmin(np.where(left, open_neighbours, np.inf)))]
        while len(own) < most and len(more := _around(neighbours, own, left)):
            own += more[: most - len(own)].tolist()
        left[own] = False
        for site in own:
            open_neighbours[listers[site]] -= 1
        others = np.ones(len(left), bool)
        needed = len(_around(neighbours, own, others, FEWEST_NEIGHBOURS))
        rim = _around(neighbours, own, others)[: max(min(size - len(own), _MOST_AROUND), needed)]
        tiles.append(Tile(np.append(own, rim), len(own)))
    return tiles


def _listers(neighbours: Neighbours) -> list[Ints]:
    """For each site, the sites that have it as a usable neighbour."""
    listers, listed = np.nonzero(neighbours.usable)[0], neighbours.sites[neighbours.usable]
    ends = np.cumsum(np.bincount(listed, minlength=len(neighbours.sites)))
    return np.split(listers[np.argsort(listed)], ends[:-1])


def _around(neighbours: Neighbours, own: list[int], allowed: Bools, ranks: int = _LISTED) -> Ints:
    """The `allowed` neighbours of some sites: first each one's best, then each one's second."""
    near = neighbours.sites[own, :ranks].T[neighbours.usable[own, :ranks].T]
    near = near[allowed[near] & ~np.isin(near, own)]
    return near[np.sort(np.unique(near, return_index=True)[1])]
