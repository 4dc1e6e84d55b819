"""The local solves, against dense algebra on the covariance's formula."""

from dataclasses import replace

import numpy as np
import pytest

from xtvd._core.spatial import search
from xtvd._core.spatial.blend import Blend
from xtvd._core.spatial.covariance import Covariance, points_of
from xtvd._core.spatial.kriging import KrigingProblems, krige
from xtvd._core.spatial.level import common_level


def matern(r):
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def dense(covariance, points):
    """The covariance matrix from its definition, with no tables."""
    difference = np.abs(points[:, None] - points)
    distance = np.linalg.norm(difference[..., :3], axis=2)
    n_heights, n_times, n_spaces = covariance.amplitudes.shape
    space = [difference[..., 5] == 0]
    space += [matern(distance / (covariance.shortest * 3**k)) for k in range(n_spaces - 1)]
    time = [matern(difference[..., 4] / scale) for scale in (1e-3, 1.5, 5, 1e3)[:n_times]]
    height = [distance * 0 + 1, np.outer(*[points[:, 3]] * 2), 1 / (1 + difference[..., 3] / 0.3)]
    return np.einsum("hts,hij,tij,sij->ij", covariance.amplitudes, height[:n_heights], time, space)


def problem(count=3, known=20, asked=4, seed=0):
    rng = np.random.default_rng(seed)
    covariance = Covariance.flat(10.0, 200.0, heights=True, n_lags=5)
    covariance = replace(covariance, amplitudes=rng.random(covariance.amplitudes.shape) / 20)
    places = rng.random((15, 4)) * [100, 100, 100, 1]
    cells = np.array([rng.permutation(15 * 5)[: known + asked] for _ in range(count)])
    sites = cells % 15
    sites[0, [2, 7, -1]] = -1
    values = rng.normal(size=(*sites.shape, 1)) * (sites >= 0)[..., None]
    return covariance, KrigingProblems(points_of(places, sites, cells // 15), values, known)


def test_kriging_is_the_gaussian_conditional():
    covariance, cases = problem()
    kriged, _ = cases.solved(covariance)
    for case, points in enumerate(cases.points):
        matrix, present = dense(covariance, points), np.flatnonzero(points[:, 5] >= 0)
        known, asked = present[present < 20], present[present >= 20]
        weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[np.ix_(known, asked)]).T
        variance = matrix[asked, asked] - np.sum(weights * matrix[np.ix_(asked, known)], axis=1)
        np.testing.assert_allclose(
            kriged.weights[case][np.ix_(asked - 20, known)], weights, atol=2e-3
        )
        np.testing.assert_allclose(kriged.variance[case, asked - 20], variance, rtol=2e-3)
    assert not kriged.weights[0][:, [2, 7]].any()


def test_a_target_with_no_neighbour_has_the_whole_variance():
    covariance, cases = problem()
    points = cases.points.copy()
    points[:, :20, 5] = -1
    kriged = krige(covariance, points, cases.values[:, :20])
    whole = dense(covariance, points[1]).diagonal()[20:]
    np.testing.assert_allclose(kriged.variance[1], whole, rtol=1e-3)


@pytest.mark.parametrize("joint", [0.0, 0.5])
def test_the_gradient_matches_differences(joint):
    covariance, cases = problem()
    cases = replace(cases, joint=joint)
    step = 1e-6 * np.random.default_rng(1).normal(size=covariance.amplitudes.shape)
    above, below = (
        cases.loss(replace(covariance, amplitudes=covariance.amplitudes + s))[0]
        for s in (step, -step)
    )
    assert np.vdot(cases.loss(covariance)[1], step) == pytest.approx((above - below) / 2, rel=2e-3)


def test_a_learnt_covariance_predicts_nearly_as_well_as_the_true_one():
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(0, 300, (300, 2)), np.zeros((300, 2))])
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    true = 4 * np.exp(-distance / 80) + 0.3 * np.eye(300)
    values = np.linalg.cholesky(true) @ rng.normal(size=(300, 30))
    sites = np.argsort(distance, axis=1)[:, 12::-1]
    cases = KrigingProblems(points_of(places, sites), values[sites], 12)
    kriged, errors = cases.solved(cases.learn(Covariance.flat(10.0, 400.0, heights=False)))
    least = np.mean([1 / np.linalg.inv(true[np.ix_(row, row)])[-1, -1] for row in sites])
    assert np.mean(errors**2) < 1.05 * least
    assert kriged.variance.mean() == pytest.approx(least, rel=0.15)


def test_tiles_hold_each_site_once_and_are_compact():
    positions = np.random.default_rng(0).random((1000, 3)) * [1, 1, 0]
    tiles = search.tiles_of(positions, 36)
    assert sorted(tiles[tiles >= 0]) == list(range(1000))
    assert max(np.ptp(positions[tile[tile >= 0]], axis=0).max() for tile in tiles) < 0.4


def test_the_common_level_is_not_misled_by_where_the_sky_is_clear():
    level, own = np.sin(np.arange(12) / 3), np.linspace(-5, 5, 200)
    start = np.random.default_rng(0).integers(0, 80, (12, 1))
    clear = (np.arange(200) >= start) & (np.arange(200) < start + 120)
    clear[5] = False
    found, variance = common_level(np.where(clear, level[:, None] + own, np.nan))
    assert np.ptp(found - level) < 0.25
    assert list(np.flatnonzero(variance)) == [5]


def test_a_blend_finds_out_an_estimate_that_is_too_sure():
    rng = np.random.default_rng(0)
    truth, (own, kriged) = np.zeros(9000), rng.normal(size=(2, 9000)) * [[3], [1]]
    gaussians = own, np.full(9000, 0.5), kriged, np.ones(9000)
    clouds = np.hsplit(np.array([truth, *gaussians]), 30)
    mean, variance = Blend().learnt(clouds)(*gaussians)
    assert mean.std() < 1
    assert np.mean(np.abs(mean) < 1.645 * np.sqrt(variance)) == pytest.approx(0.9, abs=0.03)


def test_one_wide_cloud_does_not_overrule_many_others():
    rng = np.random.default_rng(0)

    def cloud(size, own_sd, kriged_sd):
        own, kriged = rng.normal(size=(2, size)) * [[own_sd], [kriged_sd]]
        return np.array([np.zeros(size), own, np.ones(size), kriged, np.ones(size)])

    clouds = [cloud(200, 2, 1) for _ in range(12)] + [cloud(6000, 1, 2)]
    share_of_own, _ = Blend().learnt(clouds)(np.ones(1), np.ones(1), np.zeros(1), np.ones(1))
    assert share_of_own < 0.4
