"""When a run ends, and the shortcuts that it takes."""

import numpy as np
import pytest
import xarray as xr
from small_problems import network, posterior_of, rmse, with_gaps

from xtvd._core.records.record import Record
from xtvd._core.ssm.loop import Run


def bounds_of(overshoot):
    posterior, bounds = posterior_of("varying", n_steps=200)[0], []
    for _ in range(25):
        posterior.iterate(3, overshoot)
        bounds.append(posterior.bound())
    return np.array(bounds)


def test_an_overshoot_never_lowers_the_bound_and_gets_further():
    plain, overshooting = bounds_of(0.0), bounds_of(0.8)
    assert (np.diff(overshooting) > 0).all()
    assert overshooting[-1] > plain[-1]


@pytest.mark.parametrize(
    ("blackouts", "stopped"), [([9, 5, 4, 3], False), ([9, 5, 5, 4.95], True), ([5, 5, 5], False)]
)
def test_a_run_goes_on_while_any_kind_of_gap_gains(blackouts, stopped):
    errors = np.column_stack([np.ones(len(blackouts)), np.full(len(blackouts), np.nan), blackouts])
    assert Run(None, errors=errors).has_stopped_gaining() == stopped


def test_a_given_tolerance_is_met_and_the_default_fills_as_well_with_less():
    truth = network(2200, 8)
    gappy = with_gaps(truth)
    early, settled = (gappy.tvd.fit(dynamics="constant", tol=tol) for tol in ("auto", 1e-5))
    gains = [np.diff(m.history().bound[-3:]) / int(gappy.tas.count()) for m in (early, settled)]
    assert gains[1].max() < 1e-5 < gains[0].min()
    errors = [
        rmse(m.reconstruct(gappy).tas, truth.tas, gappy.tas.isnull()) for m in (early, settled)
    ]
    assert errors[0] < 1.005 * errors[1]
    assert early.converged


def test_blackouts_are_long_runs_of_steps_without_any_value():
    seen = np.array([0, 0, 0, 1, 0, 0, 1, 1, 0, 0, 0, 0], bool)
    values = np.column_stack([np.where(seen, 1, np.nan), np.full(12, np.nan)]).astype("f4")
    assert np.flatnonzero(Record.of(values).blackouts(3)).tolist() == [0, 1, 2, 8, 9, 10, 11]
    assert np.flatnonzero(Record.of(values).blackouts(2, 4)).tolist() == [0, 1, 2, 4, 5]


def test_long_blackouts_keep_the_fit_going_until_its_bound_settles():
    gappy = with_gaps(network(2200, 8))
    gappy = gappy.where(xr.DataArray(np.arange(2200) % 300 > 12, dims="time"))
    bound = gappy.tvd.fit(dynamics="constant").history().bound
    assert np.diff(bound[-3:]).max() / int(gappy.tas.count()) < 1e-5


def test_weather_with_no_memory_gets_constant_dynamics():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2200, 1)) + 0.5 * rng.normal(size=(2200, 8))
    ds = with_gaps(xr.Dataset({"y": (("time", "station"), values)}))
    assert "constant dynamics" in repr(ds.tvd.fit())
