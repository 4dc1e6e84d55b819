"""NOAA's Global Surface Summary of the Day: `.op` files, the same with commas, and CSV."""

import re
from contextlib import suppress

import numpy as np

from xtvd._cf.quantities import attributes
from xtvd._cf.units import INCH, KNOT, MILE
from xtvd._errors import InputError
from xtvd._io.records import ReadOptions, Rows, StationFile
from xtvd._io.tables.cells import TextCells, fixed_cells, fixed_width, split
from xtvd._io.tables.dates import read_times
from xtvd._io.tables.headers import Sheet, sheet_at
from xtvd._io.tables.numbers import numbers
from xtvd._io.tables.sites import sites_in_rows
from xtvd._io.tables.text import fault

SOURCE = "NOAA Global Surface Summary of the Day"
OP_START = re.compile(
    # The header, perhaps under title rows; or else a first record.
    rb'(?P<above>(?:.{0,200}\n){0,10}?)[ \t,;"]*(?i:STN---[ \t,;|"]+WBAN)'
    rb"|\s*[0-9A-Z]\d{5}[ ,]+\d{1,5}[ ,]+\d{8}([ ,]+-?\d+\.\d[ ,]+\d+){2}[ ,]+\d+\.\d[ ,]"
)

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
_OP_PLACES = {title: j for j, title in enumerate(_OP_COLUMNS)}
_OP_WORDS = (3, 17, 18, 5, 19, 20, 7, 9, 13, 15, 16, 11)
"""The place of each of `_FIELDS` among the words of a line."""
_OP_POINTS = [field[-1][1] - (3 if title == "PRCP" else 2) for title, field in _FIELDS.items()]
_OP_WIDTH = 138
_ATTRS = {field[0]: attributes(field[0]) for field in _FIELDS.values()}
_TELLING = {"FRSHTT", "MXSPD", "SNDP", "TEMP_ATTRIBUTES", "DEWP_ATTRIBUTES"}
_TITLES = {"STATION", "DATE", "NAME", "LATITUDE", "LONGITUDE", "ELEVATION", "", *_FIELDS}
_STATION = re.compile(r"[0-9A-Z]\d{8,10}")
_USUAL_STATION = re.compile(r"\d{4,6}99999|(999999|[A679]\d{5})\d{5}")
"""Most stations lack one of their two numbers, and those that have both are American."""


def is_gsod(sheet: Sheet) -> bool:
    """Whether a table has GSOD's columns, or some of them as NOAA's data service gives them."""
    titles = sheet.columns.keys()
    if not {"STATION", "DATE"} <= titles or not _FIELDS.keys() & titles:
        return False
    if _TELLING & titles:
        return True
    # Anyone's table may have TEMP and PRCP, but hardly with NOAA's capitals and station numbers.
    own = {title.removesuffix("_ATTRIBUTES") for title in sheet.header} - _TITLES
    if own or not len(sheet.cells):
        return False
    station = sheet.cells.text(0, sheet.columns["STATION"])
    return bool(_STATION.fullmatch(station)) and (
        bool(_USUAL_STATION.fullmatch(station)) or _is_as_noaa_wrote(sheet)
    )


def _is_as_noaa_wrote(sheet: Sheet) -> bool:
    """Whether the values have GSOD's flags, missing codes or padding, and so its units too."""
    at = sheet.columns
    if any(title in _TELLING or title.endswith("_ATTRIBUTES") for title in at):
        return True
    return re.search(rb',"  ?-?\d+\.\d+"', sheet.body[:4096]) is not None or any(
        str(field[1]) in (text.replace(",", ".") for text in sheet.cells.labels(at[title])[1])
        for title, field in _FIELDS.items()
        if title in at
    )


def read_op(name: str, data: bytes, options: ReadOptions) -> StationFile:
    """A fixed-width file, or the same fields between separators."""
    start = OP_START.match(data)
    # Records above a header, left by joining files, are no title.
    if start and (above := start["above"]) and not re.search(rb"\d{8}.*\.\d.*\.\d", above):
        data = b"\n" * above.count(b"\n") + data[len(above) :]
    return _read(_op_cells(name, data), _OP_PLACES, options, is_csv=False)


def _op_cells(name: str, data: bytes) -> TextCells:
    with suppress(InputError):
        letters, lines = fixed_width(name, data, _OP_WIDTH, _OP_WIDTH, header=b"STN---")
        if (letters[:, _OP_POINTS] == ord(".")).all() and (letters[:, 6] == ord(" ")).all():
            return fixed_cells(name, letters, lines, list(_OP_COLUMNS.values()))
    # An editor may have moved the columns. The fields are never empty, so they can be counted.
    rows = []
    first = data.lstrip()[:40]
    separator = next((mark for mark in (b";", b"|", b"\t", b",") if mark in first), b" ")
    spaced = data.replace(separator, b" ").replace(b'"', b" ")
    for line, text in enumerate(spaced.split(b"\n"), 1):
        words = text.split()
        if not words or words[0].upper() == b"STN---":
            rows.append(b"")
            continue
        # A spreadsheet drops the leading zeros of the last field.
        if len(words) != 22 or (separator == b" " and len(words[-1]) != 6):
            raise fault(
                name,
                line,
                "this is not a whole record. The file is truncated or corrupt; fetch it again.",
            )
        rain = words[19].rstrip(b"ABCDEFGHI")
        values = [rain if k == 19 else words[k].rstrip(b"*") for k in _OP_WORDS]
        rows.append(b"\t".join([b" ".join(words[:2]), words[2], words[19][len(rain) :], *values]))
    return split(name, b"\n".join([*rows, b""]), "\t", list(_OP_COLUMNS), 1)


def tidy_header(data: bytes) -> bytes | None:
    """The header of a station-year just as NOAA wrote it; None for any other file."""
    end = data.find(b"\n", 0, 1000) + 1
    header = data[:end]
    is_gsod = header.startswith(b"STN--- WBAN") or (
        header.startswith(b'"STATION",')
        and b'"FRSHTT"' in header
        and b'"TEMP"' in header
        and b'"DATE"' in header
    )
    if not is_gsod or not end < len(data) < 2**20 or not data.endswith(b"\n"):
        return None
    return header if data.isascii() and b"\r" not in data and b"\0" not in data else None


def read_joined(files: list[tuple[str, bytes]], options: ReadOptions) -> StationFile:
    """Files with one `tidy_header` as one table: a single year is too short for NumPy to pay."""
    names = np.array([name for name, _ in files], dtype=object)
    start = files[0][1].index(b"\n") + 1
    text = b"".join([files[0][1], *(memoryview(data)[start:] for _, data in files[1:])])
    if text.startswith(b"STN---"):
        cells = _op_cells(names[0], text)
        records = _read(cells, _OP_PLACES, options, is_csv=False)
    else:
        sheet = sheet_at(names[0], text, 0)
        cells, records = sheet.cells, read_csv(sheet, options)
    rows = [np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) - 1 for _, data in files]
    for table in records.tables:
        assert isinstance(table, Rows)
        table.file = names[np.searchsorted(np.cumsum(rows) + 1, cells.lines)]
    return records


def read_csv(sheet: Sheet, options: ReadOptions) -> StationFile:
    """A CSV file, which also gives the station's position."""
    records = _read(sheet.cells, sheet.columns, options, is_csv=True)
    if records.tables:
        records.sites = sites_in_rows(sheet, sheet.cells, records.tables[0].station, records.ids)
    if not _is_as_noaa_wrote(sheet):
        records.notes.append(
            f"{sheet.name} has GSOD's titles and station numbers, so its units were taken to be "
            "GSOD's: Fahrenheit, inches, knots and miles. If they are not, put the units in the "
            "titles, as in TEMP (degC)."
        )
    return records


def _read(cells: TextCells, at: dict[str, int], options: ReadOptions, is_csv: bool) -> StationFile:
    present = [title for title in _FIELDS if title in at]
    records = StationFile(cells.name, SOURCE, attrs=_ATTRS, daily=True)
    records.offered = [_FIELDS[title][0] for title in present]
    if not len(cells):
        records.notes.append(f"{cells.name} has a header but no rows.")
        return records
    if "FRSHTT" in at and not cells.text(-1, at["FRSHTT"]):
        raise cells.fault(-1, "the last field is absent. The file is truncated; fetch it again.")
    station, labels = cells.labels(at["STATION"])
    # The CSV joins the USAF and WBAN numbers; a spreadsheet may then have eaten leading zeros.
    records.ids = [_station_id(label) for label in labels]
    valid = np.array([re.fullmatch(r"[0-9A-Z]\d{10}", i) is not None for i in records.ids])
    cells.require(valid[station], at["STATION"], "a GSOD station number")
    time = read_times(cells, at["DATE"], options.dayfirst, records.notes, daily=True)

    titles = [title for title in present if options.wants(_FIELDS[title][0])]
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


def _restore_pressure(cells: TextCells, at: dict[str, int], pressure: np.ndarray) -> None:
    """Undo the CSV's loss of the thousands digit, which also turns 9999.9 into a likely 999.9."""
    doubtful = np.flatnonzero(pressure == 999.9)
    if doubtful.size and "STP_ATTRIBUTES" in at:
        counts = numbers(cells.rows(doubtful), [at["STP_ATTRIBUTES"]], ["STP_ATTRIBUTES"])[:, 0]
        doubtful = doubtful[~(counts > 0)]
    pressure[doubtful] = np.nan
    # No station lies high enough to read under 300 hPa.
    low = pressure < 300
    pressure[low] = np.round(pressure[low] + 1000, 1)
