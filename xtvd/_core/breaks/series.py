"""The monthly anomalies in which breaks are looked for, from a record of N steps at M sites."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from xtvd._core.arrays import Floats
from xtvd._core.breaks.tiles import Neighbours
from xtvd._core.kernels.threads import spans
from xtvd._core.offsets.monthly import Months
from xtvd._core.records.record import Record

_BLOCK_CELLS = 2**21
_LEAST_COVERAGE = 0.5  # of a month, as a share of what the site covers in its better months
_GUIDES = 6  # the neighbours that tell the weather of a site's missing steps
# An amount's logarithm is taken after adding this share of the site's mean. A season is left out
# if it is so dry that a factor would then show by less than this share of its logarithm.
_ADDED, _LEAST_RESPONSE = 0.2, 0.25


@dataclass(frozen=True)
class MonthlySeries:
    """Each site's anomalies, (T, M), with NaN in the months that it hardly observed.

    They are in the record's standardised units, or for an amount in those of a factor's logarithm.
    """

    anomalies: Floats
    neighbours: Neighbours

    @classmethod
    def of(cls, record: Record, months: Months, is_amount: bool) -> "MonthlySeries":
        """An amount's record must be scaled, and not centred."""
        sums, counts = np.zeros((2, months.size, record.shape[1]))
        for steps in _blocks(record):
            values = record.rows(steps)
            months.add(sums, steps, np.nan_to_num(values))
            months.add(counts, steps, ~np.isnan(values))
        means = sums / np.where(counts > 0, counts, np.nan)
        usual = np.array([np.quantile(own[own > 0], 0.75) if own.any() else 1 for own in counts.T])
        usable = counts >= _LEAST_COVERAGE * usual
        anomalies = _anomalies(np.where(usable, means, np.nan), months, is_amount)
        neighbours = Neighbours.of(anomalies)
        if months.length >= 2:
            means -= _sampling_errors(record, months, means, neighbours) / np.maximum(counts, 1)
            anomalies = _anomalies(np.where(usable, means, np.nan), months, is_amount)
        return cls(anomalies, neighbours)


def _blocks(record: Record) -> list[slice]:
    return spans(record.shape[0], _BLOCK_CELLS // record.shape[1])


def _sampling_errors(
    record: Record, months: Months, means: Floats, neighbours: Neighbours
) -> Floats:
    """What each month's sum gains, (T, M), because the steps that it has are not the usual ones.

    The neighbours' departures from their own monthly means tell that, whatever their offsets.
    """
    n_sites, near = record.shape[1], neighbours.sites[:, :_GUIDES]
    weights = neighbours.usable[:, :_GUIDES].astype(np.float32).ravel()
    starts = np.arange(n_sites + 1) * near.shape[1]
    guides = csr_array((weights, near.ravel(), starts), (n_sites, n_sites))
    sums, (products, squares) = np.zeros(means.shape), np.zeros((2, n_sites))
    for steps in _blocks(record):
        departures = record.rows(steps) - means[months.of_step[steps]].astype(np.float32)
        observed, departures = ~np.isnan(departures), np.nan_to_num(departures)
        guide = observed * (departures @ guides.T) / np.maximum(observed @ guides.T, 1)
        months.add(sums, steps, guide)
        products += np.sum(guide * departures, axis=0, dtype=np.float64)
        squares += np.sum(guide**2, axis=0, dtype=np.float64)
    return sums * products / (squares + 1e-30)


def _anomalies(means: Floats, months: Months, is_amount: bool) -> Floats:
    """The departures of (T, M) means from those of their season."""
    if is_amount:
        means = np.maximum(means, 0) / (_mean(np.maximum(means, 0)) + 1e-30)
    anomalies = np.empty(means.shape)
    for season in range(months.a_year):
        own = means[season :: months.a_year]
        if is_amount:
            response = _mean(own / (own + _ADDED))
            own = np.log(own + _ADDED) / np.where(response > _LEAST_RESPONSE, response, np.nan)
        anomalies[season :: months.a_year] = own - _mean(own)
    return anomalies


def _mean(values: Floats) -> Floats:
    """Down the columns, without the NaNs; 0 where there is nothing else."""
    return np.nansum(values, 0) / np.maximum(np.sum(~np.isnan(values), 0), 1)
