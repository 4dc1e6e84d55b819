"""Untidy time axes, and the regular axis that comes of them."""

import datetime
import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from labels.label_records import chunk_data, chunks_of, fill_with, network, no_compute, seeded

from xtvd._errors import InputError, XtvdWarning
from xtvd._labels import tidy

pytestmark = pytest.mark.filterwarnings("ignore::xtvd._errors.XtvdWarning")


def dates(start, freq, periods=60, calendar=None, **options):
    if calendar:
        options |= {"calendar": calendar, "use_cftime": True}
    return xr.date_range(start, periods=periods, freq=freq, **options)


def mid_months(calendar=None):
    starts = dates("1990-01-01", "MS", 61, calendar)
    return pd.Index([a + (b - a) / 2 for a, b in itertools.pairwise(starts)])


AXES = {  # the stamps, and the steps in a year and in a day
    "5 minutes": (dates("2020-01-01", "5min"), 365.2425 * 288, 288),
    "7 minutes": (dates("2020-01-01 00:02", "7min"), 365.2425 * 1440 / 7, 1440 / 7),
    "10 hertz": (dates("2020-01-01", "100ms"), 365.2425 * 864000, 864000),
    "days at nine": (dates("1950-01-01 09:00", "D"), 365.2425, 1),
    "weeks": (dates("2020-01-01", "7D"), 365.2425 / 7, 1 / 7),
    "30 days": (dates("2020-01-01", "30D"), 365.2425 / 30, 1 / 30),
    "month starts": (dates("1895-01-01", "MS"), 12, None),
    "month ends": (dates("1895-01-01", "ME"), 12, None),
    "fifteenths": (dates("1990-01-01", "MS") + pd.Timedelta(days=14), 12, None),
    "mid-months": (mid_months(), 12, None),
    "seasons": (dates("1990-12-01", "QS-DEC"), 4, None),
    "year starts": (dates("1900-01-01", "YS"), 1, None),
    "year ends": (dates("1900-01-01", "YE"), 1, None),
    "360 days": (dates("2095-01-01", "D", calendar="360_day"), 360, 1),
    "360-day months": (dates("2095-01-01", "MS", calendar="360_day"), 12, None),
    "no leap": (dates("2000-02-01", "6h", calendar="noleap"), 1460, 4),
    "no-leap mid-months": (xr.CFTimeIndex(mid_months("noleap")), 12, None),
    "year 850": (dates("0850-01-01", "MS", calendar="proleptic_gregorian"), 12, None),
    "calendar reform": (dates("1582-09-20", "D", calendar="standard"), 365.2425, 1),
    "year 2500": (pd.Index(np.arange("2500-01", "2500-03-02", dtype="M8[D]")), 365.2425, 1),
    "summer time, hours": (dates("2021-10-30", "h", tz="Europe/Oslo"), 365.2425 * 24, 24),
    "summer time, days": (dates("2021-03-01", "D", tz="Europe/Oslo"), 365.2425, 1),
    "summer time, months": (dates("2021-03-01", "MS", tz="Europe/Oslo"), 12, None),
    "elapsed": (pd.to_timedelta(np.arange(60), "h"), 365.2425 * 24, 24),
    "integers": (pd.Index(1900 + 5 * np.arange(60)), None, None),
    "decimal years": (pd.Index(1950 + (np.arange(60) + 0.5) / 12), None, None),
    "single floats": (pd.Index((0.1 * np.arange(60)).astype(np.float32)), None, None),
}


@pytest.mark.parametrize("kind", AXES)
def test_regular_axes_are_left_as_they_are(kind, recwarn):
    time, year, day = AXES[kind]
    ds = network(time)
    frame = tidy(ds)
    assert not recwarn.list
    xr.testing.assert_identical(frame.dataset, ds)
    assert (frame.time_axis.year, frame.time_axis.day) == pytest.approx((year, day))
    later = tidy(ds.isel(time=slice(23, None))).time_axis
    np.testing.assert_allclose(later.ticks, frame.time_axis.ticks[23:], rtol=0, atol=1e-4)
    later.require_same(json.loads(json.dumps(frame.time_axis.describe())))


@pytest.mark.parametrize("kind", AXES)
def test_absent_and_shuffled_rows_are_like_blank_ones(kind, tmp_path):
    ds, absent = network(AXES[kind][0]), [1, 13, 14, 15, 16, 25, 57]
    rows = np.random.default_rng(0).permutation(np.delete(np.arange(60), absent))
    with pytest.warns(XtvdWarning, match="Inserted 7 missing steps"):
        frame = tidy(ds.isel(time=rows))
    ds.tas.values[absent] = np.nan
    np.testing.assert_array_equal(frame.matrix("tas"), ds.tas.values)
    if ds.time.dtype.kind == "f":
        np.testing.assert_allclose(frame.dataset.time, ds.time, rtol=1e-6)
    else:
        xr.testing.assert_identical(frame.dataset, ds)
    frame.time_axis.times.to_dataset(name="t").to_netcdf(tmp_path / "times.nc")


@seeded
@given(chunks_of(33), chunks_of(4), st.booleans(), st.permutations(range(33)))
def test_chunked_rows_are_rearranged_lazily(rows, columns, transposed, order):
    ds = network().drop_isel(time=range(10, 17)).isel(time=list(order))
    chunked = chunk_data(ds, time=rows, station=columns)
    with no_compute():
        filled = fill_with(chunked.transpose() if transposed else chunked)
    assert all(array.chunks for array in filled.data_vars.values())
    xr.testing.assert_equal(filled.transpose("time", ...), fill_with(ds))


@pytest.mark.parametrize("absent", [0.5, 0.8])
def test_the_step_is_found_when_most_rows_are_absent(absent):
    ds = network(dates("2001-01-01", "h", 500))
    keep = np.random.default_rng(1).random(500) > absent
    keep[[0, -1]] = True
    xr.testing.assert_equal(tidy(ds.isel(time=keep)).dataset.time, ds.time)


@pytest.mark.parametrize("days", [[0, 2, 5], [0, 2, 5, 7, 10, 12, 15, 18, 20]])
def test_whole_days_are_not_snapped_to_a_longer_step(days):
    assert tidy(network().isel(time=days)).time_axis.size == days[-1] + 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("start", "freq", "low", "high"),
    [
        ("2001-01-01", "h", -240, 240),
        ("2001-01-01", "10min", 0, 30),
        ("2001-01-01 09:00", "D", -600, 600),
        ("2001-01-01", "MS", -80000, 80000),
    ],
)
def test_jitter_is_snapped(start, freq, low, high, seed):
    ds = network(dates(start, freq))
    jitter = pd.to_timedelta(np.random.default_rng(seed).integers(low, high, 60), "s")
    with pytest.warns(XtvdWarning, match="Snapped"):
        frame = tidy(ds.assign_coords(time=ds.time.to_index() + jitter))
    xr.testing.assert_equal(frame.dataset, ds)


@pytest.mark.parametrize("chunks", [None, 7])
def test_repeated_stamps_merge_or_name_the_clash(chunks):
    ds = network(missing=0)
    twice = xr.concat([ds, ds.isel(time=[5, 9, 9])], "time")
    twice.tas.values[5, 1] = twice.tas.values[9, 0] = twice.tas.values[41, 0] = np.nan
    xr.testing.assert_identical(tidy(twice.chunk(chunks) if chunks else twice).dataset, ds)
    twice.tas.values[42, 2] += 1
    with pytest.raises(InputError, match=r"'tas'.*'Cap'.*2001-01-10"):
        tidy(twice.chunk(chunks) if chunks else twice)


def test_overlapping_outputs_are_merged_on_their_observations():
    ds = network()
    parts = [fill_with(ds.isel(time=slice(25)), 1.0), fill_with(ds.isel(time=slice(15, 40)), 2.0)]
    np.testing.assert_array_equal(tidy(xr.concat(parts, "time")).matrix("tas"), ds.tas)


@pytest.mark.parametrize("freq", ["min", "D", "MS"])
@pytest.mark.parametrize("stray", ["1901-01-01", "2106-03-04 05:06"])
def test_a_stray_stamp_is_named(freq, stray):
    time = dates("2001-01-01", freq).insert(7, pd.Timestamp(stray))
    with pytest.raises(InputError, match=f"stray stamp, {stray}"):
        tidy(network(time))


def test_a_few_steps_of_thirty_days_are_not_months():
    assert tidy(network(dates("2001-01-15", "30D", 6))).time_axis.day == pytest.approx(1 / 30)


def test_a_long_outage_is_not_a_stray():
    ds = network(dates("2001-01-01", "D", 800)).drop_isel(time=range(50, 750))
    assert tidy(ds).time_axis.size == 800


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("unit", ["s", "h"])
def test_an_irregular_axis_says_how_to_resample(seed, unit):
    jumps = np.random.default_rng(seed).integers(20, 200, 40)
    with pytest.raises(InputError, match=r"irregular.*ds\.resample\(time="):
        tidy(network(pd.Timestamp("2001") + pd.to_timedelta(jumps.cumsum(), unit)))


def test_one_stamp_between_steps_does_not_halve_them():
    time = dates("2001-01-01", "h").insert(3, pd.Timestamp("2001-01-01 02:30"))
    with pytest.raises(InputError, match="2001-01-01 02:30"):
        tidy(network(time))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (pd.to_datetime(["2001-01-01", None, "2001-01-03"]), "no stamp at position 1"),
        (pd.to_datetime(["2001-01-01"]), "only one time"),
        (pd.to_datetime([]), "empty"),
        ([200011, 200012, 200101], "format='%Y%m'"),
        (["01/02/2001", "02/02/2001"], "pandas.to_datetime"),
        (dates("2001", "min", 30).append(dates("2021", "min", 30)), "jumps from|stray"),
    ],
)
def test_axes_that_cannot_be_used(time, message):
    with pytest.raises(InputError, match=message):
        tidy(network(time))


@pytest.mark.parametrize(
    "spell",
    [lambda t: t.strftime("%Y-%m-%d"), lambda t: t.date, lambda t: t.to_period("D")],
    ids=["text", "dates", "periods"],
)
def test_other_spellings_of_dates(spell):
    ds = network()
    xr.testing.assert_equal(tidy(ds.assign_coords(time=spell(ds.time.to_index()))).dataset, ds)


def test_undecoded_times_keep_their_numbers_and_gain_a_calendar():
    days = np.array([0, 31, 59, 120, 151, 181])
    ds = network(days)
    ds.time.attrs = {"units": "days since 2001-01-01", "calendar": "noleap"}
    frame = tidy(ds)
    assert frame.dataset.time.values.tolist() == [0, 31, 59, 90, 120, 151, 181]
    assert frame.time_axis.describe() == {"step": 1, "unit": "months", "calendar": "noleap"}


def test_stamps_beside_a_dimension_of_another_name():
    ds = network().drop_isel(time=4).rename_dims(time="obs").drop_indexes("time")
    frame = tidy(ds)
    assert (frame.time_dim, frame.time_axis.size, frame.dataset.time.dims) == ("obs", 40, ("obs",))


def test_no_coordinate_counts_steps():
    frame = tidy(network().drop_vars("time"))
    np.testing.assert_array_equal(frame.time_axis.ticks, np.arange(40))
    assert frame.time_axis.year is None
    assert "time" not in fill_with(network().drop_vars("time")).coords


@pytest.mark.parametrize("calendar", [None, "360_day"])
@pytest.mark.parametrize("freq", ["D", "MS"])
def test_bounds_of_inserted_steps(freq, calendar, tmp_path):
    edges = dates("2000-01-01", freq, 31, calendar)
    ds = network(edges[:-1]).assign(time_bnds=(("time", "nv"), np.c_[edges[:-1], edges[1:]]))
    ds.time.attrs["bounds"] = "time_bnds"
    fill_with(ds.drop_isel(time=[1, 2, 14])).to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc").time_bnds, ds.time_bnds)


@pytest.mark.parametrize(
    ("freq", "length", "steps"),
    [
        ("h", 5, 5),
        ("h", "5", 5),
        ("h", np.int64(0), 0),
        ("h", "2D", 48),
        ("h", "2 days", 48),
        ("h", "90min", 1),
        ("h", "1 day 06:00:00", 30),
        ("5min", "1h", 12),
        ("D", "2 weeks", 14),
        ("D", "1 year", 365),
        ("D", datetime.timedelta(hours=72), 3),
        ("D", np.timedelta64(3, "D"), 3),
        ("MS", "3 months", 3),
        ("MS", "90D", 3),
        ("MS", "2Y", 24),
        ("MS", np.timedelta64(2, "M"), 2),
        ("YS", "11 months", 0),
    ],
)
def test_lengths_in_steps(freq, length, steps):
    assert tidy(network(dates("2001-01-01", freq))).time_axis.steps(length) == steps


@pytest.mark.parametrize("length", [-1, 1.5, True, None, "soon", "-2D", "", "2.5", np.nan])
def test_impossible_lengths(length):
    with pytest.raises(InputError):
        tidy(network()).time_axis.steps(length)


def test_a_duration_needs_dates():
    with pytest.raises(InputError, match="number of steps"):
        tidy(network(np.arange(9))).time_axis.steps("3D")


def test_a_model_needs_its_own_step_and_calendar():
    saved = tidy(network()).time_axis.describe()
    tidy(network(dates("2500-01-01", "D", calendar="standard"))).time_axis.require_same(saved)
    with pytest.raises(InputError, match=r"1 day.*6 hours"):
        tidy(network(dates("2001-01-01", "6h"))).time_axis.require_same(saved)
    with pytest.raises(InputError, match=r"standard.*noleap"):
        tidy(network(dates("2001-01-01", "D", calendar="noleap"))).time_axis.require_same(saved)
