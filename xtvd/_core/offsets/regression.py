"""Each site's regression on its neighbours' monthly means, with a slowly changing offset.

There are S sites with K neighbours each, and T months. All sites are solved at once, by a Kalman
filter over the months that runs on the regressors as well as on the data.
"""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats

# The offset's variance over that of a month's noise. A site averages over these by their
# likelihood, which is flattened by this power, since the months' noise is not quite independent.
_RATIOS = (0.1, 0.3, 1.0, 3.0)
_FLATTENING = 0.5
# Prior sds: of the slope on the neighbours' mean about 1, and of each one's weight about an even
# share. Neighbours drift too, and an even share averages that out.
_SLOPE_SD, _WEIGHT_SD = 0.3, 0.1
_LEVEL_SD = 10.0
# A neighbour's estimate counts for this much of an observation.
_ESTIMATED = 0.5


def design(anomalies: Floats, reported: Floats) -> Floats:
    """The regressors, (..., K + 1): the neighbours' mean, and each one's departure from it.

    `anomalies` is (..., K), and `reported` is the share of each that was observed.
    """
    trust = _ESTIMATED + (1 - _ESTIMATED) * reported
    mean = np.sum(trust * anomalies, -1, keepdims=True) / trust.sum(-1, keepdims=True)
    return np.concatenate([mean, trust * (anomalies - mean)], axis=-1)


@dataclass(frozen=True)
class OffsetPosterior:
    """What the months that were observed say of every month, in standardised units."""

    slopes: Floats  # (S, K + 1): on the `design`
    offset: Floats  # (S, T): with the level
    variance: Floats  # (S, T): of the regression plus the offset
    level: Floats  # (S,): what the offset returns to
    level_variance: Floats  # (S,)
    drift_variance: Floats  # (S,): of the offset about its level, far from any data
    noise_variance: Floats  # (S,): of one whole month

    def mean(self, regressors: Floats) -> Floats:
        """The expected anomalies, (S, T)."""
        return np.einsum("stk,sk->st", regressors, self.slopes) + self.offset


def solve(
    anomalies: Floats, coverage: Floats, regressors: Floats, memory: float
) -> OffsetPosterior:
    """From the (S, T) anomalies, the share of each month that was observed, and their `design`.

    `memory` is the offset's e-folding time, in months.
    """
    size = regressors.shape[2]
    target = anomalies - regressors[..., 0]
    columns = np.concatenate([np.ones((*target.shape, 1)), regressors, target[..., None]], axis=2)
    # The changes from one month to the next are nearly all noise, and set the prior's scale.
    pairs = (coverage[:, 1:] > 0) & (coverage[:, :-1] > 0)
    scale = (np.sum(np.diff(target) ** 2, 1, where=pairs) + 1e-8) / (2 * pairs.sum(1) + 1)
    prior = np.diag(np.array([_LEVEL_SD, _SLOPE_SD, *[_WEIGHT_SD] * (size - 1)]) ** -2.0)
    count = np.count_nonzero(coverage, axis=1)

    found = []
    for ratio in _RATIOS:
        gram, log_determinant, smoothed, spread = _smooth(columns, coverage, ratio, memory)
        precision = gram[:, :-1, :-1] + scale[:, None, None] * prior
        covariance = np.linalg.inv(precision)
        weights = np.einsum("sij,sj->si", covariance, gram[:, :-1, -1])
        noise = (gram[:, -1, -1] - np.sum(weights * gram[:, :-1, -1], 1) + scale) / (count + 1)
        evidence = -(count * np.log(noise) + log_determinant + np.linalg.slogdet(precision)[1]) / 2
        left = (columns - smoothed)[..., :-1]
        offset = smoothed[..., -1] - np.einsum("stk,sk->st", smoothed[..., :-1], weights)
        variance = noise[:, None] * (spread + np.sum((left @ covariance) * left, axis=2))
        level, slopes = weights[:, 0], weights[:, 1:] + np.eye(size)[0]
        sizes = noise * covariance[:, 0, 0], noise * ratio, noise
        found.append((evidence, slopes, offset + level[:, None], variance, level, *sizes))

    evidence, *parts = map(np.array, zip(*found, strict=True))
    shares = np.exp(_FLATTENING * (evidence - evidence.max(0)))
    shares /= shares.sum(0)
    if not np.isfinite(shares).all():
        raise np.linalg.LinAlgError("the likelihood of an offset is not finite")
    return OffsetPosterior(*(np.einsum("rs,rs...->s...", shares, part) for part in parts))


def _smooth(
    columns: Floats, coverage: Floats, ratio: float, memory: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Take each of the (S, T, Q) columns for an offset of variance `ratio` plus unit noise.

    With V their covariance over the observed months, this gives columnsᵀ V⁻¹ columns, log|V|, and
    the smoothed offset of each column with its variance, (S, T).
    """
    decay, n_months = np.exp(-1 / memory), columns.shape[1]
    renewal = ratio * (1 - decay**2)
    means, variances = np.empty_like(columns), np.empty(coverage.shape)
    innovations, log_determinant = np.empty_like(columns), np.zeros(len(columns))
    mean, variance = np.zeros_like(columns[:, 0]), np.full(len(columns), ratio)
    for t in range(n_months):
        growth, surprise = 1 + variance * coverage[:, t], columns[:, t] - mean
        precision = coverage[:, t] / growth
        innovations[:, t] = surprise * np.sqrt(precision)[:, None]
        log_determinant += np.log(growth)
        means[:, t] = mean + surprise * (variance * precision)[:, None]
        variances[:, t] = variance / growth
        mean, variance = decay * means[:, t], decay**2 * variances[:, t] + renewal
    for t in range(n_months - 2, -1, -1):
        ahead = decay**2 * variances[:, t] + renewal
        gain = decay * variances[:, t] / ahead
        means[:, t] += gain[:, None] * (means[:, t + 1] - decay * means[:, t])
        variances[:, t] += gain**2 * (variances[:, t + 1] - ahead)
    return innovations.mT @ innovations, log_determinant, means, variances
