"""The compiled loops of the neighbour stage: each site's Gaussian over itself and its predictors.

A site's predictors are rows of one array, `series`, each shifted by a lag. Its own residual is
always the last entry.
"""

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.compiling import compiled, subroutine
from xtvd._core.kernels.linalg import gemm, invert
from xtvd._core.kernels.packed import add_to_packed, read_whole

_BAND = 24


@compiled
def correlate(
    series: Floats, candidates: Ints, first: int, start: int, stop: int, out: Floats
) -> None:
    """Add to `out` (site, candidate, 4) the count, Σxy, Σx² and Σy² over the steps with both."""
    for m in range(len(candidates)):
        own = series[first + m, start:stop]
        for c in range(candidates.shape[1]):
            other = series[candidates[m, c], start:stop]
            count = both = left = right = np.float32(0)
            for n in range(len(own)):
                shared = (own[n] == own[n]) & (other[n] == other[n])
                x = own[n] if shared else np.float32(0)
                y = other[n] if shared else np.float32(0)
                count += np.float32(1) if shared else np.float32(0)
                both += x * y
                left += x * x
                right += y * y
            out[m, c, 0] += count
            out[m, c, 1] += both
            out[m, c, 2] += left
            out[m, c, 3] += right


@compiled
def accumulate(
    series: Floats,
    filled: Floats,
    rows: Ints,
    lags: Ints,
    steps: Ints,
    gram: Floats,
    present: Floats,
) -> None:
    """Add each site's Σ v vᵀ (packed), over those `steps` at which it reported.

    v is read from `filled`. `present` counts how often each entry was really observed.
    """
    size = rows.shape[1]
    design, product = np.empty((size, len(steps))), np.empty((size, size))
    used = np.empty(len(steps), np.uint64)
    for m in range(len(rows)):
        count = 0
        for n in steps:
            if not np.isnan(series[rows[m, -1], n]):
                used[count] = n - steps[0]
                count += 1
        if count == 0:
            continue
        for p in range(size):
            start = steps[0] + lags[p]
            values, known, seen = filled[rows[m, p], start:], series[rows[m, p], start:], 0
            for i in range(count):
                design[p, i] = values[used[i]]
                seen += not np.isnan(known[used[i]])
            present[m, p] += seen
        for first in range(0, size, _BAND):  # of the product, only the lower triangle is needed
            last = min(first + _BAND, size)
            band, before = design[first:last, :count], design[:last, :count]
            gemm(1.0, band, False, before, True, 0.0, product[first:last, :last])
        add_to_packed(product, gram[m])


@subroutine
def _factor(matrix: Floats, picked: Ints, size: int, factor: Floats) -> None:
    """Cholesky-factor matrix[picked, picked], with the vector in factor[size] as one more row.

    The factor holds NaN if the matrix is not positive definite.
    """
    for i in range(np.uint64(size)):
        source = matrix[picked[i]]
        for j in range(i + np.uint64(1)):
            factor[i, j] = source[picked[j]]
    for j in range(np.uint64(size)):
        pivot = factor[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        factor[j, j] = np.sqrt(pivot) if pivot > 0 else np.nan
        scale = 1 / factor[j, j]
        for i in range(j + np.uint64(1), np.uint64(size + 1)):
            total = factor[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * scale


@compiled
def condition(
    series: Floats,
    rows: Ints,
    lags: Ints,
    steps: Ints,
    wanted: Bools,
    covariances: Floats,
    out: Floats,
) -> None:
    """At each `wanted` cell, the residual's Gaussian given just the predictors observed there.

    `out`, (site, step, 5), gets its mean and variance; its variance were all predictors observed;
    what the model's guess adds to the anomaly that the other predictors give; and the variance of
    the guess given those. The guess is the last predictor, so one factorisation gives all five.
    The smaller of the missing and the observed sets is factored. Where a factorisation fails, the
    cell gets the residual's Gaussian given no predictor, which is wider but still true.
    """
    size = rows.shape[1]
    covariance, precision = np.empty((size, size)), np.zeros((size, size))
    root, factor = np.zeros((size, size)), np.zeros((size + 1, size))
    scratch, values = np.zeros((size, size)), np.zeros(size)
    seen, unseen = np.empty(size, np.uint64), np.empty(size, np.uint64)
    for m in range(len(rows)):
        ready = factored = False
        for n in steps:
            if not wanted[m, n]:
                continue
            if not ready:
                read_whole(covariances[m], covariance)
                read_whole(covariances[m], precision)
                factored = np.isfinite(invert(precision, root, scratch))
                ready = True
            n_seen = n_unseen = 0
            for p in range(size - 2):
                value = series[rows[m, p], n + lags[p]]
                missing = np.isnan(value)
                values[p] = 0.0 if missing else value
                seen[n_seen] = unseen[n_unseen] = p
                n_seen += not missing
                n_unseen += missing
            k, picked = (n_unseen, unseen) if n_unseen <= n_seen else (n_seen, seen)
            picked[k], picked[k + 1] = size - 2, size - 1
            if n_unseen <= n_seen:
                for i in range(k + 2):
                    row, total = precision[picked[i]], 0.0
                    for p in range(size):
                        total -= row[p] * values[p]
                    factor[k + 2, i] = total
                _factor(precision, picked, k + 2, factor)
                first, both, last = factor[k, k], factor[k + 1, k], factor[k + 1, k + 1]
                residual = factor[k + 2, k + 1] / last
                guess = (factor[k + 2, k] - both * residual) / first
                variance = 1 / (both**2 + last**2)
                slope, spread = -first * both * variance, 1 / (variance * (first * last) ** 2)
            else:
                for i in range(k + 2):
                    factor[k + 2, i] = values[picked[i]]
                _factor(covariance, picked, k + 2, factor)
                guess = residual = 0.0
                for i in range(k):
                    guess += factor[k, i] * factor[k + 2, i]
                    residual += factor[k + 1, i] * factor[k + 2, i]
                variance, spread = factor[k + 1, k + 1] ** 2, factor[k, k] ** 2
                slope = factor[k + 1, k] / factor[k, k]
            surprise = series[rows[m, size - 2], n] - guess
            if not (factored and np.isfinite(residual + slope * surprise + variance + spread)):
                out[m, n, 0] = out[m, n, 3] = out[m, n, 4] = 0.0
                out[m, n, 1] = out[m, n, 2] = covariance[-1, -1]
                continue
            out[m, n, 0], out[m, n, 1] = residual + slope * surprise, variance
            out[m, n, 2] = 1 / precision[-1, -1]
            out[m, n, 3], out[m, n, 4] = (1 + slope) * surprise, spread
