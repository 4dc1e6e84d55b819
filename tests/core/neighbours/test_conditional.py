"""The compiled conditioning of a cell, against dense solves."""

import numpy as np
import pytest

from xtvd._core.kernels import packed
from xtvd._core.neighbours import conditional


@pytest.mark.parametrize("missing", [0.0, 0.3, 0.8, 1.0])
def test_conditionals_use_just_the_observed_predictors(missing):
    rng, size, n_steps = np.random.default_rng(0), 21, 50
    root = rng.standard_normal((size, 2 * size))
    stored = packed.pack(root @ root.T / size).astype("f4")[None]
    covariance = packed.unpack(stored[0]).astype(float)
    series = rng.standard_normal((size, n_steps)).astype("f4")
    series[:-2][rng.random((size - 2, n_steps)) < missing] = np.nan
    out, steps = np.zeros((1, n_steps, 5), "f4"), np.arange(n_steps)
    cells = np.arange(size)[None], np.zeros(size, int), steps, np.ones((1, n_steps), bool)
    conditional.condition(series, *cells, stored, out)

    def given(known, values):
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known])
        return values[known] @ slopes, np.diag(covariance - covariance[:, known] @ slopes)

    for values, found in zip(series.T, out[0], strict=True):
        known = np.flatnonzero(np.isfinite(values[:-1]))
        (mean, variance), (other, spread) = given(known, values), given(known[:-1], values)
        pull = values[-2] + mean[-1] - other[-2:].sum()
        least = 1 / np.linalg.inv(covariance)[-1, -1]
        np.testing.assert_allclose(
            found, [mean[-1], variance[-1], least, pull, spread[-2]], atol=1e-5
        )
