"""Chooses each site's predictors, and makes the first estimate of the neighbour stage."""

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.neighbours import predictors
from xtvd._core.neighbours.panel import Panels
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.ssm.posterior import Factors


def nearest_sites(factors: Factors, positions: Floats | None, count: int) -> Ints:
    """Up to `count` other sites for each of M: by `positions`, (M, 3), or else by the loadings."""
    values, vectors = np.linalg.eigh(factors.state_scatter)
    # On states of unit variance, loadings that are alike mean series that are alike.
    loadings = factors.loadings.mean[:, : len(values)] @ (vectors * np.sqrt(np.abs(values)))
    return predictors.candidates(positions, loadings, count)


def first_estimate(
    factors: Factors, panels: Panels, regressors: Regressors, positions: Floats | None, count: int
) -> NeighbourRegression:
    """The stage with `count` neighbours a site. It should be `refined` once before it is used."""
    count = min(count, len(factors.loadings.mean) - 1)
    near, groups = nearest_sites(factors, positions, 3 * count), factors.noise.groups
    same_place = np.zeros(near.shape, bool)
    if positions is not None:  # another variable of a joint fit has a noise level of its own
        same_place = (positions[near] == positions[:, None]).all(2) & (
            groups[near] != groups[:, None]
        )
    rows, lags = predictors.choose(panels, near, same_place, count, regressors.periods)
    return NeighbourRegression.fit(panels, rows, lags, count, regressors.parts, factors.noise.mean)
