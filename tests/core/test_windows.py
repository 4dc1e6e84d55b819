"""A window's variances, and the neighbour stage's conditionals, against dense solves."""

import numpy as np
import pytest
from small_problems import posterior_of

from xtvd._core.kernels import packed
from xtvd._core.neighbours import conditional
from xtvd._core.records.record import Record
from xtvd._core.ssm.signal import Signal, SmoothedStates


def test_a_window_alone_gives_the_covariances_of_the_whole_record():
    posterior, values = posterior_of("varying", n_steps=500)
    values[150:330] = np.nan  # longer than a window and its halo
    whole, factors = posterior.chain, posterior.factors
    smoothed = SmoothedStates.of(factors, whole, Record.of(values), 40)
    for index, window in enumerate(smoothed.windows):
        chain = smoothed.part(index).chain(factors, window.read, values[window.read])
        np.testing.assert_allclose(chain.forms[1:, :6], whole.forms[1:][window.read, :6], atol=1e-9)


def test_the_signal_has_the_variance_of_a_product_of_gaussians():
    posterior, values = posterior_of("constant")
    chain, loadings = posterior.chain, posterior.factors.loadings
    SmoothedStates.of(posterior.factors, chain, Record.of(values), 100)
    signal, rng = Signal.of(loadings, chain.mean[1:], chain.forms[1:]), np.random.default_rng(0)
    z = np.tile(chain.mean[21], (200_000, 1))
    z[:, :3] = rng.multivariate_normal(z[0, :3], packed.unpack(chain.forms[21, :6]), len(z))
    c = rng.multivariate_normal(loadings.mean[2], packed.unpack(loadings.covariance[2]), len(z))
    assert signal.variance[20, 2] == pytest.approx(np.var(np.sum(z * c, axis=1)), rel=0.02)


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
