"""Learns the offset stage from a variable's record: the neighbours, the memory and the variance."""

from collections.abc import Sequence

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.intervals import variance_factor
from xtvd._core.kernels.threads import spans
from xtvd._core.network import NetworkRecord
from xtvd._core.offsets.monthly import MonthlyMeans, change_correlations
from xtvd._core.offsets.regression import solve
from xtvd._core.offsets.stage import StationOffsets
from xtvd._core.offsets.widening import widening_outside

FEWEST_MONTHS = 36  # that a site must have observed, to have an offset or to be a neighbour
_FEWEST_SITES = 3
_NEIGHBOURS = 16
_MEMORIES = (12.0, 36.0, 108.0)  # in months
# How much a neighbour's rank depends on its having reported while the site did not.
_AVAILABILITY = 0.6
_MOST_CHECKED, _SITES_AT_ONCE = 100, 200


def learn_offsets(network: NetworkRecord, means: MonthlyMeans) -> StationOffsets | None:
    """The stage, from a network's monthly means. None if the record cannot show drift."""
    usable = means.usable
    long = np.flatnonzero(np.count_nonzero(usable, axis=1) >= FEWEST_MONTHS)
    regions = [np.intersect1d(region.columns - network.first, long) for region in network.regions]
    sites, neighbours = _choose_neighbours(means, [r for r in regions if len(r) >= _FEWEST_SITES])
    if not len(sites):
        return None
    checked = slice(None, None, -(-len(sites) // _MOST_CHECKED))
    memory, factor = _check_on_withheld_years(means, sites[checked], neighbours[checked])
    parts = [
        solve(means.anomalies[sites[s]], usable[sites[s]], means.regressors(neighbours[s]), memory)
        for s in spans(len(sites), _SITES_AT_ONCE)
    ]

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(part, name) for part in parts]).astype(np.float32)

    seen = means.coverage[sites] > 0
    return StationOffsets(
        month_length=means.month_length,
        first_month=means.first,
        memory=memory,
        climate=means.climate,
        sites=sites,
        neighbours=neighbours,
        slopes=joined("slopes"),
        offset=joined("offset"),
        variance=factor * joined("variance"),
        level=joined("level"),
        level_variance=factor * joined("level_variance"),
        drift_variance=factor * joined("drift_variance"),
        span=np.column_stack([seen.argmax(1), seen.shape[1] - 1 - seen[:, ::-1].argmax(1)]),
        widening=widening_outside(network, means.month_length, sites, neighbours),
    )


def _choose_neighbours(means: MonthlyMeans, regions: Sequence[Ints]) -> tuple[Ints, Ints]:
    """The sites of these regions, (S,), and for each the best neighbours in its region, (S, K).

    They are ranked by the correlation of the changes from month to month, which drift hardly
    affects, and by how much of the site's gaps they cover.
    """
    count = min([_NEIGHBOURS, *(len(sites) - 1 for sites in regions)])
    best = np.full(len(means.anomalies), -np.inf)
    chosen = np.zeros((len(best), count), int)
    for sites in regions:
        coverage = means.coverage[sites]
        both = (np.minimum(coverage[:, 1:], coverage[:, :-1]) > 0.5).astype(float)
        changes = np.diff(means.anomalies[sites]) * both
        correlation, overlap = change_correlations(changes, both, slice(None))
        # Fisher's z less two standard errors, since a short overlap proves little.
        score = np.where(overlap > 12, np.arctanh(correlation) - 2 / np.sqrt(overlap + 1), -9.0)
        missing = 1 - coverage + 1e-3
        score += _AVAILABILITY * np.log(missing @ coverage.T / missing.sum(1, keepdims=True) + 0.02)
        np.fill_diagonal(score, -np.inf)
        order = np.argsort(-score, axis=1, kind="stable")[:, :count]
        # A site in several regions takes the one that has its best neighbours.
        total = np.take_along_axis(score, order, axis=1).sum(1)
        better = total > best[sites]
        best[sites[better]], chosen[sites[better]] = total[better], sites[order[better]]
    found = np.flatnonzero(np.isfinite(best))
    return found, chosen[found]


def _check_on_withheld_years(
    means: MonthlyMeans, sites: Ints, neighbours: Ints
) -> tuple[float, float]:
    """The memory that predicts withheld annual means best, and the factor that its variances need.

    Each site is solved twice: without every fourth of its years, and without a third at one end.
    """
    usable, own = means.usable[sites], np.arange(len(sites))[:, None]
    years = np.arange(usable.shape[1]) // 12
    progress = np.cumsum(usable > 0, axis=1) / np.count_nonzero(usable, axis=1)[:, None]
    hidden = np.vstack(
        [(years + own) % 4 == 0, np.where(own % 2, progress > 2 / 3, progress <= 1 / 3)]
    )
    usable, anomalies = np.tile(usable, (2, 1)), np.tile(means.anomalies[sites], (2, 1))
    regressors, scored = np.tile(means.regressors(neighbours), (2, 1, 1)), hidden & (usable > 0)

    def by_year(monthly: Floats) -> Floats:
        return np.add.reduceat(monthly * scored, np.arange(0, len(years), 12), axis=1)

    months = by_year(np.ones(scored.shape))
    if not (whole := months >= 9).any():
        return _MEMORIES[1], 1.0
    losses, factors = [], []
    for memory in _MEMORIES:
        found = solve(anomalies, usable * ~hidden, regressors, memory)
        errors = by_year(anomalies - found.mean(regressors))[whole] / months[whole]
        variances = (
            by_year(found.variance + found.noise_variance[:, None] / 12)[whole] / months[whole]
        )
        losses.append(np.abs(errors).mean())
        factors.append(variance_factor(errors**2 / variances))
    best = int(np.argmin(losses))
    return _MEMORIES[best], factors[best]
