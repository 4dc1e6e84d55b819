"""Breaks that were put into sound networks are found, and taken out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_problems import QUICK, sound_network, with_break

import xtvd

OPTIONS = QUICK | {"n_states": 2, "max_iter": 5, "tol": 0.1}


def likely(found):
    table = found[list(found.data_vars)].to_dataframe()
    return table[table.probability > 0.9]


def assert_found(found, stations, date, size, days=93, tolerance=0.2):
    table = likely(found)
    assert table.break_station.tolist() == stations
    assert (abs(table.date - pd.Timestamp(date)) <= pd.Timedelta(days=days)).all()
    np.testing.assert_allclose(table["size"], size, atol=tolerance)


def rms(error):
    return float(np.sqrt((error**2).mean()))


@pytest.mark.parametrize(
    ("freq", "years", "noise", "days"),
    [("MS", 40, 0.3, 62), ("D", 10, 1, 45), ("3h", 6, 1, 45), ("W", 12, 0.5, 62)],
)
def test_a_step_is_taken_out_at_any_time_step(freq, years, noise, days):
    truth = sound_network(freq, years, noise=noise)
    ds = with_break(truth, 2, "1973-05-12", 1.0)
    ds["tas"] = ds.tas.where(np.random.default_rng(1).random(ds.tas.shape) > 0.25)
    assert_found(ds.tvd.breaks(), ["002"], "1973-05-12", 1, days)
    out = ds.tvd.homogenize(**OPTIONS)
    assert rms((out.tas - truth.tas).where(ds.tas.notnull())[:, 2]) < 0.1
    np.testing.assert_allclose((out.tas - out.tas_adjustment).where(ds.tas.notnull()), ds.tas)
    expected = xr.where(ds.tas.isnull(), 1, 5 * (out.tas != ds.tas))
    np.testing.assert_array_equal(out.tas_flag, expected)
    assert (out.tas_adjustment.sel(time=slice("1974-06", None))[:, 2] == 0).all()
    assert abs((out.tas - truth.tas).where(ds.tas.isnull())[:, 2].mean()) < 0.12


@pytest.mark.parametrize("freq", ["YS", "QS-DEC"])
def test_steps_longer_than_a_month(freq):
    ds = with_break(sound_network(freq, 80, noise=0.2), 1, "2001-01-01", -1.0)
    assert_found(ds.tvd.breaks(), ["001"], "2001-01-01", -1)


def test_a_sound_network_is_left_alone_with_its_warming():
    ds = sound_network()
    out = ds.tvd.homogenize(**OPTIONS)
    xr.testing.assert_equal(out.tas, ds.tas)
    assert (out.tas_flag == 0).all()
    assert not (ds.tvd.breaks().probability > 0.5).any()


def test_the_unit_does_not_matter():
    ds = with_break(sound_network(), 0, "1990-01-01", 0.4)
    other = ds.assign(tas=(ds.tas * 1800 + 32).drop_attrs(deep=False))
    first, second = (own.tvd.homogenize(**OPTIONS).tas_adjustment for own in (ds, other))
    assert rms(first[:200, 0] - 0.4) < 0.08
    np.testing.assert_allclose(second / 1800, first, atol=1e-3)


def test_a_break_that_differs_by_season_is_adjusted_smoothly():
    truth = sound_network("D", 14, noise=0.8)
    size = 0.5 + np.cos(2 * np.pi * truth.time.dt.dayofyear / 365.25)
    out = with_break(truth, 3, "1977-01-01", size).tvd.homogenize(**OPTIONS)
    early = out.tas_adjustment.sel(time=slice(None, "1976-06"))[:, 3]
    assert rms(early - size) < 0.1
    assert abs(early.diff("time")).max() < 0.025  # the true one changes by up to 0.017 a day


def test_a_break_within_a_month_is_one_break():
    ds = with_break(sound_network("D", 8, noise=0.5), 0, "1974-08-14", 2.0)
    assert_found(ds.tvd.breaks(), ["000"], "1974-08-14", 2, days=20, tolerance=0.1)


def test_a_gradual_drift():
    truth = sound_network(years=60)
    size = (truth.time.dt.decimal_year - 1985).clip(0, 30) / 30 - 1
    out = with_break(truth, 4, "2030-01-01", size).tvd.homogenize(**OPTIONS)
    assert rms(out.tas_adjustment[:, 4] - size) < 0.08
    assert rms(out.tas_adjustment.drop_isel(station=4)) < 0.01


def test_several_stations_break_together():
    ds = sound_network(n_stations=12)
    for station in range(4):
        ds = with_break(ds, station, "1991-07-01", 0.8)
    assert_found(ds.tvd.breaks(), ["000", "001", "002", "003"], "1991-07-01", 0.8)


@pytest.mark.parametrize(("station", "size", "seed"), [(1, 1.0, 4), (0, -12.0, 0), (2, 3.0, 5)])
def test_three_stations_blame_the_right_one(station, size, seed):
    ds = with_break(sound_network(n_stations=3, seed=seed), station, "1995-01-01", size)
    assert_found(ds.tvd.breaks(), [f"00{station}"], "1995-01-01", size)


def test_a_break_in_a_long_gap_and_a_lone_outlier():
    ds = with_break(sound_network(), 5, "1988-01-01", 1.0)
    ds.tas[180:250, 5], ds.tas[100, 1] = np.nan, 60
    assert_found(ds.tvd.breaks(), ["005"], ds.time[250].item(), 1)


def test_a_network_of_many_tiles_with_no_positions():
    parts = [sound_network(years=20, n_stations=20, seed=seed) for seed in range(3)]
    ds = xr.concat(parts, "station").assign_coords(station=[f"{n:03}" for n in range(60)])
    for station in range(0, 60, 9):
        ds = with_break(ds, station, "1980-03-01", 1.0)
    assert_found(ds.tvd.breaks(), [f"{n:03}" for n in range(0, 60, 9)], "1980-03-01", 1)


@pytest.mark.parametrize("freq", ["D", "MS"])
def test_rain_is_adjusted_by_a_factor_and_dry_days_stay_dry(freq):
    weather = sound_network("D", 24, noise=0.4).tas
    rain = (weather - weather.groupby("time.month").mean().sel(month=weather.time.dt.month)) - 0.5
    truth = (3 * rain.clip(0) ** 1.5).resample(time=freq).sum().assign_attrs(units="mm")
    ds = truth.copy().to_dataset(name="pr")
    ds.pr.loc[:"1981-12-31", "001"] *= 0.7
    (found,) = likely(ds.tvd.breaks()).itertuples()
    assert (found.break_station, found.factor) == ("001", pytest.approx(1 / 0.7, abs=0.07))
    assert found.size == pytest.approx(0.3 * float(truth[:, 1].mean()), rel=0.2)
    out = ds.tvd.homogenize(bounds=None, **OPTIONS)
    np.testing.assert_array_equal(out.pr == 0, truth == 0)
    np.testing.assert_allclose(out.pr - out.pr_adjustment, ds.pr)
    totals = out.pr.sel(time=slice("1981")).sum("time") / truth.sel(time=slice("1981")).sum("time")
    np.testing.assert_allclose(totals, 1, atol=0.04)


def test_an_adjustment_keeps_within_the_bounds():
    ds = sound_network()
    ds["tas"] = (90 + 3 * (ds.tas - ds.tas.mean("time")) / 2).clip(0, 100)
    ds = with_break(ds, 0, "1990-01-01", 5.0).rename(tas="hurs")
    out = ds.assign(hurs=ds.hurs.assign_attrs(units="%")).tvd.homogenize(**OPTIONS)
    assert out.hurs_adjustment[:200, 0].mean() > 4
    assert out.hurs.max() == 100


def test_members_give_a_trend_its_error_bar():
    def trends(values):
        return 100 * np.polyfit(np.arange(480) / 12, values.reshape(480, -1), 1)[0]

    truth = ds = sound_network(n_stations=30)
    rng = np.random.default_rng(2)
    for station in np.tile(np.arange(30), 2):
        ds = with_break(ds, station, ds.time.values[rng.integers(24, 456)], rng.normal(0, 0.7))
    out = ds.tvd.homogenize(members=70, **OPTIONS)
    assert out.tas.dims == ("member", "time", "station")
    np.testing.assert_allclose(out.tas - out.tas_adjustment, ds.tas.broadcast_like(out.tas))
    found = np.array([trends(member) for member in out.tas.values])
    errors = found.mean(0) - trends(truth.tas.values)
    assert rms(errors) < 0.15 * rms(trends(ds.tas.values) - trends(truth.tas.values))
    assert 0.6 < rms(errors / found.std(0)) < 1.4
    few = ds.chunk(time=100).tvd.homogenize(members=2, **OPTIONS)
    xr.testing.assert_allclose(few.tas.compute(), out.tas[:2], atol=1e-4)


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"time": slice(48)}, "too short"),
        ({"station": [0, 1]}, "2 stations"),
        ({"station": 0}, "1 s"),
    ],
)
def test_a_record_that_cannot_show_breaks_is_returned_unadjusted(selection, message):
    ds = with_break(sound_network(), 0, "1972-01-01", 3.0).isel(selection)
    with pytest.warns(xtvd.XtvdWarning, match=message):
        out = ds.tvd.homogenize(**OPTIONS)
    xr.testing.assert_equal(out.tas, ds.tas)
    with pytest.warns(xtvd.XtvdWarning, match="unadjusted"):
        assert ds.tvd.breaks().sizes["break"] == 0
    with pytest.warns(xtvd.XtvdWarning, match="unadjusted"):
        assert (ds.tvd.homogenize(members=2, **OPTIONS).tas == ds.tas).all()


def test_a_station_with_weather_of_its_own_is_named_and_left():
    ds = sound_network()
    ds.tas[:, 7] = sound_network(seed=9).tas[:, 0].values
    ds = with_break(with_break(ds, 7, "1990-01-01", 2.0), 0, "1990-01-01", 1.0)
    with pytest.warns(xtvd.XtvdWarning, match="unadjusted at 1 station.*'007'"):
        out = ds.tvd.homogenize(**OPTIONS)
    assert (out.tas_flag == 5).any("time").values.tolist() == [True] + [False] * 7
