"""Excel, Parquet and pandas tables, which must give what the same table gives in CSV."""

import datetime
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from xtvd import InputError, open_stations

NAN = np.nan
DAYS = pd.date_range("2021-03-01", periods=3, name="date")
VALUES = [[1.234, 0.1 + 0.2], [NAN, -1e-7], [12.0, 2.5]]
WIDE = pd.DataFrame(VALUES, DAYS, ["007", "NA"])
LONG = WIDE.reset_index().melt("date", var_name="station", value_name="tas")
CSV = "date,007,NA\n2021-03-01,1.234,0.30000000000000004\n2021-03-02,,-1e-7\n2021-03-03,12,2.5\n"
XLS = Path(__file__).parent / "data" / "readings.xls"
"""A sheet of notes, and a long table under a title, with the formats that `test_xls` names."""

FRAMES = {
    "wide": WIDE,
    "long": LONG,
    "unnamed dates": WIDE.rename_axis(None),
    "dates in a column": WIDE.reset_index(),
    "dates twice": WIDE.reset_index().set_index("date", drop=False),
    "dates as text": WIDE.set_axis(DAYS.strftime("%Y-%m-%d").rename(None)),
    "dates as objects": WIDE.set_axis(DAYS.date),
    "local midnights": WIDE.tz_localize("Europe/Oslo"),
    "periods": WIDE.to_period("D"),
    "filtered rows": LONG.set_axis([9, 3, 3, 7, 1, 0]),
    "two levels": LONG.set_index(["station", "date"]),
    "two unnamed levels": LONG.set_index(["date", "station"]).rename_axis([None, None]),
    "pivoted": LONG.pivot(index="date", columns="station"),
    "pivoted and reset": LONG.pivot(index="date", columns="station").reset_index(),
    "stations above variables": pd.concat({s: WIDE[s].to_frame("tas") for s in WIDE}, axis=1),
    "categories": LONG.astype("category"),
    "nullable": LONG.convert_dtypes(),
    "arrow": LONG.convert_dtypes(dtype_backend="pyarrow"),
    "objects": LONG.astype(object),
    "transposed": WIDE.T,
}


def workbook(sheets, edit=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def rewritten(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def day(number):
    return datetime.date(2021, 3, number)


@pytest.fixture
def expected(put):
    ds = open_stations(put("tas.csv", CSV))
    assert_array_equal(ds.tas.sel(station=["007", "NA"]), VALUES)
    return ds


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_of_any_shape_and_types(kind, expected):
    xr.testing.assert_identical(open_stations(FRAMES[kind], variables="tas"), expected)


@pytest.mark.parametrize("kind", ["wide", "long", "periods", "two levels", "pivoted", "nullable"])
def test_parquet(kind, expected, put):
    path = put("tas.parquet", FRAMES[kind].to_parquet())
    xr.testing.assert_identical(open_stations(path), expected)


def test_frames_beside_files_as_lists_and_in_chunks(put):
    places = pd.DataFrame({"lat": [60.125, 61], "lon": [5, 6]}, ["007", "NA"])
    later = put("later.csv", "station,date,tas\nNA,2021-03-04,8\n")
    series = LONG.set_index(["date", "station"]).tas
    ds = open_stations([series[:3], later, series[3:]], {"station": 1}, stations=places)
    assert_array_equal(ds.tas.sel(station=["007", "NA"]), [*VALUES, [NAN, 8]])
    assert_array_equal(ds.lat.sel(station=["007", "NA"]), [60.125, 61])


def test_stamps_with_a_zone_are_in_utc():
    hours = pd.date_range("2021-10-31 00:00", periods=3, freq="h", tz="UTC")
    ds = open_stations(pd.Series([1, 2, 3], hours.tz_convert("Europe/Oslo"), name="tas"))
    assert_array_equal(ds.time, hours.tz_localize(None))


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "Sparse[float32]"])
def test_single_precision_gains_no_digits(dtype):
    ds = open_stations(pd.Series([0.1, NAN, 2.7], DAYS, name="tas").astype(dtype))
    assert_array_equal(ds.tas[:, 0], [0.1, NAN, 2.7])


def test_years_in_the_index_and_station_numbers_as_floats():
    ds = open_stations(pd.DataFrame([[1, 2], [3, 4]], [1990, 1991], [101.0, 102.0]))
    assert ds.time.dt.year.values.tolist() == [1990, 1991]
    assert ds.station.values.tolist() == ["101", "102"]


def test_a_providers_table_without_a_header():
    rows = [["USC00011084", 20210301, "TMAX", 15, None, None, "E", None]]
    assert open_stations(pd.DataFrame(rows)).tasmax.item() == 1.5


def test_a_number_beside_decimal_commas_is_no_thousand(put):
    frame = pd.DataFrame({"A": [1.234, 2.0, 3.0], "B": ["1,5", "2,25", "3"]}, DAYS)
    rows = [["date", "A", "B"], *frame.itertuples()]
    for table in (frame, put("a.xlsx", workbook({"Sheet1": rows}))):
        assert_array_equal(open_stations(table, variables="tas").tas[0], [1.234, 1.5])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE[:0], "is empty"),
        (LONG.assign(tas=[[1]] * 6), "column tas of DataFrame holds lists"),
        (pd.concat({"a": WIDE, "b": WIDE}, axis=1), "2 levels"),
        (WIDE.to_xarray(), "needs no opening"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(table, message):
    with pytest.raises(InputError, match=message):
        open_stations(table)


def test_parquet_in_folders_by_station(tmp_path, expected):
    LONG.to_parquet(tmp_path / "table", partition_cols=["station"])
    (tmp_path / "table" / "_SUCCESS").touch()
    xr.testing.assert_identical(open_stations(tmp_path / "table").sortby("station"), expected)


@pytest.mark.parametrize("chunks", [None, {"station": 1}])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"tas.xlsx": data})])
def test_a_workbook_with_notes_a_title_a_margin_and_an_error(put, pack, chunks):
    rows = [["Temperatures; 2021"], [], [None, "date", "007", "NA"]]
    rows += [[None, day(1), 1.234, 0.3], [None, day(2), "#DIV/0!", -1e-7]]
    notes = [["About"], ["Made", day(9)], ["Period", 1990, 2021]]
    book = workbook({"Notes": notes, "Data": rows}, lambda b: b["Data"].merge_cells("A1:D1"))
    ds = open_stations(put("tas.xlsx", pack(book)), chunks)
    assert_array_equal(ds.tas.sel(station=["007", "NA"]), [[1.234, 0.3], [NAN, -1e-7]])
    assert_array_equal(ds.time, DAYS[:2])


def test_sheets_of_stations_of_years_and_of_positions(put):
    def table(*rows):
        return [["date", "tasmax", "pr"], *rows]

    sheets = {"Oslo": table([day(1), 1, 2]), "Bergen": table([day(1), 3, 4])}
    sheets |= {"Places": [["station", "lat", "lon"], ["Oslo", 59.9, 10.7], ["Bergen", 60.4, 5.3]]}
    sheets |= {"Scratch": table([day(1), 5, 6])}
    book = workbook(sheets, lambda book: setattr(book["Scratch"], "sheet_state", "hidden"))
    ds = open_stations(put("a.xlsx", book))
    assert ds.station.values.tolist() == ["Oslo", "Bergen"]
    assert_array_equal([ds.pr[0], ds.lat], [[2, 4], [59.9, 60.4]])
    years = {"2020": table([datetime.date(2020, 3, 1), 1, 2]), "2021": table([day(1), 3, 4])}
    assert_array_equal(open_stations(put("Oslo.xlsx", workbook(years))).pr, [[2], [4]])


def test_merged_labels_repeat_and_merged_values_do_not(put):
    def edit(book):
        sheet = book["a"]
        sheet.merge_cells("A2:A3")
        sheet.merge_cells("C2:C3")
        sheet["A2"].number_format, sheet["D2"].number_format = "000", "0%"

    rows = [["station", "date", "pr", "hurs"], [7, day(1), 9, 0.55], [None, day(2), None, 60]]
    ds = open_stations(put("a.xlsx", workbook({"a": rows}, edit)))
    assert ds.station.item() == "007"
    assert_array_equal([ds.pr[:, 0], ds.hurs[:, 0]], [[9, NAN], [55, 60]])


def test_formulas_give_their_stored_results_or_are_refused(put):
    book = workbook({"a": [["date", "tas"], [day(1), 1], [day(2), "=B2+1.5"]]})
    book = rewritten(book, b"<v />", b"<v></v>")
    for data in (book, rewritten(book, b"<v></v>", b"<v>0</v>")):
        with pytest.raises(InputError, match="sheet a: the formula in B3 has no stored result"):
            open_stations(put("a.xlsx", data))
    ds = open_stations(put("a.xlsx", rewritten(book, b"<v></v>", b"<v>2.5</v>")))
    assert_array_equal(ds.tas[:, 0], [1, 2.5])


def test_an_error_names_the_sheet_and_its_row(put):
    rows = [["two\nlines"], ["date", "tas"], [day(1), 1], [day(2), 2], ["2021-02-30", 3]]
    with pytest.raises(InputError, match=r"a\.xlsx/Oslo, line 5"):
        open_stations(put("a.xlsx", workbook({"Oslo": rows, "Bergen": rows[:4]})))


def test_xls():
    """Station 7 is shown as 007 and merged, one value is an error, and humidity is shown in %."""
    ds = open_stations(XLS).sel(station=["007", "NA"])
    assert_array_equal(ds.time, DAYS[:2] + pd.Timedelta("9h"))
    assert_array_equal(ds.tas, [[1.234, 0.1 + 0.2], [NAN, NAN]])
    assert_array_equal(ds.hurs, [[55, 7], [60, NAN]])


@pytest.mark.parametrize("kind", ["xls", "xlsx", "sheet", "parquet"])
def test_a_damaged_file_is_named(put, kind):
    book = workbook({"a": [["date", "tas"], [day(1), 1]]})
    data = {
        "xls": XLS.read_bytes()[:1500],
        "xlsx": book[:-40],
        "sheet": rewritten(book, b"</sheetData>", b""),
        "parquet": LONG.to_parquet()[:-9],
    }
    with pytest.raises(InputError, match="cut is truncated or corrupt"):
        open_stations(put("cut", data[kind]))


def test_what_would_expand_too_far_is_refused(put, monkeypatch):
    monkeypatch.setattr("xtvd._io.sources._ALWAYS_ALLOWED", 2**16)
    corner = workbook({"a": [["date", "tas"]]}, lambda book: book["a"].cell(5000, 16000, 1))
    repeats = pd.DataFrame({"station": pd.Categorical(["x" * 2000] * 9000)}).to_parquet()
    for data in (corner, repeats):
        with pytest.raises(InputError, match="more than 200 times"):
            open_stations(put("big", data))
