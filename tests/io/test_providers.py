"""GSOD, GHCN-Daily and ECA&D, against values worked out from their format descriptions."""

import gzip

import numpy as np
import pytest
import station_files as files
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import InputError, XtvdWarning, open_stations

NAN = np.nan


def series(ds, name):
    return ds[name].values[:, 0]


def days(ds):
    return ds.time.dt.strftime("%Y-%m-%d").values.tolist()


def test_op_units_codes_and_flags(put):
    rows = files.op_row("20200101"), files.op_row("20200103", -40, prcp=" 0.00I", high="9999.9 ")
    ds = open_stations(put("a", files.OP_HEADER + "".join(rows)))
    assert ds.station.values.tolist() == ["00703499999"]
    assert days(ds) == ["2020-01-01", "2020-01-03"]
    expected = {
        "tas": [10, -40],
        "tasmax": [20, NAN],
        "tasmin": [NAN, NAN],
        "pr": [12.7, NAN],
        "snd": [50.8, 50.8],
        "ps": [999, 999],
        "sfcWind": [5.14444, 5.14444],
        "gust": [NAN, NAN],
        "visibility": [16.09344, 16.09344],
    }
    for name, values in expected.items():
        assert_allclose(series(ds, name), values, rtol=1e-5, err_msg=name)
    assert (ds.tas.units, ds.tas.standard_name, ds.tas.dims) == (
        "degC",
        "air_temperature",
        ("time", "station"),
    )


def test_op_that_lost_its_alignment(put):
    text = files.op_file()
    assert open_stations(put("a", text.replace("  ", " "))).equals(open_stations(put("b", text)))


def test_gsod_csv_restores_the_thousands_of_pressure(put):
    pressures = [("015.4", "24"), ("999.9", " 0"), ("999.9", "24"), ("650.0", "24"), ("000.0", "8")]
    rows = (files.gsod_row(f"2024-01-0{i + 1}", stp=stp) for i, stp in enumerate(pressures))
    ds = open_stations(put("a.csv", files.gsod_csv(*rows)))
    assert_array_equal(series(ds, "ps"), [1015.4, NAN, 999.9, 650, 1000])
    assert (ds.name.item(), ds.lat.item(), ds.elevation.item()) == ("JAN MAYEN, NO", 70.9, 9)


def test_gsod_csv_and_op_are_one_station(put):
    csv = files.gsod_csv(files.gsod_row("2024-01-01", station="703499999"))
    ds = open_stations([put("a.csv", csv), put("b.op", files.op_file())])
    assert dict(ds.sizes) == {"time": 6, "station": 1}


@pytest.mark.parametrize("as_text", [False, True])
def test_station_history_gives_positions_but_not_null_island(put, as_text):
    rows = [
        ["007034", "99999", "SOMEWHERE", "", "", "", "-33.965", "+018.602", "+0046.0", "1", "2"],
        ["007035", "99999", "NOWHERE", "", "", "", "+00.000", "+000.000", "+7035.0", "1", "2"],
    ]
    titles = "USAF,WBAN,STATION NAME,CTRY,STATE,ICAO,LAT,LON,ELEV(M),BEGIN,END"
    history = "".join(map(files.quoted, [titles.split(","), *rows]))
    if as_text:
        history = "Station history\n\nUSAF   WBAN  STATION NAME                  CTRY ST\n\n"
        history += "".join(
            f"{r[0]} {r[1]} {r[2]:43} {r[6]} {r[7]} {r[8]} 20110309 20130730\n" for r in rows
        )
    paths = [put(f"{n}.op", files.op_file(n)) for n in ("007034", "007035")]
    with pytest.warns(XtvdWarning, match="no position for 1 of 2 stations, such as 00703599999"):
        ds = open_stations([*paths, put("history", history)])
    assert_array_equal([ds.lat, ds.lon, ds.elevation], [[-33.965, NAN], [18.602, NAN], [46, NAN]])
    assert ds.name.values.tolist() == ["SOMEWHERE", "NOWHERE"]


def test_files_read_together_are_named_apart(put):
    paths = [put(f"{i}.op", files.op_file(f"00000{i}")) for i in range(4)]
    put("2.op", files.op_file("000002").replace("  53.0", "  5?.0"))
    with pytest.raises(InputError, match=r"2\.op, line 4: expected a number .* TEMP"):
        open_stations(paths)
    put("2.op", files.op_file("000000", temp=60))
    with pytest.raises(InputError, match=r"00000099999 .* 2020-01-01.*0\.op and .*2\.op"):
        open_stations(paths)


def test_dly_tenths_snow_short_months_and_failed_checks(put):
    text = files.dly_row("TMAX", [-15, 220, 999], failed=[2]) + files.dly_row("SNOW", [25])
    path = put("a", text + files.dly_row("PRCP", [25]) + files.dly_row("WT03", [1]))
    ds = open_stations(path)
    assert list(ds) == ["tasmax", "snowfall", "pr"]
    assert days(ds)[-1] == "2021-02-28"
    assert_array_equal(series(ds, "tasmax")[:4], [-1.5, 22, NAN, NAN])
    assert (series(ds, "snowfall")[0], series(ds, "pr")[0]) == (25, 2.5)
    assert series(open_stations(path, variables="wt03"), "wt03")[0] == 1


def test_dly_survives_lost_trailing_blanks_but_not_a_value_on_30_february(put):
    row = files.dly_row("TMAX", [10])
    assert series(open_stations(put("a", row.rstrip() + "\r\n")), "tasmax")[0] == 1
    with pytest.raises(InputError, match="line 2: day 29"):
        open_stations(put("b", row + files.dly_row("TMIN", [1] * 30)))


def test_dly_as_r_writes_it(put):
    titles = [
        f"{kind}{day}" for day in range(1, 32) for kind in ("VALUE", "MFLAG", "QFLAG", "SFLAG")
    ]
    text = files.quoted(["id", "year", "month", "element", *titles])
    text += '"AGE00147704",1909,11,"TMAX",150," "," ","E",90," ","I","E"' + ',NA," "," "," "' * 29
    text += '\n"NA",NA,NA,"NA"' + ',NA,"NA","NA","NA"' * 31
    assert_array_equal(series(open_stations(put("a.dly", text)), "tasmax")[:3], [15, NAN, NAN])


@pytest.mark.parametrize(
    "header", ["", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"]
)
def test_ghcn_by_year(put, header, monkeypatch):
    monkeypatch.setattr("xtvd._io.readers.ghcn._SLAB_BYTES", 40)
    text = header + (
        "GM000004204,18720101,TMAX,15,,,E,\nUSC00011084,18720101,SNWD,130,,,E,0700\n"
        "GM000004204,18720102,TMAX,600,,X,E,\nGM000004204,18720103,TMAX,-55,,,E,\n"
    )
    path = put("1872.csv.gz", gzip.compress(text.encode()))
    listed = files.ghcn_list_row("GM000004204", 51.9506, -7.5914, -999.9, "MUENSTER")
    listed += files.ghcn_list_row("USC00011084", 31.0581, -87.055, 25.9, "BREWTON 3 SSE")
    ds = open_stations(path, stations=put("list.txt", listed))
    assert_array_equal(ds.tasmax, [[1.5, NAN], [NAN, NAN], [-5.5, NAN]])
    assert ds.snd.values[0, 1] == 130
    assert_array_equal([ds.lon, ds.elevation], [[-7.5914, -87.055], [NAN, 25.9]])
    assert ds.name.values.tolist() == ["MUENSTER", "BREWTON 3 SSE"]
    assert open_stations(path, variables=["snd"]).station.values.tolist() == ["USC00011084"]
    with pytest.raises(InputError, match=f"line {5 + bool(header)}: found 3 fields"):
        open_stations(put("cut", text + "GM000004204,18720104,TM"))


def wide(titles, *rows):
    return "".join(map(files.quoted, [titles.split(), *rows]))


def test_ghcn_wide(put):
    text = wide(
        "STATION DATE NAME SNOW TMAX TMAX_ATTRIBUTES",
        ["USW00094728", "1869-01-01", "NY, US", "  229", "  -17", ",,Z"],
        ["USW00094728", "1869-01-02", "NY, US", "", "  500", "H,I,Z"],
    )
    ds = open_stations(put("a.csv", text))
    assert_array_equal([series(ds, "tasmax"), series(ds, "snowfall")], [[-1.7, NAN], [229, NAN]])


def test_an_order_in_unstated_units_is_not_divided_by_ten(put):
    text = wide("STATION NAME DATE TMAX", ["USW00094728", "NY, US", "2020-01-01", "41"])
    with pytest.warns(XtvdWarning, match="does not say whether its units are metric"):
        ds = open_stations(put("a.csv", text))
    assert ds.tasmax.item() == 41
    assert "units" not in ds.tasmax.attrs


@pytest.mark.parametrize(
    ("titles", "date", "message"),
    [
        ("TAVG TAVG_ATTRIBUTES", "1869-01", "monthly summary"),
        ("TAVG EMXT", "1869-01-01", "monthly summary"),
        ("TAVG TAVG_ATTRIBUTES", "1869", "yearly summary"),
        ("REPORT_TYPE TMP", "1999-01-01T00:00:00", "hourly reports"),
    ],
)
def test_other_noaa_products_are_never_read_as_daily(put, titles, date, message):
    with pytest.raises(InputError, match=message):
        open_stations(put("a.csv", wide(f"STATION DATE {titles}", ["USW00094728", date, 1, 2])))


@pytest.mark.parametrize("remarks", [0, 5000])
def test_ecad_preamble_and_quality_codes(put, remarks):
    rows = [(19010101, -49, 0), (19010102, 700, 1), (19010103, -9999, 9)]
    ds = open_stations(put("a", files.ecad_file(rows, remarks=remarks)))
    assert ds.station.item() == "162"
    assert_array_equal(series(ds, "tas"), [-4.9, NAN, NAN])


def test_ecad_elements_and_signed_positions(put):
    paths = [
        put("RR", files.ecad_file([(20000101, 25, 0)], "RR", "0.1 mm")),
        put("SD", files.ecad_file([(20000101, 25, 0)], "SD", "1 cm")),
        put("list", files.ecad_list((162, "DE BILT, KNMI", "-52:06:36", "-000:30:00", 1))),
    ]
    ds = open_stations(paths)
    assert (ds.pr.item(), ds.snd.item(), ds.name.item()) == (2.5, 250, "DE BILT, KNMI")
    assert_allclose([ds.lat.item(), ds.lon.item()], [-52.11, -0.5])


def test_ecad_series_without_a_station_column(put):
    text = files.ECAD_TITLE + "This is the blended series of station OSLO, NORWAY (STAID: 193)\n"
    ds = open_stations(
        put("a", text + " SOUID,    DATE,   TX, Q_TX\n   521,20000101,   31,    0\n")
    )
    assert (ds.station.item(), ds.name.item(), ds.tasmax.item()) == ("193", "OSLO", 3.1)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (files.op_file(), 6),
        (files.gsod_csv(files.gsod_row("2024-01-01"), files.gsod_row("2024-01-02")), 3),
        (files.dly_row("TMAX", [1]) + files.dly_row("TMIN", [1]), 2),
        (files.ecad_file([(20000101, 1, 0), (20000102, 123, 0)]), 9),
    ],
    ids=["op", "csv", "dly", "ecad"],
)
@pytest.mark.parametrize("cut", [5, 9, 20])
def test_a_truncated_file_is_named_with_its_line(put, text, line, cut):
    with pytest.raises(InputError, match=f"short.txt, line {line}:"):
        open_stations(put("short.txt", text[:-cut]))


def ecad_series(about):
    table = "STAID, SOUID,    DATE,   TX, Q_TX\n     7,     9,20000101,   31,    0\n"
    return f"{files.ECAD_TITLE}This is the {about} (STAID: 7)\n{table}"


ECAD_SOURCES = (
    f"{files.ECAD_TITLE}STAID, SOUID,SOUNAME,CN,LAT,LON,HGHT,ELEI,START,STOP,PARID,PARNAME\n"
    "    7,     8,NEW SITE,NO,+61:00:00,+010:00:00,2,TX1,19900101,20201231,1,A\n"
    "    7,     9,OLD SITE,NO,+60:00:00,+010:00:00,1,TX1,19500101,19891231,1,A\n"
    "    9,     7,ELSEWHERE,NO,+70:00:00,+010:00:00,3,TX1,19500101,20201231,1,A\n"
)


@pytest.mark.parametrize(
    ("about", "lists", "label", "lat"),
    [
        ("blended series of station A, NORWAY", ["sources"], "7", 61),
        ("blended series of station A, NORWAY", ["stations", "sources"], "7", 62),
        ("series (SOUID: 9) of NORWAY, A", ["sources", "stations"], "9", 60),
        ("series (SOUID: 9) of NORWAY, A", ["stations"], "9", 62),
    ],
)
def test_ecad_stations_and_sources_are_numbered_apart(put, about, lists, label, lat):
    stations = [(7, "A", "+62:00:00", "+010:00:00", 1), (9, "B", "+70:00:00", "+010:00:00", 3)]
    texts = {"sources": ECAD_SOURCES, "stations": files.ecad_list(*stations)}
    path, paths = put("a", ecad_series(about)), [put(name, texts[name]) for name in lists]
    for ds in (open_stations([path, *paths]), open_stations(path, stations=paths)):
        assert (ds.station.item(), ds.lat.item(), list(ds)) == (label, lat, ["tasmax"])


def test_ecad_station_and_source_of_one_number_are_not_joined(put):
    kinds = ["blended series of station A, NORWAY", "series (SOUID: 7) of NORWAY, B"]
    with pytest.raises(InputError, match="would have one label"):
        open_stations([put(str(i), ecad_series(kind)) for i, kind in enumerate(kinds)])


@pytest.mark.parametrize(
    "place",
    [
        "A, B, NORWAY",
        "UNITED KINGDOM, A, B",
        "MOLDOVA, REPUBLIC OF, A, B",
        "A, B, MOLDOVA, REPUBLIC OF",
    ],
)
def test_ecad_name_before_or_after_the_country(put, place):
    ds = open_stations(put("a", ecad_series(f"blended series of station {place}")))
    assert ds.name.item() == "A, B"
