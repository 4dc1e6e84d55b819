"""What the m sites of a tile share, once their offsets are taken off, in T months.

That weather is jointly Gaussian. Whatever all the sites have in common is left free, so only their
differences count, and a change of the climate is never taken for a break.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from xtvd._core.arrays import Bools, Floats

_PRIOR_MONTHS = 4.0  # the weight of a covariance in which the sites differ independently
_ROUNDS = 3  # of expectation and maximisation, for the gaps
_OUTLIER_SDS = 4.5
_LAGS, _MOST_INFLATION = 6, 4.0


@dataclass(frozen=True)
class Weather:
    """The `precision`, (T, m, m), is that of the sites which count in each month, and 0 elsewhere.

    It allows for the season, and for the weather's persistence from month to month.
    """

    covariance: Floats  # (m, m)
    counted: Bools  # (T, m): observed, and no outlier
    precision: Floats

    @classmethod
    def from_changes(cls, anomalies: Floats) -> "Weather":
        """A first guess, from the changes between months, which breaks hardly affect."""
        changes = np.diff(anomalies, axis=0) / np.sqrt(2)
        known, changes = ~np.isnan(changes), np.nan_to_num(changes)
        covariance = _learnt(_simple_covariance(changes, known), changes, known)
        counted = ~np.isnan(anomalies)
        first = cls(covariance, counted, _precision(covariance, counted))
        return cls(covariance, *first._without_outliers(np.nan_to_num(anomalies)))

    def learnt(self, residuals: Floats, a_year: int) -> "Weather":
        """From the anomalies less the offsets, (T, m)."""
        residuals = np.where(self.counted, residuals, 0)
        covariance = _learnt(self.covariance, residuals, self.counted)
        plain = Weather(covariance, self.counted, _precision(covariance, self.counted))
        counted, precision = plain._without_outliers(residuals)
        surprises = Weather(covariance, counted, precision).surprises(residuals)
        seasons, told = np.arange(len(residuals)) % a_year, surprises != 0
        squares, counts = (np.bincount(seasons, x.sum(1)) for x in (surprises**2, told))
        scales = ((squares + 10) / (counts + 10))[seasons]
        # The covariance was fitted to these very months, and predicts others less well.
        optimism = 1 + counted.sum(1).mean() / max(counted.sum(0).mean(), len(covariance))
        inflation = optimism * _persistence(surprises / np.sqrt(scales)[:, None])
        return Weather(covariance, counted, precision / (inflation * scales)[:, None, None])

    @property
    def weights(self) -> Floats:
        """The precision of each site given the others, (T, m)."""
        return np.einsum("tii->ti", self.precision)

    @property
    def noise(self) -> float:
        """The usual variance of a site given the others."""
        return float(1 / np.median(self.weights[self.weights > 0]))

    def pull(self, residuals: Floats) -> Floats:
        """The precision times the residuals, (T, m)."""
        return (self.precision @ residuals[..., None])[..., 0]

    def surprises(self, residuals: Floats) -> Floats:
        """How many sds each site is from what the others expect of it, (T, m); 0 if unknown."""
        return self.pull(residuals) / np.sqrt(np.where(self.weights > 0, self.weights, 1))

    def _without_outliers(self, residuals: Floats) -> tuple[Bools, Floats]:
        """`counted` and `precision` without the site that stands out most in a month, if far."""
        surprises = self.surprises(residuals)
        spikes = np.abs(surprises - median_filter(surprises, (5, 1), mode="mirror"))
        spikes *= self.weights > 0
        months = np.flatnonzero(spikes.max(1) > _OUTLIER_SDS)
        counted, precision = self.counted.copy(), self.precision.copy()
        counted[months, spikes[months].argmax(1)] = False
        precision[months] = _precision(self.covariance, counted[months])
        return counted, precision


def _simple_covariance(values: Floats, known: Bools) -> Floats:
    """That of a part which all the sites share, plus one of each site's own."""
    shared = values.sum(1) / np.maximum(known.sum(1), 1)
    own = np.sum((values - shared[:, None]) ** 2, 0, where=known) / np.maximum(known.sum(0), 1)
    floor = 1e-6 * np.mean(shared**2) + 1e-2 * np.median(own) + 1e-30
    return np.mean(shared**2) + np.diag(np.maximum(own, floor))


def _learnt(covariance: Floats, values: Floats, known: Bools) -> Floats:
    """A better covariance of (T, m) values that are 0 where they are not `known`."""
    prior, some = _simple_covariance(values, known), known.any(1)
    values, known = values[some], known[some]
    for _ in range(_ROUNDS):
        inverses = _inverses(covariance, known)
        pulls = (inverses @ values[..., None])[..., 0]
        sums = len(values) * covariance
        sums += covariance @ (pulls.T @ pulls - inverses.sum(0)) @ covariance
        covariance = ((sums + sums.T) / 2 + _PRIOR_MONTHS * prior) / (len(values) + _PRIOR_MONTHS)
    return covariance


def _inverses(covariance: Floats, known: Bools) -> Floats:
    """In each month, the inverse of the covariance of the `known` sites, with 0 for the others."""
    patterns, which = np.unique(known, axis=0, return_inverse=True)
    both = patterns[:, :, None] & patterns[:, None, :]
    return (np.linalg.inv(np.where(both, covariance, np.eye(len(covariance)))) * both)[
        which.ravel()
    ]


def _precision(covariance: Floats, known: Bools) -> Floats:
    """The inverses, once an unlimited variance has been added that all the sites share."""
    inverses = _inverses(covariance, known)
    sums = inverses.sum(2)
    inverses -= sums[:, :, None] * (sums / (sums.sum(1, keepdims=True) + 1e-300))[:, None, :]
    inverses[known.sum(1) < 2] = 0
    return inverses


def _persistence(surprises: Floats) -> float:
    """How much more their means over many months vary than those of independent ones would."""
    lagged = sum(np.vdot(surprises[lag:], surprises[:-lag]) for lag in range(1, _LAGS + 1))
    return float(np.clip(1 + 2 * lagged / (np.sum(surprises**2) + 1e-30), 1, _MOST_INFLATION))
