"""Student-t noise: a weight for each observation, from how far it lies from its prediction.

A weight w is applied by moving the value to prediction + w·residual, which has the same fixed point
as the weighted sums and needs no array of weights. Values within `_CORE` sds keep the weight 1, and
suspects have the weight 0: the fit takes them for gaps.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.records.record import Record
from xtvd._core.records.windows import windows_of
from xtvd._core.saved import saved

_DEGREES_OF_FREEDOM = 4.0
_CORE = 4.0
_SUSPECT = 6.0
_GROSS = 6.0  # times the 90% quantile of a site's departures, or ten sds of Gaussian ones

# A large residual is weather if this many of the site's nearest neighbours share it.
BUDDIES, _BUDDIES_NEEDED = 8, 2


@saved("Outliers", steps="cell", sites="cell", values="cell")
@dataclass(frozen=True)
class Outliers:
    """The n observations that a robust fit holds down, sorted by step; each field is (n,).

    `values` is what the fit takes each for, in standardised units: a value nearer to its
    prediction, or NaN for a *suspect*, which counts as a gap.
    """

    steps: Ints
    sites: Ints
    values: Floats

    @classmethod
    def joined(cls, parts: list["Outliers"]) -> "Outliers":
        """Of windows in order."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def gross(cls, record: Record, regressors: Floats) -> "Outliers":
        """Values that would spoil even the first fit: a small one spends a state on each.

        They are far from their site's median, or from its season and the other sites' anomalies.
        """
        parts = []
        for window in windows_of(record):
            values = record.rows(window.steps)
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # empty sites
                distance = np.abs(values - np.nanmedian(values, axis=0))
                limit = 12 * np.maximum(np.nanmedian(distance, axis=0), 0.3)
                wild = distance > limit
                local = _departures(np.where(wild, np.nan, values), regressors[window.steps])
                usual = np.maximum(np.nanquantile(local, 0.9, axis=0), 0.02)
            steps, sites = np.nonzero(wild | (local > _GROSS * usual))
            parts.append(cls(steps + window.steps.start, sites, np.full(len(steps), np.nan, "f4")))
        return cls.joined(parts)

    @classmethod
    def of_window(
        cls, start: int, values: Floats, mean: Floats, variance: Floats, near: Ints
    ) -> "Outliers":
        """From (step, site) values, their predictions from the others, and the neighbours."""
        residual = values - mean
        z = residual / np.sqrt(variance)
        # A site that is noisier than its prediction thinks is judged by its own standard.
        size, count = np.nansum(np.minimum(np.abs(z), 3), axis=0), np.sum(~np.isnan(z), axis=0)
        z /= np.maximum((size + 20 * 0.8) / (count + 20) / 0.8, 1)
        steps, sites = np.nonzero(np.abs(z) > _CORE)
        own, others = (steps, sites), (steps[:, None], near[sites, :BUDDIES])
        shared = residual[others] / residual[own][:, None]
        buddies = (shared > 1 / 3) & (np.abs(z[others]) > 3)
        alone = buddies.sum(1) < _BUDDIES_NEEDED
        own = steps[alone], sites[alone]
        weight = (_DEGREES_OF_FREEDOM + _CORE**2) / (_DEGREES_OF_FREEDOM + z[own] ** 2)
        taken = np.where(np.abs(z[own]) > _SUSPECT, np.nan, mean[own] + weight * residual[own])
        return cls(own[0] + start, own[1], taken.astype(np.float32))

    def within(self, steps: slice) -> "Outliers":
        """Those of some steps, which are counted from their first."""
        part = slice(*np.searchsorted(self.steps, [steps.start, steps.stop]))
        return Outliers(self.steps[part] - steps.start, self.sites[part], self.values[part])

    @property
    def suspects(self) -> tuple[Ints, Ints]:
        """The steps and sites of the cells with weight 0."""
        suspect = np.isnan(self.values)
        return self.steps[suspect], self.sites[suspect]

    def weigh(self, block: Floats, steps: slice, sites: slice) -> Floats:
        """A copy of a block, as the fit takes it."""
        cells, out = self.within(steps), block.copy()
        inside = (cells.sites >= sites.start) & (cells.sites < sites.stop)
        out[cells.steps[inside], cells.sites[inside] - sites.start] = cells.values[inside]
        return out


def _departures(values: Floats, regressors: Floats) -> Floats:
    """How far each of the (n, M) values is from its site's season plus the median anomaly."""
    seen, size = ~np.isnan(values), regressors.shape[1]
    products = (regressors[:, :, None] * regressors[:, None, :]).reshape(len(values), -1)
    moments = (seen.T @ products).reshape(-1, size, size) + 0.1 * np.eye(size)
    slopes = np.linalg.solve(moments, (np.nan_to_num(values).T @ regressors)[..., None])[..., 0]
    anomalies = values - regressors @ slopes.T
    shared = np.where(seen.sum(1) >= 3, np.nanmedian(anomalies, axis=1), 0)
    return np.abs(anomalies - shared[:, None])
