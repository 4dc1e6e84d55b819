"""Aggregates agree with xarray's own resampling of the fill and of the members."""

import tracemalloc

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_problems import QUICK, network, with_gaps
from xarray.testing import assert_allclose

import xtvd
from xtvd._cf.amounts import is_amount
from xtvd._labels import tidy
from xtvd._labels.periods import find_periods
from xtvd._pipeline import applying

SMALL = QUICK | {"n_states": 2, "neighbours": 0, "max_iter": 30}
pytestmark = pytest.mark.filterwarnings("ignore:.*converge")


def _on(times, n_stations=4):
    """A record on these times, whose first station is complete."""
    truth = network(len(times), n_stations)
    ds = with_gaps(truth, 0.1)
    ds.tas[:, 0] = truth.tas[:, 0]
    return ds.assign_coords(time=times)


@pytest.fixture(scope="module")
def long():
    """A record of three windows, whose edges fall inside months and years, and its model."""
    ds = _on(pd.date_range("2001", "2012-12-31"))
    ds.tas[1400:1500, 1] = np.nan
    model = ds.tvd.fit(**SMALL)
    assert len(model._fits[0].windows) == 3
    return ds, model


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("freq", "how"), [("MS", "mean"), ("YE", "sum"), ("12YS", "max"), ("D", "min")]
)
def test_it_is_the_resampled_fill_and_members(long, monkeypatch, freq, how, lazy):
    ds, model = long
    monkeypatch.setattr(applying, "_CELLS_A_BATCH", 1)
    out = model.aggregate(ds.chunk(time=1000) if lazy else ds, freq, how, n=9, seed=3)
    assert all(dask.is_dask_collection(array) == lazy for array in out.data_vars.values())
    out = out.compute()

    def resampled(array, how=how):
        return array.astype(float) if freq == "D" else getattr(array.resample(time=freq), how)()

    members = resampled(model.sample(ds, 9, seed=3).tas)
    centre = resampled(model.reconstruct(ds).tas)
    assert_allclose(out.tas, members.mean("member") if how in ("min", "max") else centre)
    assert_allclose(out.tas_sd, members.std("member", ddof=1))
    levels = members.quantile([0.05, 0.95], "member", method="weibull")
    assert_allclose(out.tas_quantile, levels.assign_coords(lon=ds.lon, lat=ds.lat))
    assert_allclose(out.tas_observed, resampled(ds.tas.notnull(), "mean"))
    assert (out.tas_sd[:, 0] == 0).all()
    assert (out.tas_quantile[:, :, 0] == out.tas[:, 0]).all()


@pytest.mark.parametrize("limit", [{"max_gap": 10}, {"extrapolate": False}])
def test_a_cell_left_missing_leaves_its_period_missing(model, gappy, limit):
    sums = model.reconstruct(gappy, **limit).tas.resample(time="MS").sum(skipna=False)[:-1]
    out = model.aggregate(gappy, "MS", "sum", n=3, **limit).isel(time=slice(-1))
    assert sums.isnull().any()
    assert_allclose(out.tas, sums)
    assert (out.tas_sd.isnull() == sums.isnull()).all()
    assert (out.tas_quantile.isnull() == sums.isnull()).all()


def test_partly_spanned_and_poorly_observed_periods_are_missing(model, gappy):
    out = model.aggregate(gappy, "QS-DEC", min_observed=0.75, n=3, quantiles=None)
    assert "quantile" not in out.dims
    assert out.tas[[0, -1]].isnull().all()
    assert np.allclose(out.tas_observed[0], gappy.tas[:59].count("time") / 90)
    inner = out.isel(time=slice(1, -1))
    assert 0 < inner.tas.isnull().sum() < inner.tas.size
    assert (inner.tas.isnull() == (inner.tas_observed < 0.75)).all()


MONTHS = pd.date_range("2003", periods=61, freq="MS")


@pytest.mark.parametrize("stamp", ["start", "middle", "last day", "end"])
def test_months_are_weighted_by_their_days(stamp):
    start, end = MONTHS[:-1], MONTHS[1:]
    last = end - pd.Timedelta("1D")
    times = {"start": start, "middle": start + (end - start) / 2, "last day": last, "end": end}
    ds = _on(times[stamp]).assign(time_bnds=(("time", "nv"), np.stack([start, end], 1)))
    ds.time.attrs["bounds"] = "time_bnds"
    out = ds.tvd.fit(**SMALL).aggregate(ds, "YS", n=3)
    days = np.reshape(start.days_in_month.values, (5, 12))
    assert np.allclose(out.tas[:, 0], np.average(ds.tas.values[:, 0].reshape(5, 12), 1, days))
    assert (out.time_bnds.values == np.stack([start[::12], end[11::12]], 1)).all()


@pytest.mark.parametrize(
    ("times", "freq"),
    [
        (xr.date_range("0001", periods=120, calendar="360_day", use_cftime=True), "MS"),
        (xr.date_range("2004", periods=120, calendar="noleap", use_cftime=True), "ME"),
        (pd.date_range("2001-01-01 12:00", periods=120), "ME"),
        (pd.date_range("2001", periods=119), "W"),
        (pd.date_range("2001", periods=120), "10D"),
        (pd.date_range("2001", periods=120, tz="Europe/Oslo"), "ME"),
        (pd.date_range("2001-03-23", periods=119, freq="h", tz="Europe/Oslo"), "D"),
        (pd.timedelta_range(0, periods=120, freq="h"), "D"),
    ],
)
@pytest.mark.filterwarnings("error:The periods")
def test_every_kind_of_time_axis(times, freq):
    ds = _on(times)
    out = ds.tvd.fit(**SMALL).aggregate(ds, freq, "sum", n=3)
    assert_allclose(out.tas[:, 0], ds.tas[:, 0].resample(time=freq).sum())


def test_dates_that_were_not_decoded():
    time = xr.Variable("time", np.arange(90.0), {"units": "days since 2001-01-01"})
    ds = _on(time)
    out = ds.tvd.fit(**SMALL).aggregate(ds, "MS", n=3)
    assert np.allclose(out.tas[:, 0], xr.decode_cf(ds).tas[:, 0].resample(time="MS").mean())


def test_steps_that_straddle_periods_give_a_notice():
    ds = _on(pd.date_range("2001", periods=60, freq="7D"))
    with pytest.warns(xtvd.XtvdWarning, match="not whole numbers of the steps"):
        ds.tvd.fit(**SMALL).aggregate(ds, "MS", n=3)


@pytest.mark.parametrize(
    ("name", "attrs", "summed"),
    [
        ("pr", {"units": "mm"}, True),
        ("rain", {}, True),
        ("PRCP", {"units": "0.1 mm"}, True),
        ("x", {"standard_name": "precipitation_amount", "units": "kg m-2"}, True),
        ("x", {"cell_methods": "time: sum"}, True),
        ("snowfall", {"units": "cm"}, True),
        ("sund", {"units": "h"}, True),
        ("ssrd", {"units": "J m**-2", "long_name": "Surface solar radiation downwards"}, True),
        ("pr", {"units": "kg m-2 s-1"}, False),
        ("pr", {"units": "mm/h"}, False),
        ("pr", {"units": "mm/day", "cell_methods": "time: sum"}, False),
        ("pr", {"units": "mm", "cell_methods": "time: mean"}, False),
        ("snow_depth", {"units": "cm"}, False),
        ("snow", {"units": "cm", "long_name": "Snow depth"}, False),
        ("snw", {"standard_name": "surface_snow_amount", "units": "kg m-2"}, False),
        ("prw", {"long_name": "precipitable water", "units": "mm"}, False),
        ("terrain", {"units": "m"}, False),
        ("tas", {"units": "K"}, False),
    ],
)
def test_only_amounts_are_summed(name, attrs, summed):
    assert is_amount(name, attrs) == summed


@pytest.mark.parametrize("joint", [False, True])
def test_each_variable_has_its_statistic_and_the_result_can_be_written(joint, tmp_path):
    ds = _on(pd.date_range("2001", periods=90))
    ds["pr"] = np.maximum(ds.tas - 3, 0).drop_attrs(deep=False).assign_attrs(units="mm")
    ds = ds.assign(height=ds.lon * 10, index=("time", np.arange(90.0)))
    model = ds.tvd.fit(joint=joint, variables=["tas", "pr"], **SMALL)
    with pytest.warns(xtvd.XtvdWarning, match="leaves out 'index'"):
        out = model.aggregate(ds, "MS", {"tas": "min"}, n=5)
    members = model.sample(ds, 5)
    assert_allclose(out.pr, model.reconstruct(ds).pr.resample(time="MS").sum())
    assert_allclose(out.pr_sd, members.pr.resample(time="MS").sum().std("member", ddof=1))
    assert_allclose(out.tas, members.tas.resample(time="MS").min().mean("member"))
    assert (out.tas.cell_methods, out.pr.cell_methods) == ("time: minimum", "time: sum")
    assert out.tas.long_name == "monthly minimum of air temperature"
    assert out.height.equals(ds.height)
    out.to_netcdf(tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc", decode_coords="all").equals(out)


def test_an_array_a_fill_and_the_accessor_give_the_same(model, gappy):
    expected = model.aggregate(gappy, "MS", n=3)
    assert model.aggregate(gappy.tas, "MS", n=3).equals(expected)
    assert model.aggregate(model.reconstruct(gappy, quantiles=0.5), "MS", n=3).equals(expected)
    ds = gappy.isel(time=slice(59), station=slice(4)).copy(deep=True)
    fitted = ds.tvd.fit(**SMALL)
    assert ds.tvd.aggregate("MS", n=3).equals(fitted.aggregate(ds, "MS", n=3))
    ds.tas[:, 0] += 1
    with pytest.warns(xtvd.XtvdWarning, match="fitted again"):
        ds.tvd.aggregate("MS", n=3)


def test_the_accessor_fits_if_it_must():
    array = _on(pd.date_range("2001", periods=59)).tas
    out = array.tvd.aggregate("MS", n=3)
    assert_allclose(out.tas, array.tvd.reconstruct().tas.resample(time="MS").mean())


@pytest.mark.parametrize("lazy", [False, True])
def test_a_masked_grid_keeps_its_layout(lazy):
    values = _on(pd.date_range("2001", periods=59), 12).tas.values.reshape(59, 3, 4)
    coords = {"time": pd.date_range("2001", periods=59), "y": np.arange(3.0), "x": np.arange(4.0)}
    ds = xr.Dataset({"tas": (("time", "y", "x"), values.astype("f4"))}, coords)
    ds = ds.assign(sea=(ds.x + ds.y > 0) & (ds.x + ds.y < 5)).transpose("x", "time", "y")
    model = ds.tvd.fit(mask="sea", **SMALL)
    out = model.aggregate(ds.chunk(x=2) if lazy else ds, "MS", n=3).compute()
    expected = model.reconstruct(ds).tas.resample(time="MS").mean(skipna=False)
    assert_allclose(out.tas, expected.transpose(*ds.tas.dims), atol=1e-5)
    assert out.tas.dtype == np.float32
    assert (out.tas_sd.sel(x=0, y=0) == 0).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"freq": "12h"}, "shorter than the steps"),
        ({"freq": "ns"}, "shorter than the steps"),
        ({"freq": "yearly"}, "not a frequency"),
        ({"freq": "0D"}, "not a frequency"),
        ({"freq": "-1MS"}, "not a frequency"),
        ({"freq": ""}, "not a frequency"),
        ({"freq": 12}, "`freq` must be"),
        ({"how": "median"}, "`how` must be one of"),
        ({"how": {"pr": "sum"}}, "`how` names 'pr'"),
        ({"min_observed": 80}, "a share from 0 to 1"),
        ({"n": 1}, "at least 2"),
        ({"quantiles": [5, 95]}, "between 0 and 1"),
    ],
)
def test_bad_options_are_refused(model, gappy, given, message):
    with pytest.raises(xtvd.InputError, match=message):
        model.aggregate(gappy, **{"freq": "MS"} | given)


def test_plain_numbers_are_refused_before_the_fit():
    ds = _on(np.arange(60))
    with pytest.raises(xtvd.InputError, match="plain numbers"):
        ds.tvd.aggregate("YS")
    assert ds.tvd._model is None


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", ["aggregate", "propagate"])
def test_many_members_need_the_memory_of_a_few(monkeypatch, method, lazy):
    ds = _on(pd.date_range("2001", "2002-12-31"), 40)
    monkeypatch.setattr(applying, "_CELLS_A_BATCH", ds.tas.size)
    model, ds = ds.tvd.fit(**SMALL), ds.chunk(time=200) if lazy else ds
    statistic = "YS" if method == "aggregate" else lambda member: member.tas.mean("time")

    def peak(n):
        tracemalloc.start()
        try:
            getattr(model, method)(ds, statistic, n=n).compute(scheduler="synchronous")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # compiles and imports
    # Kept, the further members would take 36 times the record.
    assert peak(40) - peak(4) < 4 * ds.tas.nbytes


def test_months_from_the_first_year_of_a_calendar_make_years():
    time = xr.date_range("0001", periods=30, freq="MS", calendar="julian", use_cftime=True)
    periods = find_periods(tidy(xr.DataArray(np.arange(30.0), {"time": time})), "YS")
    assert periods.spanned.tolist() == [True, True, False]


def test_elapsed_time_has_no_calendar_years():
    time = pd.timedelta_range(0, periods=800, freq="D")
    with pytest.raises(xtvd.InputError, match="'YS' is not a frequency"):
        find_periods(tidy(xr.DataArray(np.arange(800.0), {"time": time})), "YS")
