"""How much worse a station's single steps are predicted outside the years that it observed.

Not only a station's offset changes with its site and its instruments. So does the way that it
follows its neighbours from day to day, and old records are often noisier.
"""

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.intervals import variance_factor
from xtvd._core.network import NetworkRecord

_NEIGHBOURS, _MOST_SITES = 4, 40
_FEWEST_STEPS = 36  # in a third of a site's record, at which all those neighbours reported
_MOST = 3.0


def widening_outside(
    network: NetworkRecord, month_length: float, sites: Ints, neighbours: Ints
) -> tuple[float, float]:
    """The factors on a fill's variance long before a site's first value, and long after its last.

    Some of these sites, (S,), are regressed on their best `neighbours`, (S, K), without the first
    or the last third of their records. The errors there are compared with those in the rest.
    """
    every = -(-len(sites) // _MOST_SITES)
    groups = np.column_stack([sites, neighbours[:, :_NEIGHBOURS]])[::every]
    columns, places = np.unique(groups, return_inverse=True)
    values = network.columns(slice(0, network.record.shape[0]), columns)
    years = (np.arange(len(values)) / (12 * month_length)).astype(int)
    ratios: tuple[list[Floats], list[Floats]] = [np.zeros(0)], [np.zeros(0)]
    for group in places.reshape(groups.shape):
        observed = ~np.isnan(values[:, group])
        progress = np.cumsum(observed[:, 0]) / observed[:, 0].sum()
        steps = np.flatnonzero(observed.all(1))
        climate = network.regressors.matrix[steps] @ network.climate[columns[group]].T
        anomalies = _less_yearly_means(values[steps][:, group] - climate, years[steps])
        for found, hidden in zip(ratios, (progress <= 1 / 3, progress > 2 / 3), strict=True):
            if _FEWEST_STEPS <= hidden[steps].sum() <= len(steps) - 2 * _FEWEST_STEPS:
                found.append(_error_ratios(anomalies, hidden[steps]))
    before, after = (np.clip(variance_factor(np.concatenate(part)), 1, _MOST) for part in ratios)
    return float(before), float(after)


def _less_yearly_means(anomalies: Floats, years: Ints) -> Floats:
    """Those belong to the offsets."""
    counts = np.maximum(np.bincount(years), 1)
    return np.column_stack([x - (np.bincount(years, x) / counts)[years] for x in anomalies.T])


def _error_ratios(anomalies: Floats, hidden: Bools) -> Floats:
    """The first column's squared errors at the hidden steps, over their variance at the others."""
    shown = anomalies[~hidden]
    weights = np.linalg.lstsq(shown[:, 1:], shown[:, 0], rcond=1e-6)[0]
    squares = (anomalies[:, 0] - anomalies[:, 1:] @ weights) ** 2 + 1e-12
    mean = squares[~hidden].mean()
    return squares[hidden] / (mean * variance_factor(squares[~hidden] / mean))
