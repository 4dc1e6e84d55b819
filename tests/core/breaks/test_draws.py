"""The sampler's two draws, against an enumeration and a dense solve."""

from collections import Counter
from itertools import pairwise, product

import numba
import numpy as np
from scipy.stats import multivariate_normal

from xtvd._core.breaks.adjustment import annual_waves
from xtvd._core.breaks.levels import level_changes
from xtvd._core.breaks.partition import draw_segments, running_sums
from xtvd._core.breaks.segments import Segments
from xtvd._core.breaks.weather import Weather

DRAW_SEGMENTS = numba.njit(draw_segments)
PRIORS = np.array([1.0, 0.2, 2.0, 0.3, 12])
RNG = np.random.default_rng(0)
TIMES = np.sort(RNG.choice(40, 24, replace=False)).astype(float)
WAVES, WEIGHTS = annual_waves(TIMES, 12), RNG.uniform(1, 4, 24)
VALUES = 0.04 * TIMES + RNG.normal(size=24) / np.sqrt(WEIGHTS)
SUMS = running_sums(VALUES, WEIGHTS, TIMES, WAVES)


def segment_model(start, stop, drifts):
    """A segment's features, and the prior variances of their coefficients."""
    times = TIMES[start:stop]
    since = times - (times[0] + times[-1]) / 2
    features = np.column_stack([np.ones(len(times)), WAVES[start:stop], since])
    return features, np.array([1.0, 0.2, 0.2, drifts * 2.0 / (np.ptp(times) + 1) ** 2])


def evidence(start, stop, drifts):
    features, variances = segment_model(start, stop, drifts)
    covariance = features * variances @ features.T + np.diag(1 / WEIGHTS[start:stop])
    share = 0.3 * (np.ptp(TIMES[start:stop]) + 1 >= 12)
    return multivariate_normal.pdf(VALUES[start:stop], cov=covariance) * [1 - share, share][drifts]


def draws(cuts, log_odds, count):
    rng = np.random.default_rng(1)
    for _ in range(count):
        noise = rng.random(24), rng.standard_normal((24, 4), np.float32)
        yield DRAW_SEGMENTS(SUMS, TIMES, cuts, log_odds, PRIORS, *noise)


def test_each_partition_is_drawn_as_often_as_its_posterior_probability():
    cuts, log_odds, exact = np.array([0, 5, 11, 18, 24]), np.array([0, -1.0, 0.5, 0.0, 0]), {}
    for chosen in product([False, True], repeat=3):
        edges = [0, *cuts[1:-1][list(chosen)], 24]
        for drifts in product([0, 1], repeat=len(edges) - 1):
            parts = [
                evidence(*ends, one) for ends, one in zip(pairwise(edges), drifts, strict=True)
            ]
            exact[*edges[:-1], *drifts] = np.prod(parts) * np.exp(log_odds[1:-1] @ chosen)
    found = Counter((*d[:, 0], *(d[:, 4] != 0)) for d in draws(cuts, log_odds, 20_000))
    assert set(found) <= {key for key, weight in exact.items() if weight}
    shares = np.array([found[key] for key in exact]) / 20_000
    np.testing.assert_allclose(shares, np.array([*exact.values()]) / sum(exact.values()), atol=0.01)


def test_a_drifting_segment_has_the_posterior_of_a_linear_regression():
    found = np.array([d[0, 1:] for d in draws(np.array([0, 24]), np.zeros(2), 10_000) if d[0, 4]])
    features, variances = segment_model(0, 24, 1)
    precision = features.T * WEIGHTS @ features + np.diag(1 / variances)
    mean = np.linalg.solve(precision, features.T @ (WEIGHTS * VALUES))
    white = (found - mean) @ np.linalg.cholesky(precision)
    np.testing.assert_allclose(white.mean(0), 0, atol=0.05)
    np.testing.assert_allclose(np.cov(white.T), np.eye(4), atol=0.06)


def test_all_levels_are_drawn_from_their_joint_posterior():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((30, 3)) < 0.2, np.nan, rng.normal(size=(30, 3)))
    weather, values = Weather.from_changes(values), np.nan_to_num(values)
    site, first, last = np.array([[0, 0, 1, 2, 2], [0, 9, 0, 0, 20], [8, 29, 29, 19, 29]])
    segments = Segments(0 * site, site, first, last, *np.zeros((4, 5)))
    months = np.arange(30)[:, None, None]
    design = (months >= first) & (months <= last) & (np.arange(3)[:, None] == site)
    precision = np.eye(5) / 0.7
    gradient = np.zeros(5)
    for rows, known, own in zip(design * 1.0, weather.counted, values, strict=True):
        inverse = np.linalg.inv(weather.covariance[known][:, known] + 1e7)  # a free shared part
        precision += rows[known].T @ inverse @ rows[known]
        gradient += rows[known].T @ inverse @ own[known]
    summed = np.cumsum([0 * weather.precision[0], *weather.precision], axis=0)
    known = segments, summed, weather.pull(values), 0.7
    mean = level_changes(*known, np.zeros(5))
    np.testing.assert_allclose(mean, np.linalg.solve(precision, gradient), atol=1e-4)
    root = np.array([level_changes(*known, unit) - mean for unit in np.eye(5)])
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(precision), atol=1e-4)
