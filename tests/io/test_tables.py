"""Plain tables, as people and spreadsheets save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import InputError, XtvdWarning, open_stations

NAN = np.nan
WIDE = "date,007,Zürich\n2020-01-12,1.5,-2.25\n2020-01-13,,999.0\n"
LONG = "station,date,tas\n007,2020-01-12,1.5\nZürich,2020-01-12,-2.25\nZürich,2020-01-13,999.0\n"

SPELLINGS = {
    "as is": lambda t: t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "latin-1": lambda t: t.encode("latin-1"),
    "macos accents": lambda t: t.replace("ü", "u\u0308"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "decimal comma": lambda t: t.replace(",", ";").replace(".", ","),
    "pipes": lambda t: t.replace(",", " | "),
    "spaces": lambda t: t.replace(",,", ",NA,").replace(",", "   "),
    "quoted": lambda t: '"' + t.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted and spaced": lambda t: '"' + t.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "title": lambda t: "Report, by me\nDate:,2024-05-01,\n\n" + t,
    "sep line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "blank rows": lambda t: t.replace("\n", "\n\n,,\n  \n"),
    "comments": lambda t: "# made by a logger\n" + t + "# the end\n",
    "trailing separator": lambda t: t.replace("\n", ",\n"),
    "joined": lambda t: t + t,
    "total": lambda t: t + "Total,,3\n",
    "minus sign": lambda t: t.replace("-2.25", "−2.25"),
    "exponent": lambda t: t.replace("-2.25", "-2.25E+00"),
    "marker": lambda t: t.replace(",,", ",#N/A,"),
}


@pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_spellings_of_one_table(put, text, spelling):
    ds = open_stations(put("tas.csv", SPELLINGS[spelling](text)))
    assert ds.station.values.tolist() == ["007", "Zürich"]
    assert_array_equal(ds.time, pd.date_range("2020-01-12", periods=2))
    assert_array_equal(ds.tas, [[1.5, -2.25], [NAN, 999]])


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Нижний Новгород"), ("cp932", "東京とうきょう")]
)
def test_a_guessed_encoding_is_announced(put, encoding, name):
    with pytest.warns(XtvdWarning, match=encoding):
        ds = open_stations(put("a.csv", WIDE.replace("Zürich", name).encode(encoding)))
    assert ds.station.values[1] == name


@pytest.mark.parametrize("digits", ["%.1f", "%.3f", "%.12f", "%.17g", "%e"])
def test_numbers_match_python_bit_for_bit(put, digits):
    rng = np.random.default_rng(0)
    texts = np.char.mod(digits, rng.normal(size=(200, 3)) * 10.0 ** rng.integers(-2, 4, (200, 3)))
    table = pd.DataFrame(texts, pd.date_range("2000", periods=200), list("ABC"))
    expected = [[float(text) for text in row] for row in texts]
    assert_array_equal(open_stations(put("a.csv", table.to_csv()))["values"], expected)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ('"1,234",2.5', [1234, 2.5]),
        ('"1,234","2,5"', [1.234, 2.5]),
        ('1.234,"2,5"', [1234, 2.5]),
        ('"1.013,2","1 013,2"', [1013.2, 1013.2]),
        ("(2.5),2.5-", [-2.5, -2.5]),
    ],
)
def test_thousands_are_told_by_the_other_cells(put, cells, expected):
    ds = open_stations(put("a.csv", f"date,A,B\n2020-01-01,{cells}\n"))
    assert_array_equal(ds["values"], [expected])


@pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")
@pytest.mark.parametrize(
    ("titles", "cells", "expected"),
    [
        ("date", "31/01/2024", "2024-01-31"),
        ("date", "1/31/2024 1:30 PM", "2024-01-31 13:30"),
        ("Datum", "31.01.24", "2024-01-31"),
        ("date", '"Wed, Jan 31st, 2024"', "2024-01-31"),
        ("fecha", "31 de enero de 2024", "2024-01-31"),
        ("when", "31-Jan-24", "2024-01-31"),
        ("", "2024年1月31日", "2024-01-31"),
        ("date", "20240131", "2024-01-31"),
        ("MESS_DATUM", "2024013113", "2024-01-31 13:00"),
        ("date", "45322.5", "2024-01-31 12:00"),
        ("time", "2024-01-31T01:30:00+02:00", "2024-01-30 23:30"),
        ("time", "2024-07-31T00:00:00+02:00", "2024-07-31"),
        ("time", "2024-01-31 24:00", "2024-02-01"),
        ("month", "2024-02", "2024-02-01"),
        ("date", "1500-01-31", "1500-01-31"),
        ("year", "2024", "2024-01-01"),
        ("year,month,day,hour", "2024,1,31,13", "2024-01-31 13:00"),
        ("year,doy", "2024,60", "2024-02-29"),
        ("Data,Hora UTC", "2024/01/31,0100 UTC", "2024-01-31 01:00"),
        ("date,time", "2024-01-31,13:10", "2024-01-31 13:10"),
    ],
)
def test_dates(put, titles, cells, expected):
    ds = open_stations(put("a.csv", f"{titles},A,B\n{cells},1,2\n"))
    assert ds.time.values[0] == np.datetime64(expected)
    assert ds.station.values.tolist() == ["A", "B"]


def test_ambiguous_dates_need_the_option(put):
    path = put("a.csv", "date,A\n01/01/2024,1\n02/01/2024,2\n")
    with pytest.raises(InputError, match=r"line 3: the date '02/01/2024' is ambiguous.*dayfirst"):
        open_stations(path)
    assert open_stations(path, dayfirst=True).time.values[1] == np.datetime64("2024-01-02")
    assert open_stations(path, dayfirst=False).time.values[1] == np.datetime64("2024-02-01")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A,B\n2020-01-01,1,2\n\n2020-01-02,1\n", "line 4: found 2 fields"),
        ("date,A,B\n2020-01-01,1,5,2\n", "line 2: found 4 fields.*decimal comma"),
        ("date,A\n2020-01-01,1\n2020-01-02,about 2\n", "line 3: .*for A, found 'about 2'"),
        ("date,A\n2020-01-01,1\n2020-01-02,inf\n", "line 3"),
        ("date,A\n2021-02-28,1\n2021-02-29,2\n", "line 3: expected a date that exists"),
        ("date,A\n2021-02-27,1\n2021-02-28,1\n2021-03,2\n", "line 4: expected a date spelled"),
        ("date,A\n13/01/2021,1\n14/01/2021,1\n01/15/2021,2\n", "line 4"),
        ('date,A\n2020-01-01,"1\n2020-01-02,2\n', "line 2: a quote is never closed"),
        ('date,A\n2020-01-01,"1,234"\n', "decimals or thousands"),
        ("station,date,tas\nA,2020-01-01,1 degC\n", "line 2: expected a number"),
        ("station,date,tas\n,2020-01-01,1\n", "line 2: expected a station"),
        ("date,A,A\n2020-01-01,1,2\n", "2 columns called 'A'"),
        ("date,A (mm),B (cm)\n2020-01-01,1,2\n", "different units"),
        ("2020-01-01,1,2\n2020-01-02,1,2\n", "header row"),
        ("date,A\n20-01-13,1\n20-01-14,2\n", "year may come first or last"),
        ("date,A\n", "no rows"),
        ("", "is empty"),
        ("<!DOCTYPE html><p>Not found", "failed download"),
        ("station,lat,lon\nA,1,2\n", "only a list of stations"),
    ],
)
def test_faults_are_named(put, text, message):
    with pytest.raises(InputError, match=message):
        open_stations(put("a.csv", text))


def test_codes_far_from_the_data_are_gaps_and_pressures_are_not(put):
    text = "station,date,tas,ps\nA,2020-01-01,-9999,999.0\nA,2020-01-02,-30,999.9\n"
    with pytest.warns(XtvdWarning, match="-9999 in tas"):
        ds = open_stations(put("a.csv", text))
    assert_array_equal([ds.tas[:, 0], ds.ps[:, 0]], [[NAN, -30], [999, 999.9]])


def test_long_table_with_positions_units_and_text(put):
    text = (
        "ID,Name,Latitude,Longitude,Elevation (ft),Date,Max Temp (°F),Rain,Country,Sky\n"
        ",,,,,,,in,,\n"
        'A,"Here, too",1.5,2°30′W,100,2020-01-01,50,1,NO,clear\n'
        'A,"Here, too",1.5,2°30′W,100,2020-01-02,32,,NO,"a ""grey""\nday"\n'
    )
    ds = open_stations(put("a.csv", text))
    assert_allclose([ds.max_temp[:, 0], ds.Rain[:, 0]], [[10, 0], [25.4, NAN]], atol=1e-12)
    assert (ds.max_temp.units, ds.Rain.units) == ("degC", "mm")
    assert (ds.name.item(), ds.lon.item(), ds.elevation.item()) == ("Here, too", -2.5, 30.48)
    assert ds.Country.dims == ("station",)
    assert ds.Sky.values[:, 0].tolist() == ["clear", 'a "grey"\nday']


def test_one_station_described_by_title_rows(put):
    text = (
        "ESTACAO:;CAMPOS NOVOS\nCODIGO (WMO):;A898\nLATITUDE:;-27,38\nLONGITUDE:;-51,2\n"
        "DATA DE FUNDACAO:;15/02/19\nData;Hora UTC;PRECIPITAÇÃO TOTAL, HORÁRIO (mm);"
        "TEMPERATURA DO AR - BULBO SECO, HORARIA (°C);\n2023/01/01;0100 UTC;,2;21,6;\n"
    )
    ds = open_stations(put("a.csv", text.encode("latin-1")))
    assert (ds.station.item(), ds.name.item(), ds.lat.item()) == ("A898", "CAMPOS NOVOS", -27.38)
    assert (ds.pr.item(), ds.tas.item(), ds.tas.units) == (0.2, 21.6, "degC")


def test_a_file_for_each_station(put):
    paths = [
        put(f"{name}.csv", f"date,tmax,prcp\n2020-01-01,{i},0\n") for i, name in enumerate("ab")
    ]
    ds = open_stations(paths)
    assert ds.station.values.tolist() == ["a", "b"]
    assert_array_equal(ds.tmax, [[0, 1]])


@pytest.mark.parametrize(
    ("text", "stations", "variables"),
    [
        ("date,Windsor,Snowdon\n2020-01-01,1,2", ["Windsor", "Snowdon"], ["values"]),
        ("date,19031008,19031009\n2020-01-01,1,2", ["19031008", "19031009"], ["values"]),
        (",19031008,19031009\n2020-01-01,1,2", ["19031008", "19031009"], ["values"]),
        ("station,A,B\ntime,,\n2020-01-01,1,2", ["A", "B"], ["values"]),
        ("station,date,tas\n#1,2020-01-01,1\nNA,2020-01-01,2", ["#1", "NA"], ["tas"]),
        ("date,temp_a,temp_b\n2020-01-01,1,2", ["temp_a", "temp_b"], ["values"]),
        ("date,temp_min,temp_max\n2020-01-01,1,2", ["file"], ["temp_min", "temp_max"]),
        ("date,Boje,T\n2020-01-01,x1,1\n2020-01-01,x2,2", ["x1", "x2"], ["T"]),
        ("# STN: a remark\n# STN,DATE,  TG\n\n  260,20200101,  8", ["260"], ["TG"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*were taken for stations")
def test_what_the_columns_are(put, text, stations, variables):
    ds = open_stations(put("file.csv", text))
    assert (ds.station.values.tolist(), list(ds)) == (stations, variables)


def test_stacked_and_transposed_tables(put):
    stacked = "site,date,variable,value,unit\nA,2020-01-01,tas,1,degC\nA,2020-01-01,pr,2,mm\n"
    ds = open_stations(put("a.csv", stacked))
    assert (ds.tas.item(), ds.pr.item(), ds.pr.units) == (1, 2, "mm")
    across = "id,lat,lon,2020-01-01,2020-01-02\nA,1,2,3,4\nB,5,6,7,\n"
    ds = open_stations(put("b.csv", across), variables="tas")
    assert_array_equal(ds.tas, [[3, 7], [4, NAN]])
    assert_array_equal(ds.lon, [2, 6])


def test_a_table_of_stations_matches_ids_without_zeros_and_names(put):
    places = put("places.csv", "id;name;lat;lon\n7;Bond;1,5;2\n8;Zürich;47,4;8,5\n")
    ds = open_stations(put("a.csv", WIDE), stations=places)
    assert_array_equal(ds.lat, [1.5, 47.4])
    with pytest.raises(InputError, match="line 2: the lat of station 7 is '151'"):
        open_stations(put("a.csv", WIDE), stations=put("bad.csv", "id,lat,lon\n7,151,-33\n"))
    with pytest.raises(InputError, match="not a list of stations"):
        open_stations(put("a.csv", WIDE), stations=put("b.csv", LONG))
