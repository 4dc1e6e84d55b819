"""A window's variances, and the neighbour stage's conditionals, against dense solves."""

import numpy as np
import pytest
from small_problems import posterior_of

from xtvd._core.kernels import packed
from xtvd._core.records.record import Record
from xtvd._core.ssm.signal import Signal, SmoothedStates


def test_a_window_alone_gives_the_covariances_of_the_whole_record():
    posterior, values = posterior_of("varying", n_steps=500)
    values[150:330] = np.nan  # longer than a window and its halo
    whole, factors = posterior.chain, posterior.factors
    smoothed = SmoothedStates.of(factors, whole, Record.of(values), 40)
    for index, window in enumerate(smoothed.windows):
        chain, _ = smoothed.solve_window(factors, index, values[window.read])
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
