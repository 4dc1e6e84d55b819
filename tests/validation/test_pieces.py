"""The scores, the baselines and the choice of cells, against slow and plain computations."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from xtvd._blocks.holdout import gather, hidden_cells, hide, plan_holdout, predict_simply
from xtvd._blocks.survey import survey
from xtvd._core.preprocess.regressors import harmonics
from xtvd._core.scoring import mask
from xtvd._core.scoring.mask import KINDS
from xtvd._core.scoring.scores import LEVELS, QUANTILES, CellScores

WAVES = harmonics(np.arange(600.0), [12])


@pytest.fixture(scope="module")
def matrix():
    """600 steps at 9 sites. Every gap of the first six is 7 or 90 steps; the last is empty."""
    rng = np.random.default_rng(0)
    values = WAVES @ rng.normal(0, 3, (3, 9)) + rng.normal(size=(600, 9))
    for site in range(6):
        for start in 5 + 20 * rng.choice(20, 4, replace=False):
            values[start : start + 7, site] = np.nan
    values[450:540, 0] = values[:, 8] = np.nan
    return values


def _withheld(matrix, seed=0):
    plan = plan_holdout(matrix, survey(matrix), seed, [12.0])
    return plan, hide(matrix, plan), hidden_cells(matrix, plan)


def _crps(distribution, truth):
    below = integrate.quad(lambda x: distribution.cdf(x) ** 2, -60, truth)[0]
    return below + integrate.quad(lambda x: distribution.sf(x) ** 2, truth, 60)[0]


def test_gaussian_crps_is_the_integral_that_defines_it():
    truth, mean, sd = np.array([[0.3, -4, 2], [0, 1, 2], [1, 2, 0.5]])
    expected = [_crps(stats.norm(m, s), t) for t, m, s in zip(truth, mean, sd, strict=True)]
    np.testing.assert_allclose(CellScores.of_gaussian(truth, mean, sd).crps, expected, rtol=1e-6)


def test_a_certain_value_scores_its_absolute_error():
    verdict = CellScores.of_gaussian(np.array([1.0, 3.0]), np.ones(2), np.zeros(2))
    np.testing.assert_array_equal(verdict.crps, [0, 2])
    np.testing.assert_array_equal(verdict.inside[0], [True, False])


def test_quantiles_score_a_skewed_distribution():
    skewed = stats.gamma(0.7, scale=3)
    truth = skewed.ppf(np.linspace(0.0005, 0.9995, 1000))
    quantiles = np.tile(skewed.ppf(QUANTILES)[:, None], 1000)
    verdict = CellScores.of_quantiles(truth, np.full(1000, skewed.mean()), quantiles)
    np.testing.assert_allclose(verdict.inside.mean(axis=1), LEVELS, atol=0.002)
    expected = [_crps(skewed, value) for value in truth[100::400]]
    np.testing.assert_allclose(verdict.crps[100::400], expected, rtol=0.02)


def test_scores_by_group_match_pandas():
    rng = np.random.default_rng(1)
    truth, mean = rng.normal(size=(2, 200))
    groups = rng.choice([-1, 0, 2], 200)
    scores = CellScores.of_gaussian(truth, mean, np.ones(200)).scores(groups, 3)
    errors = pd.Series(mean - truth).groupby(groups)
    for name, function in {
        "rmse": lambda e: np.sqrt((e**2).mean()),
        "mae": lambda e: e.abs().mean(),
        "bias": "mean",
        "coverage": lambda e: (e.abs() < 1.6449).mean(),
    }.items():
        np.testing.assert_allclose(scores[name], errors.agg(function).reindex(range(3)))
    np.testing.assert_array_equal(scores["count"], np.bincount(groups[groups >= 0]))


def test_the_scored_cells_are_exactly_the_hidden_ones(matrix):
    plan, visible, cells = _withheld(matrix)
    hidden = np.isnan(visible) & ~np.isnan(matrix)
    np.testing.assert_array_equal([cells.steps, cells.sites], np.nonzero(hidden))
    np.testing.assert_array_equal(cells.values, matrix[hidden])
    np.testing.assert_array_equal(visible[~hidden], matrix[~hidden])
    assert plan.withholding.seed % 2 == 0
    shares = np.bincount(cells.kinds) / np.isfinite(matrix).sum()
    assert len(shares) == KINDS.index("years")
    assert ((shares > 0.015) & (shares < 0.07)).all()
    assert np.isnan(visible[cells.steps[cells.kinds == KINDS.index("blackout")]]).all()


@pytest.mark.parametrize("seed", range(3))
def test_realistic_gaps_are_the_records_own_moved_by_whole_years(matrix, seed):
    plan, _, _ = _withheld(matrix, seed)
    copied = np.zeros(matrix.shape, bool)
    for site, start, stop in plan.copies.T:
        copied[start:stop, site] = True
    assert copied.any()
    shifts = [s for s in range(600) if np.roll(np.isnan(matrix), s, axis=0)[copied].all()]
    assert [shift % 12 for shift in shifts] == [0]


def test_a_complete_record_has_no_realistic_gaps(matrix):
    assert _withheld(np.nan_to_num(matrix))[2].kinds.max() == KINDS.index("blackout")


@pytest.mark.parametrize("hidden_already", [True, False])
def test_the_baselines_match_numpy(matrix, hidden_already):
    _, visible, cells = _withheld(matrix)
    climate, around = predict_simply(visible if hidden_already else matrix, cells, WAVES)
    for site in range(8):
        seen, own = np.flatnonzero(~np.isnan(visible[:, site])), cells.sites == site
        steps, values = cells.steps[own], visible[seen, site]
        np.testing.assert_allclose(around.interpolated[own], np.interp(steps, seen, values))
        ends = np.array([-1, *seen, 600])
        lengths = np.diff(ends)[np.searchsorted(ends, steps) - 1] - 1
        np.testing.assert_array_equal(around.lengths[own], lengths)
        fitted = WAVES[steps] @ np.linalg.lstsq(WAVES[seen], values)[0]
        np.testing.assert_allclose(WAVES[steps] @ climate[site], fitted, atol=0.05)


@pytest.mark.parametrize("chunks", [(600, 2), (70, 9), (25, 4)])
@pytest.mark.parametrize("large", [False, True])
def test_no_chunking_changes_anything(matrix, chunks, large, monkeypatch):
    if large:  # as if the record were so large that only some cells and gaps were taken
        monkeypatch.setattr(mask, "MOST_SCORED", 300)
        monkeypatch.setattr(mask, "_MOST_MISSING", 100)
    _, visible, cells = _withheld(matrix)
    assert (len(cells.steps) < 400) == large
    lazy = da.from_array(matrix, chunks)
    _, lazy_visible, lazy_cells = _withheld(lazy)
    assert lazy_visible.chunks == lazy.chunks
    np.testing.assert_array_equal(lazy_visible, visible)
    np.testing.assert_array_equal(lazy_cells, cells)
    np.testing.assert_array_equal(gather([lazy, 2 * lazy], cells), [cells.values, 2 * cells.values])
    (climate, around), (lazy_climate, lazy_around) = (
        predict_simply(own, cells, WAVES) for own in (visible, lazy_visible)
    )
    np.testing.assert_allclose(lazy_climate, climate)
    np.testing.assert_equal(vars(lazy_around), vars(around))
