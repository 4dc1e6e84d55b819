"""The kriging of places that have little or no record, from the donor sites around them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from xtvd._core.arrays import Floats, Ints
from xtvd._core.preprocess.regressors import Regressors, outer_products
from xtvd._core.saved import saved

# A site's departures from its neighbours also drift over months, which the correlation of one step
# with the next does not show. So its values count for this much less again.
_DRIFT = 2.0
_LEADING, _WEIGHT_SD = 8, 0.15  # the donors whose weights a site's own values may move, and how far
_USUAL_SPREAD = 10.0  # the kriged variance counts as this many of a site's own independent values


@saved(
    "Loan",
    {"climate_factor": "doubt"},
    donors="place donor",
    weights="place donor",
    climate="place regressor",
)
@dataclass(frozen=True)
class KrigingWeights:
    """How T places are kriged, each from K donors. With u the P regressors of a step:

        value = climate · u + Σ_k weight_k · weather of donor k

    Its variance is that of the kriged climate, plus that of the weather which the donors leave
    open.
    """

    donors: Ints  # (T, K): sites
    weights: Floats  # (T, K): on the donors' weather
    climate: Floats  # (T, P)
    climate_factor: Floats  # (T,): times `shape`, the covariance of `climate`
    shape: Floats  # (1 or T, P, P)
    spread: Floats  # (T, 1 + waves): the log variance of the weather that the donors leave open

    def matrix(self, n_sites: int) -> csr_array:
        """The weights as a (T, M) matrix."""
        starts = np.arange(len(self.donors) + 1) * self.donors.shape[1]
        entries = self.weights.ravel(), self.donors.ravel(), starts
        return csr_array(entries, (len(self.donors), n_sites), copy=True)

    def climate_variance(self, regressors: Regressors) -> Floats:
        """(n, T), on the steps of `regressors`."""
        pairs = outer_products(regressors.matrix)
        return pairs @ self.shape.reshape(-1, pairs.shape[1]).T * self.climate_factor

    def weather_variance(self, regressors: Regressors) -> Floats:
        """(n, T), if every donor reported."""
        return np.exp(self.spread[:, 0] + regressors.waves @ self.spread[:, 1:].T)

    def series(self, weather: Floats, sd: Floats, regressors: Regressors) -> tuple[Floats, Floats]:
        """The mean and variance of readings, (n, T), from the sites' weather and its sd, (n, M)."""
        matrix = self.matrix(weather.shape[1])
        mean = regressors.matrix @ self.climate.T + (matrix @ weather.T).T
        # Donors that are missing together err together.
        inherited = (matrix @ sd.T).T ** 2
        return mean, self.climate_variance(regressors) + self.weather_variance(
            regressors
        ) + inherited

    def corrected(
        self, blocks: Iterable[tuple[Regressors, Floats, Floats]], reweigh: bool
    ) -> "KrigingWeights":
        """These weights as the prior, and the places' own values as the evidence.

        Each block is some steps, with the sites' weather, (n, M), and those values, (n, T). They
        move the climate and the variance, and if `reweigh`, the weight of each leading donor.
        """
        count, size = self.climate.shape
        leading = np.argsort(-self.weights, axis=1, kind="stable")[:, : _LEADING * reweigh]
        sums, seen, fresh = self._sums(blocks, np.take_along_axis(self.donors, leading, axis=1))
        gram, pull = sums[:, :-1, :-1], sums[:, :-1, -1:]
        prior = np.tile(np.eye(gram.shape[1]) / _WEIGHT_SD**2, (count, 1, 1))
        # Seasons that are loosened a little keep one summer's departure from ruling the winter.
        loose = self.shape[0] + np.diag([0, *self.shape[0].diagonal()[1:] / 2])
        prior[:, :size, :size] = np.linalg.inv(loose) / self.climate_factor[:, None, None]

        left = sums[:, -1, -1] - (pull.mT @ np.linalg.solve(prior + gram, pull))[:, 0, 0]
        # What a value is worth against an independent one, from the errors' lag-one correlation.
        novelty = np.clip(fresh * seen.sum() / max(left.sum(), 1e-30), 0.02, 1)
        effective_count = novelty / (2 - novelty)
        spread = (effective_count * left + _USUAL_SPREAD) / (effective_count * seen + _USUAL_SPREAD)
        weight = effective_count / (_DRIFT * spread[:, None, None])
        covariance = np.linalg.inv(prior + weight * gram)
        change, shifts = np.split((covariance @ (weight * pull))[..., 0], [size], axis=1)
        weights = self.weights * (1 - shifts.sum(1, keepdims=True))
        weights[np.arange(count)[:, None], leading] += shifts
        return KrigingWeights(
            self.donors,
            weights.astype(np.float32),
            self.climate + change,
            np.ones(count),
            covariance[:, :size, :size].copy(),
            np.column_stack([self.spread[:, 0] + np.log(spread), self.spread[:, 1:]]),
        )

    def _sums(
        self, blocks: Iterable[tuple[Regressors, Floats, Floats]], leading: Ints
    ) -> tuple[Floats, Floats, float]:
        """Each place's Σ v vᵀ and count; and half the mean square of the errors' changes.

        v is the regressors, each leading donor's weather less the kriged one, and the kriging's
        error, all over the kriged sd.
        """
        count, size = self.climate.shape
        sums = np.zeros((count, *[size + leading.shape[1] + 1] * 2))
        seen, jumps, pairs = np.zeros(count), 1.0, 1
        for regressors, weather, values in blocks:
            known, sd = regressors.matrix, np.sqrt(self.weather_variance(regressors))
            kriged = (self.matrix(weather.shape[1]) @ weather.T).T
            errors = values - known @ self.climate.T - kriged
            changes = np.diff(errors, axis=0) / sd[1:]
            jumps, pairs = jumps + np.nansum(changes**2) / 2, pairs + np.sum(~np.isnan(changes))
            for place in np.flatnonzero(~np.isnan(errors).all(0)):
                steps = np.flatnonzero(~np.isnan(errors[:, place]))
                contrasts = weather[steps[:, None], leading[place]] - kriged[steps, place, None]
                rows = np.column_stack([known[steps], contrasts, errors[steps, place]])
                rows /= sd[steps, place, None]
                sums[place] += rows.T @ rows
                seen[place] += len(steps)
        return sums, seen, jumps / pairs
