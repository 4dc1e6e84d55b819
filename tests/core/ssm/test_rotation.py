"""Both rotations: their gradients, their effect on the bound, and what they leave alone."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from small_problems import posterior_of


@pytest.fixture(params=["states", "weights"])
def case(request):
    posterior = posterior_of("varying")[0]
    posterior.iterate()
    posterior.update_states()
    posterior.update_priors()
    factors = posterior.factors
    factors.weights.update_prior()
    cost = (
        posterior.states_cost()
        if request.param == "states"
        else factors.weights.rotation_cost(factors.matrices)
    )
    size = len(cost.innovations)
    rotation = np.eye(size) + 0.3 * np.random.default_rng(1).standard_normal((size, size))
    return posterior, cost, getattr(posterior, f"rotate_{request.param}"), rotation


def test_gradient_matches_finite_differences(case):
    _, cost, _, rotation = case
    numeric = approx_fprime(rotation.ravel(), lambda r: cost(r.reshape(rotation.shape))[0], 1e-7)
    np.testing.assert_allclose(cost(rotation)[1].ravel(), numeric, rtol=1e-4, atol=1e-3)


def test_the_cost_is_the_change_in_the_bound(case):
    posterior, cost, rotate, rotation = case
    before, gain = posterior.bound(), cost(rotation)[0] - cost(np.eye(len(rotation)))[0]
    rotate(rotation)
    assert posterior.bound() - before == pytest.approx(gain, abs=1e-6)


def test_the_signal_and_its_forecast_stay_as_they_were(case):
    posterior, _, rotate, rotation = case

    def signals():
        factors, z = posterior.factors, posterior.chain.mean
        matrices, loadings = factors.matrices.mean, factors.loadings.mean
        inputs = z[:-1, : matrices.shape[2]]
        forecast = np.einsum("nk,kde,ne->nd", factors.weights.mixing.mean, matrices, inputs)
        return z[1:] @ loadings.T, forecast @ loadings[:, : forecast.shape[1]].T

    before = signals()
    rotate(rotation)
    np.testing.assert_allclose(signals(), before, atol=1e-10)
