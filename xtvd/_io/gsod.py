"""NOAA's Global Surface Summary of the Day, as fixed-width `.op` files and as CSV."""

import re

import numpy as np

from xtvd._io.cells import Cells, fixed_cells, fixed_width
from xtvd._io.dates import read_times
from xtvd._io.headers import Sheet
from xtvd._io.numbers import numbers
from xtvd._io.quantities import INCH, KNOT, MILE, attributes
from xtvd._io.records import Records, Request, Rows
from xtvd._io.sites import sites_in_rows

SOURCE = "NOAA Global Surface Summary of the Day"
OP_START = re.compile(rb"\s*(STN--- +WBAN|[0-9A-Z]\d{5} [\d ]{5}  \d{8}  [ \d-]{4}\.\d )")

# title: variable, missing code, zero and factor to metric units, columns in an .op file
_FIELDS = {
    "TEMP": ("tas", 9999.9, 32, 5 / 9, (25, 30)),
    "MAX": ("tasmax", 9999.9, 32, 5 / 9, (103, 108)),
    "MIN": ("tasmin", 9999.9, 32, 5 / 9, (111, 116)),
    "DEWP": ("tdps", 9999.9, 32, 5 / 9, (36, 41)),
    "PRCP": ("pr", 99.99, 0, INCH, (119, 123)),
    "SNDP": ("snd", 999.9, 0, INCH, (126, 130)),
    "SLP": ("psl", 9999.9, 0, 1, (47, 52)),
    "STP": ("ps", 9999.9, 0, 1, (58, 63)),
    "WDSP": ("sfcWind", 999.9, 0, KNOT, (79, 83)),
    "MXSPD": ("sfcWindmax", 999.9, 0, KNOT, (89, 93)),
    "GUST": ("gust", 999.9, 0, KNOT, (96, 100)),
    "VISIB": ("visibility", 999.9, 0, MILE, (69, 73)),
}
_OP_COLUMNS = {
    "STATION": (1, 12),
    "DATE": (15, 22),
    "PRCP_ATTRIBUTES": (124, 124),
    **{title: field[-1] for title, field in _FIELDS.items()},
}
_OP_WIDTH = 138
_ATTRS = {field[0]: attributes(field[0]) for field in _FIELDS.values()}


def is_gsod(sheet: Sheet) -> bool:
    """Whether a table has GSOD's columns, or some of them as NOAA's data service gives them."""
    titles = sheet.columns.keys()
    telling = {"FRSHTT", "MXSPD", "SNDP", "TEMP_ATTRIBUTES", "DEWP_ATTRIBUTES"} & titles
    return {"STATION", "DATE"} <= titles and bool(telling) and bool(_FIELDS.keys() & titles)


def read_op(name: str, data: bytes, request: Request) -> Records:
    """A fixed-width file."""
    letters, lines = fixed_width(name, data, _OP_WIDTH, _OP_WIDTH, header=b"STN---")
    cells = fixed_cells(name, letters, lines, list(_OP_COLUMNS.values()))
    return _read(cells, {title: j for j, title in enumerate(_OP_COLUMNS)}, request, is_csv=False)


def read_csv(sheet: Sheet, request: Request) -> Records:
    """A CSV file, which also gives the station's position."""
    records = _read(sheet.cells, sheet.columns, request, is_csv=True)
    if records.tables:
        records.sites = sites_in_rows(sheet, sheet.cells, records.tables[0].station, records.ids)
    return records


def _read(cells: Cells, at: dict[str, int], request: Request, is_csv: bool) -> Records:
    present = [title for title in _FIELDS if title in at]
    records = Records(cells.name, SOURCE, attrs=_ATTRS, daily=True)
    records.offered = [_FIELDS[title][0] for title in present]
    if not len(cells):
        records.notes.append(f"{cells.name} has a header but no rows.")
        return records
    station, labels = cells.labels(at["STATION"])
    # The CSV joins the USAF and WBAN numbers; a spreadsheet may then have eaten leading zeros.
    records.ids = [_station_id(label) for label in labels]
    valid = np.array([re.fullmatch(r"[0-9A-Z]\d{10}", i) is not None for i in records.ids])
    cells.require(valid[station], at["STATION"], "a GSOD station number")
    time = read_times(cells, at["DATE"], request.dayfirst, records.notes, daily=True)

    titles = [title for title in present if request.wants(_FIELDS[title][0])]
    values = numbers(cells, [at[title] for title in titles], titles).T.copy()
    columns = {}
    for title, column in zip(titles, values, strict=True):
        variable, missing, zero, factor, _ = _FIELDS[title]
        column[column == missing] = np.nan
        if title == "STP" and is_csv:
            _restore_pressure(cells, at, column)
        if title == "PRCP" and "PRCP_ATTRIBUTES" in at:
            flag, flags = cells.labels(at["PRCP_ATTRIBUTES"])
            if "I" in flags:
                column[flag == flags.index("I")] = np.nan
        columns[variable] = (column - zero) * factor
    records.tables.append(Rows(station, time, columns))
    return records


def _station_id(label: str) -> str:
    if parts := re.fullmatch(r"(\w{1,6})[ -]+(\d{1,5})", label):
        return parts[1].zfill(6) + parts[2].zfill(5)
    return label.zfill(11) if len(label) > 5 else label


def _restore_pressure(cells: Cells, at: dict[str, int], pressure: np.ndarray) -> None:
    """Undo the CSV's loss of the thousands digit, which also turns 9999.9 into a likely 999.9."""
    doubtful = np.flatnonzero(pressure == 999.9)
    if doubtful.size and "STP_ATTRIBUTES" in at:
        counts = numbers(cells.rows(doubtful), [at["STP_ATTRIBUTES"]], ["STP_ATTRIBUTES"])[:, 0]
        doubtful = doubtful[~(counts > 0)]
    pressure[doubtful] = np.nan
    # No station lies high enough to read under 300 hPa.
    low = pressure < 300
    pressure[low] = np.round(pressure[low] + 1000, 1)
