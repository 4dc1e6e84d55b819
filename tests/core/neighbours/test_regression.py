"""The neighbour stage, against a known regression and dense Gaussian conditioning."""

import numpy as np
import pytest

from xtvd._core.kernels import packed
from xtvd._core.kernels.threads import using_cores
from xtvd._core.neighbours import conditional, predictors
from xtvd._core.neighbours.panel import Panel
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.records.windows import HALO


def panel_of(anomaly):
    """For a model that guesses zero everywhere."""
    padded = np.pad(anomaly, [(0, 0), (HALO, HALO)], constant_values=np.nan).astype(np.float32)
    return Panel(slice(0, anomaly.shape[1]), padded, *[np.zeros_like(padded)] * 4)


def stage_of(anomaly, count):
    n_sites, n_steps = anomaly.shape
    panels = [panel_of(anomaly)].copy
    near = predictors.candidates(np.arange(n_sites)[:, None] * 1.0, anomaly, count)
    rows, lags = predictors.choose(panels, near, np.zeros(near.shape, bool), count, ())
    return NeighbourRegression.fit(
        panels, rows, lags, count, np.zeros(n_steps, int), np.ones(n_sites)
    )


def sites_on_a_line(n_sites, n_steps):
    distance = np.abs(np.subtract.outer(np.arange(n_sites), np.arange(n_sites)))
    covariance = 0.8**distance + 0.2 * np.eye(n_sites)
    noise = np.random.default_rng(0).standard_normal((n_sites, n_steps))
    return covariance, np.linalg.cholesky(covariance) @ noise


def test_the_slopes_are_those_of_the_true_regression():
    covariance, anomaly = sites_on_a_line(12, 20_000)
    stage = stage_of(anomaly, 4)
    for site, near in enumerate(stage.rows[:, :4]):
        truth = np.linalg.solve(covariance[np.ix_(near, near)], covariance[near, site])
        np.testing.assert_allclose(stage.slopes[site], truth, atol=0.03)


def test_threads_change_nothing():
    _, anomaly = sites_on_a_line(200, 300)
    with using_cores(1):
        alone = stage_of(anomaly, 32)
    with using_cores(4):
        shared = stage_of(anomaly, 32)
    np.testing.assert_array_equal(shared.slopes, alone.slopes)
    np.testing.assert_array_equal(shared.covariances, alone.covariances)


@pytest.mark.parametrize("missing", [0, 0.2, 0.8, 1])
def test_a_cell_is_conditioned_on_what_was_observed(missing):
    rng, size, n_steps = np.random.default_rng(0), 21, 30
    root = rng.standard_normal((size, 2 * size))
    entries = packed.pack(root @ root.T).astype(np.float32)
    covariance = packed.unpack(entries.astype(float))
    series = rng.standard_normal((size, n_steps)).astype(np.float32)
    series[:-2][rng.random((size - 2, n_steps)) < missing] = np.nan
    rows, lags = np.arange(size)[None], np.zeros(size, int)
    wanted, out = np.ones((1, n_steps), bool), np.zeros((1, n_steps, 5), np.float32)
    conditional.condition(series, rows, lags, np.arange(n_steps), wanted, entries[None], out)
    for values, found in zip(series.T, out[0], strict=True):
        seen = np.flatnonzero(~np.isnan(values[:-1]))
        slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, -1])
        dense = slopes @ values[seen], covariance[-1, -1] - slopes @ covariance[seen, -1]
        np.testing.assert_allclose(found[:2], dense, rtol=1e-5, atol=1e-6)


def test_the_solver_refuses_vectors_that_it_would_misread():
    matrices = np.tile(packed.pack(np.eye(3)), (4, 1))
    with pytest.raises(ValueError, match="not contiguous"):
        packed.solve(matrices, np.ones((4, 3), order="F"))
