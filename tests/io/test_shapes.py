"""The tables that people keep themselves: their shapes, their marks, and what their titles say."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import InputError, XtvdWarning, open_stations

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error::xtvd.XtvdWarning")
TRUTH = pd.Series(np.arange(731) / 10, pd.date_range("2023-01-01", "2024-12-31"))
FRAME = pd.DataFrame({"year": TRUTH.index.year, "month": TRUTH.index.month, "day": TRUTH.index.day})
FRAME["x"] = TRUTH.values
ENGLISH = dict(enumerate(pd.date_range("2023", periods=12, freq="MS").strftime("%b"), 1))


def quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XtvdWarning)
        return open_stations(path, **options)


@pytest.mark.parametrize(
    ("rows", "columns", "titles", "padding"),
    [
        (["year", "month"], "day", str, ""),
        (["year", "month"], "day", "Dia {:02}".format, "-99.9"),
        (["year", "day"], "month", ENGLISH.get, "NA"),
    ],
)
def test_days_in_columns(put, rows, columns, titles, padding):
    table = FRAME.pivot(index=rows, columns=columns, values="x").rename(columns=titles)
    ds = open_stations(put("tas.csv", table.to_csv(na_rep=padding)))
    assert_array_equal(ds.time, TRUTH.index)
    assert_array_equal(ds.tas[:, 0], TRUTH)


@pytest.mark.parametrize(
    "titles", [ENGLISH.values(), "JFMAMJJASOND", map(str, range(1, 13))], ids=["Jan", "J", "1"]
)
def test_months_in_columns(put, titles):
    months = ",".join(map(str, range(12)))
    text = f"station,Year,{','.join(titles)},Annual\nA,2020,{months},66\nB,2021,{months},66\n"
    with pytest.warns(XtvdWarning, match="left out Annual"):
        ds = open_stations(put("a.csv", text), variables="pr")
    assert_array_equal(ds.time, pd.date_range("2020", periods=24, freq="MS"))
    assert_array_equal(ds.pr.sel(station="B"), [NAN] * 12 + list(range(12)))


def test_hours_in_columns_and_stations_with_numbers(put):
    row = "2020-01-01," + ",".join(str(k / 2) for k in range(24))
    ds = open_stations(put("tas.csv", f"date,{','.join(f'H{k}' for k in range(1, 25))}\n{row}"))
    assert_array_equal(ds.time, pd.date_range("2020-01-01 01:00", periods=24, freq="h"))
    ds = open_stations(put("tas.csv", f"date,{','.join(map(str, range(1, 25)))}\n{row}"))
    assert ds.tas.shape == (1, 24)


def test_doubtful_shapes_are_refused(put):
    days = ",".join(map(str, range(1, 32)))
    with pytest.raises(InputError, match="line 2: expected no value on a day"):
        open_stations(put("a.csv", f"year,month,{days}\n2023,2,{days}\n"))
    water_year = ",".join(np.roll(list(ENGLISH.values()), 3))
    with pytest.raises(InputError, match="start in oct"):
        open_stations(put("a.csv", f"year,{water_year}\n2023{',1' * 12}\n"))


def test_traces_and_limits(put):
    text = "date,rain (mm),gust (km/h)\n2020-01-01,T,<31\n2020-01-02,<0.1,<31\n2020-01-03,2,40\n"
    with pytest.warns(XtvdWarning, match="censored values, such as <31 in gust"):
        ds = open_stations(put("a.csv", text))
    assert_array_equal([ds.rain[:, 0], ds.gust[:, 0]], [[0, 0, 2], [NAN, NAN, 40]])
    wide = "date,Oslo,Bergen\n2020-01-01,Tr,1\n2020-01-02,3,0\n"
    with pytest.warns(XtvdWarning, match="Tr in Oslo was taken for a trace"):
        assert open_stations(put("a.csv", wide))["values"][0, 0] == 0
    with pytest.raises(InputError, match="found 'Tr'"):
        open_stations(put("tas.csv", wide))


@pytest.mark.parametrize(
    ("clocks", "minutes", "notice"),
    [
        ("9 9.5 10", [540, 570, 600], None),
        ("9.00 9.17 9.33 9.50", [540, 550, 560, 570], None),
        ("9 9.25 9.5 9.75", [540, 555, 570, 585], None),
        ("9.00 9.30 10.00", [540, 570, 600], "hours and minutes"),
        ("0.375 0.3958333 0.4166667", [540, 570, 600], "parts of a day"),
    ],
)
def test_hours_with_fractions(put, clocks, minutes, notice):
    path = put("a.csv", "date,hour,tas\n" + "".join(f"2020-01-01,{c},1\n" for c in clocks.split()))
    with pytest.warns(XtvdWarning, match=notice) if notice else warnings.catch_warnings():
        ds = open_stations(path)
    assert_array_equal(ds.time.dt.hour * 60 + ds.time.dt.minute, minutes)


def test_a_year_may_end_at_midnight_of_one_day_more(put):
    ds = open_stations(put("a.csv", "year,doy,hour,tas\n2021,365,23.5,1\n2021,366,0,2\n"))
    assert ds.time.values[-1] == np.datetime64("2022-01-01")
    with pytest.raises(InputError, match="a day of that year"):
        open_stations(put("a.csv", "year,doy,tas\n2021,365,1\n2021,366,2\n"))


@pytest.mark.parametrize(
    ("titles", "kind", "is_sure"),
    [
        ("Oslo,Bergen,Bodø", "stations", True),
        ("Snow Hill,Wind River,Oslo", "stations", True),
        ("temp_oslo,temp_bergen,temp_bodo", "stations", False),
        ("TG,Oslo,Bergen", "stations", False),
        ("tmax,tmin,prcp", "variables", True),
        ("temp_2m,temp_10m,temp_50m", "variables", True),
        ("a (mm),b (degC),c (hPa)", "variables", True),
        ("TA,NEE,LE", "variables", False),
    ],
)
def test_stations_or_variables(put, titles, kind, is_sure):
    path = put("a.csv", f"date,{titles}\n2020-01-01,1.5,2.5,3.5\n")
    notice = pytest.warns(XtvdWarning, match=f"taken for {kind}.*set columns=")
    with warnings.catch_warnings() if is_sure else notice:
        assert open_stations(path).sizes["station"] == (3 if kind == "stations" else 1)
    assert len(open_stations(path, columns="variables")) == 3
    if "(" not in titles:
        assert open_stations(path, columns="stations").sizes["station"] == 3


def test_columns_of_unlike_levels_get_a_notice(put):
    rows = "".join(f"2020-01-0{day},{day}.5,100{day}.5\n" for day in range(1, 6))
    with pytest.warns(XtvdWarning, match="taken for stations"):
        open_stations(put("a.csv", "date,Lampo,Paine\n" + rows))
    with pytest.raises(InputError, match="`columns` must be"):
        open_stations(put("a.csv", "date,A,B\n" + rows), columns="rows")


def test_flags_and_times_of_extremes_are_not_measurements(put):
    text = (
        "site,date,TX,QTX,HTX,FF,QFF,time of max gust\n"
        "A,2020-01-01,5.5,1,1420,3,1013,930\nA,2020-01-02,6.5,9,1305,4,1009,2350\n"
    )
    with pytest.warns(XtvdWarning, match="QTX, taken for quality|HTX, time of max gust, taken"):
        ds = open_stations(put("a.csv", text))
    filled = [name for name in ds if f"{name}_coverage" in ds.tvd.gaps()]
    assert filled == ["TX", "FF", "QFF"]
    assert_array_equal(ds.HTX[:, 0], [1420, 1305])
    with pytest.warns(XtvdWarning, match="left out Oslo_qc"):
        ds = open_stations(put("a.csv", "date,Oslo,Oslo_qc,Bergen\n2020-01-01,1.5,0,2.5\n"))
    assert ds.station.values.tolist() == ["Oslo", "Bergen"]


@pytest.mark.parametrize(
    ("file", "title", "expected"),
    [
        ("a.csv", "DTR (°F)", 10),
        ("a.csv", "Temperature departure (°F)", 10),
        ("a.csv", "Dew point (°F)", -70 / 9),
        ("tas_anomaly.csv", "Oslo (°F)", 10),
    ],
)
def test_a_difference_in_fahrenheit_takes_no_offset(put, file, title, expected):
    ds = quietly(put(file, f"date,{title}\n2020-01-01,18\n"))
    assert_allclose(ds.to_dataarray().item(), expected)


@pytest.mark.parametrize(
    ("row", "elevation"),
    [('46.5,8.5,"2,100"', 2100), ('"46,5","8,5",2.100', 2100), ("46.5,8.5,2.100", 2.1)],
)
def test_a_list_of_stations_as_people_write_it(put, row, elevation):
    places = put("places.csv", f'id,"station\nname",lat,lon,elevation\nA,"On\nthe pass",{row}\n')
    ds = open_stations(put("a.csv", "date,A\n2020-01-01,1\n"), stations=places)
    assert (ds.elevation.item(), ds["name"].item()) == (elevation, "On the pass")
