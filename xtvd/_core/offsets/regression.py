"""Each site's regression on its neighbours' monthly means, with a slowly changing offset.

There are S sites with K neighbours each, and T months. Each site is solved by a Kalman filter over
the months, which runs on the regressors as well as on the data.
"""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.kernels.compiling import compiled
from xtvd._core.kernels.threads import parallel, spans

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
# The regressors of the sites that are solved together, few enough to stay in the cache.
_CELLS = 2**17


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
    coverage = np.ascontiguousarray(coverage, np.float64)
    parts = parallel(
        lambda own: _solve_sites(anomalies[own], coverage[own], regressors[own], memory),
        spans(len(anomalies), _CELLS // regressors[0].size),
    )
    return OffsetPosterior(*map(np.concatenate, zip(*parts, strict=True)))


def _solve_sites(
    anomalies: Floats, coverage: Floats, regressors: Floats, memory: float
) -> list[Floats]:
    """The fields of the `OffsetPosterior` of a few sites."""
    size = regressors.shape[2]
    target = anomalies - regressors[..., 0]
    columns = np.ones((*target.shape, size + 2))
    columns[..., 1:-1], columns[..., -1] = regressors, target
    # The changes from one month to the next are nearly all noise, and set the prior's scale.
    pairs = (coverage[:, 1:] > 0) & (coverage[:, :-1] > 0)
    scale = (np.sum(np.diff(target) ** 2, 1, where=pairs) + 1e-8) / (2 * pairs.sum(1) + 1)
    prior = np.diag(np.array([_LEVEL_SD, _SLOPE_SD, *[_WEIGHT_SD] * (size - 1)]) ** -2.0)
    count = np.count_nonzero(coverage, axis=1)

    found = []
    innovations, left, spread = (
        np.empty_like(columns),
        np.empty_like(columns),
        np.empty(target.shape),
    )
    for ratio in _RATIOS:
        log_determinant = np.zeros(len(columns))
        _smooth(
            columns,
            coverage,
            ratio,
            np.exp(-1 / memory),
            innovations,
            left,
            spread,
            log_determinant,
        )
        gram = innovations.mT @ innovations
        precision = gram[:, :-1, :-1] + scale[:, None, None] * prior
        covariance = np.linalg.inv(precision)
        weights = np.einsum("sij,sj->si", covariance, gram[:, :-1, -1])
        noise = (gram[:, -1, -1] - np.sum(weights * gram[:, :-1, -1], 1) + scale) / (count + 1)
        evidence = -(count * np.log(noise) + log_determinant + np.linalg.slogdet(precision)[1]) / 2
        contrast = np.column_stack([-weights, np.ones(len(weights))])[..., None]
        offset = (columns @ contrast - left @ contrast)[..., 0]
        unsure = np.einsum("stk,stk->st", left[..., :-1] @ covariance, left[..., :-1])
        variance = noise[:, None] * (spread + unsure)
        level, slopes = weights[:, 0], weights[:, 1:] + np.eye(size)[0]
        sizes = noise * covariance[:, 0, 0], noise * ratio, noise
        found.append((evidence, slopes, offset + level[:, None], variance, level, *sizes))

    evidence, *parts = map(np.array, zip(*found, strict=True))
    shares = np.exp(_FLATTENING * (evidence - evidence.max(0)))
    shares /= shares.sum(0)
    if not np.isfinite(shares).all():
        raise np.linalg.LinAlgError("the likelihood of an offset is not finite")
    return [np.einsum("rs,rs...->s...", shares, part) for part in parts]


@compiled
def _smooth(
    columns: Floats,
    coverage: Floats,
    ratio: float,
    decay: float,
    innovations: Floats,
    left: Floats,
    variances: Floats,
    log_determinant: Floats,
) -> None:
    """Take each of the (S, T, Q) columns for an offset of variance `ratio` plus unit noise.

    With V their covariance over the observed months, the `innovations` get the Gram matrix
    columnsᵀ V⁻¹ columns, and log|V| is added to `log_determinant`. Each column less its smoothed
    offset goes to `left`, and that offset's variance to `variances`, (S, T).
    """
    n_sites, n_months, size = columns.shape
    renewal, mean = ratio * (1 - decay * decay), np.empty(size)
    for s in range(n_sites):
        variance = ratio
        for q in range(size):
            mean[q] = 0.0
        for t in range(n_months):
            growth = 1 + variance * coverage[s, t]
            precision = coverage[s, t] / growth
            root, gain = np.sqrt(precision), variance * precision
            for q in range(size):
                surprise = columns[s, t, q] - decay * mean[q]
                innovations[s, t, q] = surprise * root
                left[s, t, q] = mean[q] = decay * mean[q] + surprise * gain
            log_determinant[s] += np.log(growth)
            variances[s, t] = variance / growth
            variance = decay * decay * variances[s, t] + renewal
        for t in range(n_months - 1, -1, -1):
            gain = 0.0
            if t < n_months - 1:
                ahead = decay * decay * variances[s, t] + renewal
                gain = decay * variances[s, t] / ahead
                variances[s, t] += gain * gain * (variances[s, t + 1] - ahead)
            for q in range(size):
                mean[q] = left[s, t, q] + gain * (mean[q] - decay * left[s, t, q])
                left[s, t, q] = columns[s, t, q] - mean[q]
