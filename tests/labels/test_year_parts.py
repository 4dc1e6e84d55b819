"""Dekads, pentads and 8-day composites, against periods that are counted out day by day."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from labels.label_records import network
from numpy.testing import assert_allclose, assert_array_equal

import xtvd
from xtvd._labels import tidy
from xtvd._labels.gridded import at_cells

pytestmark = pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")

DAY = datetime.timedelta(1)
PENTADS = {(day.month, day.day) for day in pd.date_range("2001", periods=73, freq="5D")}
STARTS_ON = {
    "dekads": lambda day, n: day.day in (1, 11, 21),
    "6 pentads": lambda day, n: day.day in (1, 6, 11, 16, 21, 26),
    "73 pentads": lambda day, n: (day.month, day.day) in PENTADS,
    "counted pentads": lambda day, n: n % 5 == 1 and n < 366,
    "8 days": lambda day, n: n % 8 == 1,
}
STAMPS = {
    "start": lambda start, end: start,
    "first morning": lambda start, end: start + DAY * 0.375,
    "third day": lambda start, end: start + 2 * DAY,
    "middle": lambda start, end: start + (end - start) / 2,
    "middle day": lambda start, end: start + (end - start - DAY).days // 2 * DAY,
    "last day": lambda start, end: end - DAY,
    "end": lambda start, end: end,
}


def record(kind, stamp="start", first=2003, last=2005, calendar=None):
    """Whole years of periods, with their bounds."""
    options = {"calendar": calendar, "use_cftime": True} if calendar else {}
    days = xr.date_range(f"{first:04}-01-01", f"{last + 1:04}-01-01", **options)
    edges = days[list(map(STARTS_ON[kind], days, xr.DataArray(days).dt.dayofyear.values))]
    ds = network(type(days)(list(map(STAMPS[stamp], edges[:-1], edges[1:]))), missing=0)
    ds.time.attrs["bounds"] = "time_bnds"
    return ds.assign(time_bnds=(("time", "nv"), np.stack([edges[:-1], edges[1:]], 1)))


@pytest.mark.parametrize("stamp", STAMPS)
@pytest.mark.parametrize("kind", STARTS_ON)
@pytest.mark.parametrize("calendar", [None, "noleap", "360_day", "julian"])
def test_skipped_periods_come_back_with_their_stamps_and_bounds(kind, stamp, calendar):
    if calendar == "360_day" and kind == "73 pentads":
        return  # that year has 72
    ds = record(kind, stamp, 1 if calendar else 2003, 4 if calendar else 2005, calendar)
    skipped = [2, 5, 11, 12, *range(34, 48), 72, 83, 91]
    found = tidy(ds.drop_isel(time=skipped)).dataset
    assert_array_equal(found.time, ds.time)
    assert_array_equal(found.time_bnds, ds.time_bnds)
    assert np.flatnonzero(found.tas.isnull().all("station")).tolist() == skipped


@pytest.mark.parametrize("kind", STARTS_ON)
def test_a_short_record_is_not_snapped_to_even_steps(kind):
    ds = record(kind, first=2004, last=2005)
    for steps in (slice(14), slice(40, 52)):
        assert_array_equal(tidy(ds.isel(time=steps)).dataset.time, ds.time[steps])


@pytest.mark.parametrize("freq", ["5D", "7D", "8D", "10D"])
@pytest.mark.parametrize("periods", [4, 30, 300])
def test_even_steps_stay_even(freq, periods):
    axis = tidy(network(pd.date_range("2004", periods=periods, freq=freq))).time_axis
    assert axis.parts is None
    assert axis.size == periods


def test_scattered_hours_are_snapped():
    ds = record("dekads")
    hours = np.random.default_rng(0).integers(-9, 10, ds.sizes["time"]).astype("m8[h]")
    assert_array_equal(tidy(network(ds.time.values + hours)).dataset.time, ds.time)


def test_dekads_follow_the_local_clock():
    time = record("dekads").indexes["time"].tz_localize("Europe/Oslo")
    assert tidy(network(time.delete(9))).dataset.indexes["time"].equals(time)


@pytest.mark.parametrize(
    ("kind", "lengths"),
    [
        ("dekads", {"9D": 0, "10D": 1, "29D": 2, "1 month": 3, "90D": 9, "10 years": 360}),
        ("6 pentads", {"5D": 1, "14D": 2, "1 month": 6, "1 year": 72}),
        ("73 pentads", {"5D": 1, "365D": 73, "2 years": 146}),
        ("8 days", {"7D": 0, "8D": 1, "24D": 3, "365D": 46, "1 year": 46}),
    ],
)
def test_lengths_of_time(kind, lengths):
    axis = tidy(record(kind)).time_axis
    assert {length: axis.steps(length) for length in lengths} == lengths


@pytest.mark.parametrize("kind", STARTS_ON)
def test_a_model_places_any_stretch_of_its_periods(kind):
    ds = record(kind)
    fitted = tidy(ds).time_axis
    for start in range(0, 100, 7):
        axis = tidy(ds.isel(time=slice(start, start + 5))).time_axis
        axis.require_same(fitted.describe())
        fitted.require_same(axis.describe())
        assert axis.steps_after(fitted.describe(), fitted.ticks[0]) == start
        assert_allclose(axis.ticks, fitted.ticks[start : start + 5])


def test_a_model_refuses_other_periods():
    described = tidy(record("6 pentads")).time_axis.describe()
    for other in (record("73 pentads"), record("dekads")):
        with pytest.raises(xtvd.InputError, match="pentads, 6 a month"):
            tidy(other).time_axis.require_same(described)


def test_a_daily_covariate_is_averaged_over_each_period():
    ds, days = record("6 pentads"), pd.date_range("2003", "2006")
    values = np.arange(len(days))[:, None, None] * np.ones((2, 2))
    grid = xr.DataArray(values, {"time": days, "lat": [59.0, 63.0], "lon": [8.0, 13.0]})
    middles = (ds.time_bnds - days.values[0]).mean("nv") / np.timedelta64(1, "D") - 0.5
    assert_allclose(at_cells(tidy(ds), grid)[:, 0], middles, rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "stamp", "freq"),
    [("dekads", "last day", "MS"), ("6 pentads", "end", "MS"), ("8 days", "start", "YS")],
)
def test_fill_aggregate_and_saved_model(tmp_path, kind, stamp, freq):
    ds = record(kind, stamp)
    season = 10 * np.cos(2 * np.pi * ds.time.dt.dayofyear / 365.25)
    truth = ds.assign(tas=(ds.tas / 30 + season).assign_attrs(units="degC"))
    ds = truth.copy(deep=True)
    ds.tas[20:22, 1] = ds.tas[50:70, 2] = np.nan
    ds.tvd.fit(n_states=2, max_iter=10).save(tmp_path / "model.nc")
    model = xtvd.load(tmp_path / "model.nc")
    assert_allclose(model.reconstruct(ds).tas, truth.tas, atol=0.6)
    left = model.reconstruct(ds, max_gap="20D").tas.isnull().sum("time")
    assert left.values.tolist() == [0, 0, 20, 0]

    starts, ends = ds.time_bnds.values.T
    daily = ds.tas[:, 0].assign_coords(time=starts)
    daily = daily.reindex(time=pd.date_range(starts[0], ends[-1])[:-1], method="ffill")
    means = model.aggregate(ds, freq=freq).tas[:, 0]
    assert_allclose(means, daily.resample(time=freq).mean())
    part = model.aggregate(ds.isel(time=slice(1, -1)), freq=freq).tas[:, 0]
    assert np.flatnonzero(part.isnull()).tolist() == [0, len(part) - 1]
