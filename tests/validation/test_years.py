"""Withheld years and their annual means, against plain xarray on the same hidden cells."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xtvd import XtvdWarning
from xtvd._labels import tidy
from xtvd._validation.table import as_table
from xtvd._validation.withholding import WholeYears

QUICK = {"dynamics": "constant", "n_states": 2, "max_iter": 10, "neighbours": 0}
pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def _record(time, n_stations=10):
    """Shared weather and noise, with 3% of the values missing."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(len(time), 1)) + rng.normal(0, 0.3, (len(time), n_stations))
    values[rng.random(values.shape) < 0.03] = np.nan
    return xr.DataArray(values, {"time": time}, ("time", "station"), name="tas")


def _left(record):
    frame = tidy(record)
    withheld = WholeYears.of(frame, 0).withhold(frame.matrix("tas"), None)
    return record.copy(data=np.asarray(withheld.visible))


@pytest.fixture(scope="module")
def monthly():
    return _record(pd.date_range("1980-07", periods=360, freq="MS"))


@pytest.mark.parametrize(
    ("freq", "steps", "calendar"),
    [
        ("MS", 100, "standard"),
        ("7D", 300, "standard"),
        ("D", 2000, "360_day"),
        ("D", 2000, "noleap"),
        ("h", 40_000, "standard"),
    ],
)
def test_whole_calendar_years_are_hidden_within_the_limits(freq, steps, calendar):
    record = _record(xr.date_range("2001-03-01", periods=steps, freq=freq, calendar=calendar), 5)
    record[: steps * 3 // 4, 0] = np.nan  # too short to spare a year
    left = _left(record)
    xr.testing.assert_equal(_left(record.chunk(time=steps // 7, station=2)), left)
    before, after = (own.notnull().groupby("time.year").mean() for own in (record, left))
    hidden = before != after
    assert hidden.any()
    assert (after.values[hidden] == 0).all()
    assert (before.values[hidden] >= 0.9).all()
    assert not hidden[[0, -1]].any()
    assert not hidden[:, 0].any()
    assert (hidden.sum("station") <= 2).all()
    assert (left.count("time") > 0.6 * record.count("time")).all()


def test_annual_scores_are_those_of_a_fit_by_hand(monthly):
    scores = monthly.tvd.cross_validate(**QUICK).isel(variable=0)
    left = _left(monthly)
    hidden, model = monthly.notnull() & left.isnull(), left.tvd.fit(**QUICK)
    days = hidden * monthly.time.dt.days_in_month

    def annual(values):
        means = (values * days).groupby("time.year").sum() / days.groupby("time.year").sum()
        return means.stack(pair=("year", "station")).dropna("pair")

    truth = annual(monthly)
    line = left.interpolate_na("time", use_coordinate=False)
    for filler, filled in {"xtvd": model.reconstruct(left).tas, "interpolation": line}.items():
        own, errors = scores.sel(filler=filler), annual(filled) - truth
        np.testing.assert_allclose(own.rmse_annual, np.sqrt((errors**2).mean()), rtol=1e-5)
        np.testing.assert_allclose(own.bias_annual, errors.mean(), rtol=1e-4)
        by_cell = np.sqrt(((filled - monthly).where(hidden) ** 2).mean())
        np.testing.assert_allclose(own.rmse.sel(kind="years"), by_cell, rtol=1e-5)
    members = annual(model.sample(left, 39).tas)
    low, high = members.quantile([0.05, 0.95], "member", method="weibull")
    inside = float(((low <= truth) & (truth <= high)).mean())
    np.testing.assert_allclose(scores.coverage_annual, [inside, np.nan, np.nan, np.nan])
    assert (scores.count_annual == truth.size).all()
    assert (scores["count"].sel(kind="years") == hidden.sum()).all()
    assert f"annual means (station-years: {truth.size})" in as_table(scores.expand_dims("variable"))


@pytest.mark.parametrize(
    "time",
    [
        pd.date_range("2001", periods=28, freq="MS"),
        pd.date_range("1901", periods=60, freq="YS"),
        pd.timedelta_range(0, periods=60, freq="30D"),
        np.arange(60),
    ],
    ids=["short", "yearly", "durations", "numbers"],
)
def test_a_record_without_room_for_years_has_a_count_of_zero(time):
    scores = _record(time).tvd.cross_validate(**QUICK)
    years = scores.sel(kind="years")
    assert not years["count"].any()
    assert not years.count_annual.any()
    assert years[["rmse", "rmse_annual", "coverage_annual"]].to_array("score").isnull().all()
    assert "years" not in as_table(scores)


def test_an_axis_that_cannot_be_divided_into_years_gives_a_notice():
    record = _record(pd.date_range(end="2262-03", periods=60, freq="MS", unit="ns"))
    with pytest.warns(XtvdWarning, match="No whole years are withheld"):
        assert WholeYears.of(tidy(record), 0) is None


@pytest.mark.parametrize("joint", [False, True])
def test_only_the_variables_with_room_lose_years(monthly, joint, tmp_path):
    ds = monthly[:96].to_dataset()
    ds["summers"] = (ds.tas + 1).where(ds.time.dt.month.isin([5, 6, 7, 8]))
    scores = ds.tvd.cross_validate(**QUICK, joint=joint, checkpoint=tmp_path / "fit")
    assert scores.count_annual.sel(filler="xtvd").values.tolist() == [8, 0]
    assert {path.name for path in tmp_path.iterdir()} == {"fit.validation", "fit.validation-years"}
