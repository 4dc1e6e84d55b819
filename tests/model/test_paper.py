"""Quick versions of the paper's experiments, and a process that really switches."""

import numpy as np
import xarray as xr
from small_problems import rmse

from xtvd import simulate


def test_only_varying_dynamics_follow_the_signal_across_gaps():
    ds, errors = simulate.signal(seed=0), {}
    for dynamics in ("constant", "switching", "varying"):
        options = {"n_states": 5, "n_matrices": 4, "neighbours": 0, "tol": 1e-3}
        filled = ds.tvd.reconstruct(dynamics=dynamics, signal=True, **options)
        errors[dynamics] = rmse(filled.y_signal, ds.truth, ds.in_gap)
    assert errors["varying"] < 0.15 < errors["switching"] < errors["constant"]
    assert (abs(filled.y_signal - ds.truth) < 2 * filled.y_signal_sd).where(ds.in_gap).mean() > 0.85


def test_the_weights_carry_the_wind():
    ds = simulate.advection_diffusion(seed=0, n_steps=1000, n_stations=60, n_gaps=9)
    options = {"n_states": 20, "n_matrices": 4, "neighbours": 0, "tol": 3e-4}
    constant, varying = (ds.tvd.fit(dynamics=kind, **options) for kind in ("constant", "varying"))
    errors = [rmse(model.reconstruct(ds).y, ds.truth, ds.in_gap) for model in (constant, varying)]
    assert errors[1] < 0.85 * errors[0]
    for velocity in (ds.velocity_x, ds.velocity_y):
        misfit = np.linalg.lstsq(varying.posterior().weights.values, velocity.values)[1][0]
        assert misfit / velocity.size < 0.2 * velocity.var()


def test_switching_dynamics_find_the_regimes():
    rng = np.random.default_rng(0)
    regimes, states = np.cumsum(rng.random(800) < 0.02) % 2, np.zeros(800, complex)
    for n in range(1, 800):
        turn = 0.95 * np.exp(1j * (0.6 if regimes[n] else -0.4))
        states[n] = turn * states[n - 1] + complex(*rng.standard_normal(2))
    values = np.column_stack([states.real, states.imag]) @ rng.standard_normal((2, 6))
    y = xr.DataArray(values + 0.2 * rng.standard_normal(values.shape), dims=("time", "station"))
    posterior = y.tvd.fit(dynamics="switching", n_states=2, n_matrices=2, neighbours=0).posterior()
    np.testing.assert_allclose(posterior.weights.sum("matrix"), 1)
    agreement = np.mean(posterior.weights.argmax("matrix").values == regimes)
    assert max(agreement, 1 - agreement) > 0.95


def test_the_default_takes_varying_dynamics_where_they_pay():
    assert "varying dynamics" in repr(simulate.signal(seed=1).tvd.fit())


def test_weights_that_missed_their_rate_of_change_get_it():
    ds = simulate.signal(seed=102)  # where the first optimum has an error of 0.16
    options = {"n_states": 5, "n_matrices": 4, "neighbours": 0, "tol": 3e-4}
    model = ds.tvd.fit(dynamics="varying", **options)
    assert rmse(model.reconstruct(ds, signal=True).y_signal, ds.truth, ds.in_gap) < 0.1
    assert (model.history().bound.diff("iteration") > 0).all()
