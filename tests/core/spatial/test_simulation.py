"""Random fields, against the covariance that they are drawn from."""

import numba
import numpy as np
import pytest

from xtvd._core.records.streams import Stream
from xtvd._core.spatial.covariance import Covariance, points_of, write_row
from xtvd._core.spatial.simulation import random_field


@pytest.mark.parametrize("heights", [False, True])
def test_draws_have_the_covariance_that_kriging_uses(heights):
    rng = np.random.default_rng(0)
    places = np.column_stack([6000 + rng.normal(0, 20, (6, 3)), rng.uniform(0, 1, 6)])
    covariance = Covariance.flat(10, 90, heights, 4)
    covariance.amplitudes[:] *= rng.exponential(size=covariance.amplitudes.shape)
    steps, sites = np.indices((4, 6)).reshape(2, -1)
    points, exact = points_of(places, sites, steps).T.copy(), np.zeros((24, 24))
    for i, row in enumerate(exact):
        WRITE_ROW(points, i, covariance.tables, covariance.knee, row)
    draws = [random_field(covariance, places, range(4), Stream(0, 0, 0, m)) for m in range(600)]
    found = np.cov(np.reshape(draws, (600, -1)).T)

    def variogram(matrix):
        own = matrix.diagonal()
        return (own + own[:, None] - 2 * matrix)[np.tril_indices(24, -1)]

    ratios = variogram(found) / variogram(exact)  # each has a standard error of 6%
    assert abs(ratios.mean() - 1) < 0.05
    assert abs(ratios - 1).max() < 0.25
    assert found.trace() == pytest.approx(exact.trace(), rel=0.12)


WRITE_ROW = numba.njit(write_row)


def test_two_windows_draw_the_same_field_where_they_overlap():
    places = np.random.default_rng(0).normal(0, 20, (9, 4))
    known, stream = (Covariance.flat(10, 90, True, 4), places), Stream(0, 0, 0, 0)
    early, late = (
        random_field(*known, range(70), stream),
        random_field(*known, range(60, 99), stream),
    )
    np.testing.assert_allclose(early[60:], late[:10], atol=1e-3)
