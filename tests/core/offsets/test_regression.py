"""The Kalman filter of the offsets, against a dense solve."""

import numpy as np

from xtvd._core.offsets import regression


def test_the_filter_gives_the_gaussian_of_a_dense_solve():
    rng, n_months, ratio, memory = np.random.default_rng(0), 40, 2.0, 9.0
    columns = rng.normal(size=(1, n_months, 3))
    coverage = rng.uniform(0.5, 1, (1, n_months)) * (rng.random(n_months) > 0.3)
    innovations, left = np.empty((2, *columns.shape))
    variances, log_determinant = np.empty(coverage.shape), np.zeros(1)
    outputs = innovations, left, variances, log_determinant
    regression._smooth(columns, coverage, ratio, np.exp(-1 / memory), *outputs)
    gram, means = innovations.mT @ innovations, columns - left

    months, seen = np.arange(n_months), coverage[0] > 0
    prior = ratio * np.exp(-np.abs(months - months[:, None]) / memory)
    covariance = prior[np.ix_(seen, seen)] + np.diag(1 / coverage[0, seen])
    gain = np.linalg.solve(covariance, prior[seen]).T
    known = columns[0, seen]
    np.testing.assert_allclose(gram[0], known.T @ np.linalg.solve(covariance, known))
    np.testing.assert_allclose(means[0], gain @ known)
    np.testing.assert_allclose(variances[0], np.diag(prior - gain @ prior[seen]))
    # The noise's own determinant is left out, since no size of the offset changes it.
    expected = np.linalg.slogdet(covariance)[1] + np.log(coverage[0, seen]).sum()
    np.testing.assert_allclose(log_determinant, [expected])
