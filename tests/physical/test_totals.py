"""Totals that the record knows are kept."""

import numpy as np
import pytest
import xarray as xr
from weather import FAST, rms, showers, stations, with_outages

import xtvd


@pytest.mark.parametrize("chunks", [None, 90])
def test_the_days_under_a_total_share_it_by_the_neighbours_timing(chunks):
    rain = showers(0, 600)
    totals, days, values = np.full((2, 600, 5), np.nan)[0], np.full((600, 5), np.nan), rain.copy()
    for end in range(9, 600, 10):
        totals[end, 0], days[end, 0] = rain[end - 3 : end + 1, 0].sum() / 10, 4
        values[end - 4 : end + 1, 0] = np.nan  # one day more than the total covers
    ds = stations(pr=(values, "mm"), mdpr=(totals, "cm"), dapr=(days, "d"))
    ds = ds.chunk(time=chunks) if chunks else ds
    model = ds.tvd.fit(**FAST)
    assert model.variables == ("pr",)
    out = model.reconstruct(ds, quantiles=[0.05, 0.95]).compute()

    def covered(array):
        return np.asarray(array)[..., 0].reshape(*array.shape[:-2], 60, 10)[..., 6:]

    for found in (out.pr, model.sample(ds, 3).pr):
        np.testing.assert_allclose(covered(found).sum(-1) - covered(rain).sum(-1), 0, atol=1e-6)
        assert found.min() >= 0
    even = covered(rain).mean(-1, keepdims=True)
    assert rms(covered(out.pr) - covered(rain)) < 0.6 * rms(even - covered(rain))
    low, high = covered(out.pr_quantile)
    assert np.mean((low - 0.05 <= covered(rain)) & (covered(rain) <= high + 0.05)) > 0.8


@pytest.mark.parametrize(("freq", "resets"), [("D", None), ("h", "D"), ("D", "MS")])
def test_a_running_total_meets_its_next_reading(freq, resets):
    amounts = stations(freq, rain=(showers(1, 720), "mm")).rain
    truth = amounts.cumsum("time")
    if resets:
        truth = truth.copy(data=amounts.to_pandas().resample(resets).transform("cumsum").values)
    ds = with_outages(truth.to_dataset())
    model = ds.tvd.fit(**FAST)
    assert "running total of precipitation" in repr(model)
    out, gap = model.reconstruct(ds, quantiles=[0.05, 0.95]), ds.rain.isnull()
    within = truth.time.copy(
        data=truth.time.to_index().to_period((resets or "Y")[0]).asi8 * bool(resets)
    )
    for found in (out.rain, out.rain_quantile, model.sample(ds.chunk(time=300), 2).rain):
        assert found.diff("time").where(within.diff("time") == 0).min() >= -1e-6
        assert found.notnull().all()
    np.testing.assert_array_equal(out.rain_flag, gap)
    line = ds.rain.interpolate_na("time")
    assert rms(out.rain - truth) < 0.6 * rms(line - truth)
    low, high = out.rain_quantile
    assert ((low - 0.05 <= truth) & (truth <= high + 0.05)).where(gap).mean() > 0.8


def test_a_counter_that_is_reset_in_a_gap_and_has_open_ends():
    truth = stations(precip=(showers(2, 400).cumsum(0), "mm"))
    truth.precip[200:, 0] -= truth.precip[199, 0].item()
    ds = truth.copy(deep=True)
    ds.precip[190:210, 0] = ds.precip[:20, 1] = ds.precip[-20:, 2] = np.nan
    filled = ds.tvd.reconstruct(**FAST)
    out = filled.precip
    assert (out.diff("time") < -1e-6).sum("time").values.tolist() == [1, 0, 0, 0, 0]
    assert out.min() >= 0
    assert (abs(out - truth.precip) <= 3 * filled.precip_sd + 0.1)[:, 1:].all()


def test_an_hourly_gauge_among_ten_minute_ones_is_not_filled():
    rain = showers(3, 1200)
    values = rain.copy()
    values[:600, 1] = np.nan
    values[5:600:6, 1] = rain[:600, 1].reshape(-1, 6).sum(1)
    values[700:710, 1] = np.nan
    ds = stations("10min", pr=(values, "mm"))
    with pytest.warns(xtvd.XtvdWarning, match="longer interval .* at 's1'"):
        out = ds.tvd.reconstruct(**FAST)
    xr.testing.assert_equal(out.pr[:600], ds.pr[:600])
    assert set(out.pr_flag.values[:600, 1]) == {0, 3}
    assert (out.pr_flag[700:710, 1] == 1).all()


@pytest.mark.parametrize(("freq", "wet"), [("D", 0.03), ("D", 0.2), ("10min", 0.05)])
def test_single_showers_are_no_running_total(freq, wet):
    rng = np.random.default_rng(0)
    rain = (rng.random((600, 1)) < wet) * rng.exponential(4, (600, 1)) * rng.uniform(1, 2, (600, 5))
    rain[1::2] = 0  # so every wet step is followed by a fall to 0, as at a reset
    model = with_outages(stations(freq, rain=(rain, "mm"))).tvd.fit(**FAST)
    assert "rain taken for precipitation" in repr(model)
