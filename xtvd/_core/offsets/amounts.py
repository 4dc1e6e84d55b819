"""The offset stage of an amount, such as rain, for which the offset is a factor.

A year's total is the mean of the amounts, and the mean of their roots says too little of it: two
gauges with the same mean root differ in total if one has heavier showers. So the regression is on
the amounts, each over its site's normal. It comes after the skew calibration, and scales the
Gaussians of the roots, which leaves the chance of a dry day as it was.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from xtvd._core.arrays import Floats
from xtvd._core.network import NetworkRecord
from xtvd._core.offsets.learn import learn_offsets
from xtvd._core.offsets.monthly import MonthlyMeans, Months
from xtvd._core.offsets.stage import PULL, StationOffsets
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.saved import saved
from xtvd._core.stage import Estimate, VariableWindow

# This share of the normal is added to both sides of a ratio, which else runs wild in a dry season.
_FLOOR = 0.05
# A site's normal counts as at least this share of the network's, since a gauge may have been dry.
_LEAST_NORMAL = 0.05


@saved("AmountOffsets", normal="every_site")
@dataclass(frozen=True)
class AmountOffsets:
    """The `offsets` of a variable's M sites, in units of each site's `normal`, its mean amount."""

    offsets: StationOffsets
    normal: Floats  # (M,)

    @classmethod
    def learn(
        cls, network: NetworkRecord, month_length: float, scaling: Scaling, power: int
    ) -> "AmountOffsets | None":
        """From a record of standardised roots of this `power`; None if it cannot show drift."""
        means, normal = _relative_means(network, month_length, scaling, power)
        offsets = learn_offsets(network, means)
        return None if offsets is None else cls(offsets, normal)

    def describe(self) -> str:
        return self.offsets.describe()

    def apply(self, data: VariableWindow, estimate: Estimate) -> None:
        """Scale and widen the estimate in a window's long gaps."""
        if (gaps := self.offsets.long_gaps(data)) is None:
            return
        power, sites, scaling = data.transform.power, gaps.sites, data.scaling[gaps.sites]
        values = data.without_suspects(data.columns)[data.window.inner] ** power / self.normal
        cells = np.nonzero(np.isnan(values))
        fills, slopes = np.zeros((2, *values.shape), np.float32)
        roots = data.scaling[cells[1]].restore(estimate.mean[cells], estimate.variance[cells])
        fills[cells], slopes[cells] = _mean_amount(*roots, power) / self.normal[cells[1]]
        expected, variance = self.offsets.expected(gaps, values, fills)
        filled, slope = gaps.running_mean(fills[:, sites]), gaps.running_mean(slopes[:, sites])
        ratio = (np.maximum(gaps.running_mean(expected), 0) + _FLOOR) / (filled + _FLOOR)

        # The offset's variance is that of a factor. This shift of the root acts as one of 1.
        shift = filled / np.maximum(slope * scaling.scale, 1e-30)
        self.offsets.widen(gaps, variance * shift**2, estimate, data.streams)
        mean, sd = scaling.restore(estimate.mean[:, sites], estimate.variance[:, sites])
        gain = (1 + PULL * gaps.strength * (ratio - 1)) ** (1 / power)
        estimate.mean[:, sites], estimate.variance[:, sites] = scaling.of_gaussians(
            gain * mean, gain * sd
        )


def _relative_means(
    network: NetworkRecord, month_length: float, scaling: Scaling, power: int
) -> tuple[MonthlyMeans, Floats]:
    """The monthly means of the amounts over their sites' normals; and the normals, (M,)."""
    known, n_sites = network.regressors.matrix, len(scaling.centre)
    months = Months.of(network.regressors.ticks, month_length)
    # Of the observations, and of the signal in the gaps: sums by month, and by regressor.
    sums, products = np.zeros((2, months.size, n_sites)), np.zeros((2, known.shape[1], n_sites))
    seen, signal_there = np.zeros((months.size, n_sites)), np.zeros(n_sites)
    for steps in network.blocks():
        values, signal = (
            np.maximum(scaling.centre + scaling.scale * roots, 0) ** power
            for roots in (network.values(steps), network.signal(steps))
        )
        observed = ~np.isnan(values)
        months.add(seen, steps, observed)
        signal_there += signal.sum(0, where=observed)
        for k, part in enumerate((np.where(observed, values, 0), np.where(observed, 0, signal))):
            months.add(sums[k], steps, part)
            products[k] += known[steps].T @ part
    count, total = seen.sum(0), sums[0].sum(0)
    normal = np.maximum(total / np.maximum(count, 1), _LEAST_NORMAL * total.sum() / count.sum())
    normal[normal == 0] = 1
    # The power of a mean root is less than the mean amount, so the signal is scaled up.
    weights = np.stack([np.ones(n_sites), (total + normal) / (signal_there + normal)]) / normal
    amounts, moments = (np.einsum("km,ktm->tm", weights, part) for part in (sums, products))
    climate = np.linalg.lstsq(known.T @ known, moments, rcond=1e-10)[0]
    regressors = np.zeros((months.size, known.shape[1]))
    months.add(regressors, slice(None), known)
    anomalies = months.means(amounts - regressors @ climate)
    means = MonthlyMeans(month_length, months.first, climate.T, anomalies, months.coverage(seen))
    return means, normal


def _mean_amount(mean: Floats, sd: Floats, power: int) -> Floats:
    """For a Gaussian t, the mean of max(t, 0) to this power, and its derivative by t's mean."""
    z = mean / np.maximum(sd, 1e-30)
    lower = ndtr(z)
    moment = mean * lower + sd * np.exp(-(np.clip(z, -30, 30) ** 2) / 2) / np.sqrt(2 * np.pi)
    for order in range(2, power + 1):
        lower, moment = moment, mean * moment + (order - 1) * sd**2 * lower
    return np.maximum(np.stack([moment, power * lower]), 0)
