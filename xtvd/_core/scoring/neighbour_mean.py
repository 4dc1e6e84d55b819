"""The fill that is done by hand: a site's climatology plus its neighbours' mean anomaly.

An anomaly is a value less its site's climatology. Each site has a list of candidates, best first,
and at each step its neighbours are the first few of them that report.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.records.sphere import cartesian

_NEIGHBOURS, _CANDIDATES = 8, 32
_CELLS_AT_ONCE = 2**20
# Correlations are taken over some of the steps and with some of the sites, so that their cost grows
# no faster than the network.
_FEWEST_STEPS, _MOST_STEPS, _SAMPLED_CELLS = 64, 4096, 2**23
_MOST_COMPARED = 2048


@dataclass(frozen=True, eq=False)
class NeighbourMean:
    """The sites' `climate`, (M, P) coefficients on some waves, and their `candidates`, (M, K).

    A list of candidates that is too short ends in -1.
    """

    climate: Floats
    candidates: Ints

    def predict(
        self, block: Floats, waves: Floats, rows: Ints, columns: Ints
    ) -> tuple[Floats, Floats]:
        """The neighbours' mean anomaly at some cells of an (n, M) block; NaN where none reports.

        Also (2, M): the sum of each site's own anomaly less that mean, and the number of its terms.
        """
        at_cells, sums = np.empty(len(rows)), np.zeros((2, block.shape[1]))
        for steps in spans(len(block), max(_CELLS_AT_ONCE // block.shape[1], 1)):
            anomalies = block[steps] - waves[steps] @ self.climate.T
            means = self._means(anomalies)
            own = slice(*np.searchsorted(rows, [steps.start, steps.stop]))
            at_cells[own] = means[rows[own] - steps.start, columns[own]]
            differences = anomalies - means
            sums += np.nansum(differences, axis=0), np.isfinite(differences).sum(axis=0)
        return at_cells, sums

    def _means(self, anomalies: Floats) -> Floats:
        # A last site that never reports is the candidate -1.
        by_site = np.vstack([anomalies.T, np.full(len(anomalies), np.nan)])
        reports, by_site = ~np.isnan(by_site), np.nan_to_num(by_site)
        totals, counts = np.zeros(anomalies.T.shape), np.zeros(anomalies.T.shape, np.int8)
        for sites in self.candidates.T[(self.candidates >= 0).any(axis=0)]:
            used = reports[sites] & (counts < _NEIGHBOURS)
            totals += used * by_site[sites]
            counts += used
        return (totals / np.where(counts > 0, counts, np.nan)).T


def nearest_sites(lon: Floats, lat: Floats, usable: Bools) -> Ints:
    """(M, K): the nearest other sites, among the `usable` ones that have a position."""
    candidates = np.full((len(usable), _CANDIDATES), -1, np.int32)
    placed = np.flatnonzero(usable & np.isfinite(lon + lat))
    if (count := min(_CANDIDATES, len(placed) - 1)) < 1:
        return candidates
    points = cartesian(lon[placed].astype(float), lat[placed].astype(float))
    tree = KDTree(points)
    for part in spans(len(placed), _CELLS_AT_ONCE // _CANDIDATES):
        found = placed[np.asarray(tree.query(points[part], count + 1)[1])]
        # Where sites share a position, a site need not come first in its own list.
        others = np.argsort(found == placed[part, None], axis=1, kind="stable")[:, :count]
        candidates[placed[part], :count] = np.take_along_axis(found, others, axis=1)
    return candidates


def sampled_steps(n_steps: int, n_sites: int) -> Ints:
    """The steps to correlate over. They are random, since a stride might keep to one hour."""
    count = min(n_steps, int(np.clip(_SAMPLED_CELLS // n_sites, _FEWEST_STEPS, _MOST_STEPS)))
    return np.sort(np.random.default_rng(0).choice(n_steps, count, replace=False))


def correlated_sites(anomalies: Floats, sites: Ints) -> Ints:
    """(len(sites), K): the other sites whose (n, M) `anomalies` correlate best with these sites'.

    A correlation counts less two standard errors, so that a short overlap cannot win by luck. It
    must then be positive, and at least half of the site's best.
    """
    reports, values = np.isfinite(anomalies), np.nan_to_num(anomalies)
    pool = np.flatnonzero(reports.any(axis=0))
    if len(pool) > _MOST_COMPARED:
        pool = np.sort(np.random.default_rng(0).choice(pool, _MOST_COMPARED, replace=False))
    theirs, they_report = values[:, pool], reports[:, pool].astype(float)
    their_squares = theirs**2
    candidates = np.full((len(sites), _CANDIDATES), -1, np.int32)
    for part in spans(len(sites), _CELLS_AT_ONCE // _MOST_COMPARED):
        own, we_report = values[:, sites[part]].T, reports[:, sites[part]].T.astype(float)
        norms = np.sqrt((own**2 @ they_report) * (we_report @ their_squares))
        correlations = own @ theirs / np.where(norms > 0, norms, np.inf)
        correlations -= 2 / np.sqrt(np.maximum(we_report @ they_report, 1))
        correlations[sites[part, None] == pool] = -1
        order = np.argsort(-correlations, axis=1, kind="stable")[:, :_CANDIDATES]
        best = np.take_along_axis(correlations, order, axis=1)
        good = (best > 0) & (2 * best >= best[:, :1])
        candidates[part, : order.shape[1]] = np.where(good, pool[order], -1)
    return candidates
