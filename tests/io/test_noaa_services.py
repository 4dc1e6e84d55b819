"""NCEI's data service and orders, GSOD's extracts, and GHCN's flags and multi-day totals."""

import warnings

import numpy as np
import pytest
import station_files as files
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import XtvdWarning, open_stations

NAN = np.nan
ID = "USC00011084"


def service(station=ID, **columns):
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    lines = [[station, f"2021-02-{day:02}", *values] for day, values in rows]
    return "".join(map(files.quoted, [["STATION", "DATE", *columns], *lines]))


def in_silence(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", XtvdWarning)
        return open_stations(path, **options)


@pytest.mark.parametrize(
    ("tmax", "prcp", "wind", "notice"),
    [
        (["  100", "  -50"], ["  254", "    0"], ["   45", ""], None),
        (["100", "-50"], ["254", "0"], ["45", ""], "tenths"),
        (["10.0", "-5.1"], ["25.4", "0.0"], ["4.5", ""], "Celsius, millimetres"),
        (["50", "23"], ["1.00", "0.01"], ["10.07", ""], "Fahrenheit"),
    ],
)
def test_the_service_in_each_of_its_units(put, tmax, prcp, wind, notice):
    path = put("a.csv", service(TMAX=tmax, PRCP=prcp, AWND=wind, PRCP_ATTRIBUTES=[",,7"] * 2))
    if notice:
        with pytest.warns(XtvdWarning, match=notice):
            ds = open_stations(path)
    else:
        ds = in_silence(path)
    assert_allclose([ds.tasmax[0, 0], ds.pr[0, 0], ds.sfcWind[0, 0]], [10, 25.4, 4.5], atol=0.01)
    assert (ds.tasmax.units, ds.pr.units) == ("degC", "mm")


@pytest.mark.parametrize("tmax", [["86", "68"], ["86.5", "68.0"]])
def test_temperatures_that_do_not_show_their_units_are_as_written(put, tmax):
    with pytest.warns(XtvdWarning, match="does not show whether its units"):
        ds = open_stations(put("a.csv", service(TMAX=tmax)))
    assert ds.tasmax[1, 0] == 68
    assert "units" not in ds.tasmax.attrs


def test_the_units_are_told_from_columns_that_are_not_read(put):
    path = put("a.csv", service(TMAX=["50"], PRCP=["0.25"]))
    with pytest.warns(XtvdWarning, match="Fahrenheit"):
        assert open_stations(path, variables="tasmax").tasmax.item() == 10


def test_an_old_order_with_flag_columns(put):
    flags = "Measurement Flag,Quality Flag,Source Flag,Time of Observation"
    text = f"STATION,STATION_NAME,LATITUDE,LONGITUDE,DATE,PRCP,{flags},TMAX,{flags}\n"
    text += f"GHCND:{ID},A US,31.1,-87.1,20110301,0,P, ,0,9999,200, , ,0,0700\n"
    text += f"GHCND:{ID},A US,unknown,unknown,20110302,13, , ,0,0700,560, ,X,0,0700\n"
    text += f"GHCND:{ID},A US,unknown,unknown,20110303,0,T, ,0,0700,9999, , , ,9999\n"
    with pytest.warns(XtvdWarning, match="tenths"):
        ds = open_stations(put("a.csv", text))
    assert_array_equal([ds.pr[:, 0], ds.tasmax[:, 0]], [[NAN, 1.3, 0], [20, NAN, NAN]])
    assert ds.lat.item() == 31.1


def presumed_zero_layouts():
    days = [(25, " "), (0, "P"), (0, "T"), *[(-9999, " ")] * 28]
    long = "".join(f"{ID},2021020{i},PRCP,{v},{m},,0,\n" for i, (v, m) in enumerate(days[:3], 1))
    titles = [f"{kind}{day}" for day in range(1, 32) for kind in ("VALUE", "MFLAG", "QFLAG")]
    cells = [cell for value, flag in days for cell in (value, flag, " ")]
    return {
        "dly": f"{ID}202102PRCP" + "".join(f"{v:5}{m} 0" for v, m in days),
        "by year": long,
        "reordered": "q_flag,date,id,element,m_flag,value\n"
        + "".join(f",2021020{i},{ID},PRCP,{m},{v}\n" for i, (v, m) in enumerate(days[:3], 1)),
        "rnoaa": files.quoted(["id", "year", "month", "element", *titles])
        + files.quoted([ID, 2021, 2, "PRCP", *cells]),
        "wide": service(PRCP=["   25", "    0", "    0"], PRCP_ATTRIBUTES=[",,0", "P,,0", "T,,0"]),
    }


@pytest.mark.parametrize("layout", presumed_zero_layouts())
def test_missing_presumed_zero_is_a_gap_and_a_trace_is_not(put, layout):
    ds = open_stations(put("a", presumed_zero_layouts()[layout]))
    assert_array_equal(ds.pr[:3, 0], [2.5, NAN, 0])


@pytest.mark.parametrize("layout", ["dly", "by year", "wide"])
def test_multi_day_totals_come_with_their_daily_variable(put, layout, monkeypatch):
    monkeypatch.setattr("xtvd._io.readers.ghcn._SLAB_BYTES", 10)
    values = {"PRCP": 5, "MDPR": 123, "TMAX": 10, "DAPR": 3, "MDSF": 40}
    text = {
        "dly": "".join(files.dly_row(code, [value]) for code, value in values.items()),
        "by year": "".join(f"{ID},20210201,{code},{v},,,0,\n" for code, v in values.items()),
        "wide": service(**{code: [f"{value:5}"] for code, value in values.items()}),
    }
    path = put("a", text[layout])
    assert set(open_stations(path)) == {"pr", "tasmax", "mdpr", "dapr"}
    assert set(open_stations(path, variables="tasmax")) == {"tasmax"}
    assert open_stations(path, variables="mdsf").mdsf[0, 0] == 40
    ds = open_stations(path, variables="pr")
    assert (ds.mdpr[0, 0], ds.dapr[0, 0], ds.mdpr.units) == (12.3, 3, "mm")


def test_gsod_with_few_columns(put):
    text = service("01001099999", MAX=["  50.0", "  41.0"], WDSP=[" 10.0", "999.9"])
    ds = in_silence(put("a.csv", text))
    assert_allclose([ds.tasmax[:, 0], ds.sfcWind[:, 0]], [[10, 5], [5.144, NAN]], atol=1e-3)
    with pytest.warns(XtvdWarning, match="units were taken to be GSOD's"):
        ds = open_stations(put("a.csv", "STATION,DATE,PRCP\n1001099999,2021-02-01,0.5\n"))
    assert (ds.station.item(), ds.pr.item()) == ("01001099999", 12.7)


@pytest.mark.parametrize("station", ["Oslo", "10010", "12345678901"])
def test_a_table_of_ones_own_is_not_gsod(put, station):
    ds = open_stations(put("a.csv", service(station, TEMP=["5.0"])))
    assert ds.to_dataarray().item() == 5


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_gsod_text_with_separators(put, separator):
    header = "STN---,WBAN , YEARMODA,   TEMP,  ,   DEWP,  ,  SLP  ,  ,  STP  ,  , VISIB,  ,  WDSP,"
    header += "  , MXSPD,  GUST,   MAX  ,  MIN  ,PRCP  ,SNDP , FRSHTT,\n"
    rows = [files.op_row("20200101"), files.op_row("20200102", prcp=" 0.00I")]
    text = "A title\n" + header + "".join(", ".join(row.split()) + ",\n" for row in rows)
    xr.testing.assert_identical(
        open_stations(put("a", text.replace(",", separator))),
        open_stations(put("b", files.OP_HEADER + "".join(rows))),
    )
