"""Draws one site's breaks and segments exactly, given the other sites.

This is a product partition model (Barry and Hartigan 1992). A forward pass sums over all the ways
to cut the series, and a backward pass draws one. Within a segment, the offset at time t is

    level + a·cos + b·sin + slope·(t - the segment's middle)

with independent Gaussian priors. The slope is 0 unless the segment drifts.
"""

import numba
import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.compiling import allocating_subroutine

# The columns of a table of priors: three variances, the share of the segments that drift, and the
# months that such a segment lasts at least.
LEVEL, WAVE, DRIFT, DRIFT_SHARE, SHORTEST_DRIFT = range(5)
_NEGLIGIBLE = -16.0  # a log probability


@allocating_subroutine
def running_sums(values: Floats, weights: Floats, times: Floats, waves: Floats) -> Floats:
    """The sums before each of n months, and after the last, that any segment's evidence needs.

    With f = (1, cos, sin, time), a row has the lower triangle of Σ w f fᵀ, and then Σ w f value.
    """
    sums, features = np.zeros((len(values) + 1, 14)), np.ones(4)
    for t in range(len(values)):
        features[1], features[2], features[3] = waves[t, 0], waves[t, 1], times[t]
        entry = 0
        for i in range(4):
            for j in range(i + 1):
                sums[t + 1, entry] = sums[t, entry] + weights[t] * features[i] * features[j]
                entry += 1
            sums[t + 1, 10 + i] = sums[t, 10 + i] + weights[t] * features[i] * values[t]
    return sums


@numba.njit(inline="always")
def _factor(at: Floats, i: int, j: int, level: float, wave: float, drift: float) -> tuple:
    """For the segment between two cuts, its posterior precision L D Lᵀ and L⁻¹ Σ w f value.

    They come as the diagonal of D⁻¹, the entries of L by rows, and that vector. `at` has the
    `running_sums` at each cut, and then the times after and before it, (16, cuts). The last three
    arguments are prior precisions.
    """
    middle, length = (at[14, i] + at[15, j]) / 2, at[15, j] - at[14, i] + 1
    count, cos, sin = at[0, j] - at[0, i], at[1, j] - at[1, i], at[3, j] - at[3, i]
    time = at[6, j] - at[6, i] - middle * count
    v0 = 1 / (count + level)
    l10, l20, l30 = cos * v0, sin * v0, time * v0
    v1 = 1 / (at[2, j] - at[2, i] + wave - l10 * cos)
    e21, e31 = at[4, j] - at[4, i] - l20 * cos, at[7, j] - at[7, i] - (middle + l30) * cos
    l21, l31 = e21 * v1, e31 * v1
    v2 = 1 / (at[5, j] - at[5, i] + wave - l20 * sin - l21 * e21)
    e32 = at[8, j] - at[8, i] - (middle + l30) * sin - l31 * e21
    l32, squares = e32 * v2, at[9, j] - at[9, i] - middle * (2 * time + middle * count)
    v3 = 1 / (abs(squares - l30 * time - l31 * e31 - l32 * e32) + length * length * drift)
    z0 = at[10, j] - at[10, i]
    z1 = at[11, j] - at[11, i] - l10 * z0
    z2 = at[12, j] - at[12, i] - l20 * z0 - l21 * z1
    z3 = at[13, j] - at[13, i] - (middle + l30) * z0 - l31 * z1 - l32 * z2
    return (v0, v1, v2, v3), (l10, l20, l21, l30, l31, l32), (z0, z1, z2, z3)


@allocating_subroutine
def _last_segments(at: Floats, before: Floats, k: int, priors: Floats) -> tuple[Floats, float]:
    """The weights of the segments that end at the k-th cut, and the log of their unit.

    `before` is the log weight of all that precedes each cut, and of a break there. The weights,
    (2, k), are of a steady and of a drifting segment from each earlier cut.
    """
    level, wave, drift = 1 / priors[LEVEL], 1 / priors[WAVE], 1 / priors[DRIFT]
    drift_share, shortest = priors[DRIFT_SHARE], priors[SHORTEST_DRIFT]
    logs, weights = np.empty((2, k)), np.empty((2, k))
    for i in range(np.uint64(k)):  # free of calls and branches, so that it is vectorised
        v, _, z = _factor(at, i, k, level, wave, drift)
        length = at[15, k] - at[14, i] + 1
        narrowing, share = v[0] * v[1] * v[2] * level * wave**2, drift_share * (length >= shortest)
        steady = before[i] + (z[0] * z[0] * v[0] + z[1] * z[1] * v[1] + z[2] * z[2] * v[2]) / 2
        logs[0, i], logs[1, i] = steady, steady + z[3] * z[3] * v[3] / 2 * (length >= shortest)
        weights[0, i] = (1 - share) * np.sqrt(narrowing)
        weights[1, i] = share * np.sqrt(narrowing * v[3] * drift) * length
    top = logs[1].max()
    for kind in range(2):
        for i in range(k):
            counts = logs[kind, i] - top > _NEGLIGIBLE and weights[kind, i] > 0
            weights[kind, i] *= np.exp(logs[kind, i] - top) if counts else 0.0
    return weights, top


@allocating_subroutine
def draw_segments(
    sums: Floats,
    times: Floats,
    cuts: Ints,
    log_odds: Floats,
    priors: Floats,
    uniforms: Floats,
    normals: Floats,
) -> Floats:
    """One draw of the segments of n months: a row for each, with its first month and parameters.

    `cuts` are 0, the months before which a break is allowed, and n; `log_odds` is of a break at
    each. The random numbers, (n,) and (n, 4), are used by month, so that a slight change of the
    data changes the draw only slightly.
    """
    at, before = np.empty((16, len(cuts))), np.zeros(len(cuts))
    for k, cut in enumerate(cuts):
        for entry in range(14):
            at[entry, k] = sums[cut, entry]
        at[14, k], at[15, k] = times[min(cut, len(times) - 1)], times[cut - 1]
    for k in range(1, len(cuts) - 1):
        weights, unit = _last_segments(at, before, k, priors)
        before[k] = unit + np.log(weights.sum()) + log_odds[k]
    segments, count, k = np.empty((len(cuts), 5)), 0, len(cuts) - 1
    while k > 0:
        totals, end = np.cumsum(_last_segments(at, before, k, priors)[0]), k
        drifts, k = divmod(np.sum(totals < totals[-1] * (1 - uniforms[cuts[k] - 1])), k)
        v, lower, z = _factor(at, k, end, 1 / priors[LEVEL], 1 / priors[WAVE], 1 / priors[DRIFT])
        noise, count = normals[cuts[k]], count + 1
        slope = (z[3] * v[3] + noise[3] * np.sqrt(v[3])) * drifts
        sin = z[2] * v[2] + noise[2] * np.sqrt(v[2]) - lower[5] * slope
        cos = z[1] * v[1] + noise[1] * np.sqrt(v[1]) - lower[2] * sin - lower[4] * slope
        level = z[0] * v[0] + noise[0] * np.sqrt(v[0])
        level -= lower[0] * cos + lower[1] * sin + lower[3] * slope
        row = segments[-count]
        row[0], row[1], row[2], row[3], row[4] = cuts[k], level, cos, sin, slope
    return segments[-count:]
