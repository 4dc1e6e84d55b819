"""NOAA's GHCN-Daily: `.dly`, the same as CSV, by-year and by-station CSV, and the station list.

The tables with a column for each element are in `ghcn_wide.py`.
"""

import re
from typing import Any

import numpy as np

from xtvd._cf.time import DAY
from xtvd._errors import InputError
from xtvd._io.readers.ghcn_elements import (
    CODE,
    ID,
    MISSING,
    SOURCE,
    checked_labels,
    wanted,
    without_lone_totals,
)
from xtvd._io.records import ReadOptions, Rows, SiteFacts, StationFile
from xtvd._io.tables.cells import TextCells, fixed_cells, fixed_width, split
from xtvd._io.tables.dates import days_since_1970, read_times
from xtvd._io.tables.headers import Sheet
from xtvd._io.tables.numbers import integers, is_missing, numbers
from xtvd._io.tables.sites import add_site
from xtvd._io.tables.text import fault

DLY_START = re.compile(rf"\s*{ID}\d{{6}}[A-Z][0-9A-Z]{{3}}[ \d-]{{5}}".encode())
LIST_START = re.compile(rb"\s*[A-Z]{2}[\w-]{9} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} ")
NOTES_NAME = re.compile(r"(^|/)ghcnd-(countries|states|version)\.txt$")
_LONG_ROW = re.compile(
    rf'^"?{ID}"?([,;\t])[^,;\t\n]{{5,14}}\1[ "]*[A-Z][0-9A-Z]{{3}}[ "]*(\1.*){{4}}'.encode(),
    re.MULTILINE,
)
_LONG_HEADER = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
_SLAB_BYTES = 2**23


def _keys(cells: TextCells, station: int, element: int) -> tuple[Any, ...]:
    return (
        *checked_labels(cells, station, ID, "a GHCN station id"),
        *checked_labels(cells, element, CODE, "an element such as TMAX"),
    )


def _flagged(cells: TextCells, columns: list[int]) -> np.ndarray:
    """Where a quality flag is set, which means that the value failed a check."""
    starts, ends = cells.starts[:, columns], cells.ends[:, columns]
    failed = (ends - starts > 1) | (cells.buffer[starts] != ord(" "))
    codes, flags = cells.distinct(starts[failed], ends[failed])
    # R writes NA for no flag; M and X are real flags.
    real = [flag.isalpha() and (len(flag) == 1 or not is_missing(flag)) for flag in flags]
    failed[failed] = np.array(real, dtype=bool)[codes]
    return failed


def _presumed(cells: TextCells, columns: list[int]) -> np.ndarray:
    """Where the measurement flag is P, "missing presumed zero": nobody reported that day."""
    first, last = cells.buffer[cells.starts[:, columns]], cells.buffer[cells.ends[:, columns] - 1]
    return (first == ord("P")) | (last == ord("P"))


def read_dly(name: str, data: bytes, options: ReadOptions) -> StationFile:
    """A fixed-width file, with a month of one element on each line."""
    letters, lines = fixed_width(name, data, 269, 266)
    days = [(22 + 8 * day, 26 + 8 * day) for day in range(31)]
    flags = [(last + 2, last + 2) for _, last in days]
    cells = fixed_cells(
        name, letters, lines, [(1, 11), (12, 15), (16, 17), (18, 21), *days, *flags]
    )
    return _read_months(cells, list(range(66)), letters[:, 26::8] == ord("P"), options)


def is_months(sheet: Sheet) -> bool:
    """Whether a table is a `.dly` file in columns, as R's rnoaa writes it."""
    return {"ELEMENT", "VALUE1", "VALUE31", "QFLAG1"} <= sheet.columns.keys()


def read_months(sheet: Sheet, options: ReadOptions) -> StationFile:
    """Such a table."""
    titles = ["ID", "YEAR", "MONTH", "ELEMENT"]
    titles += [f"{kind}{day}" for kind in ("VALUE", "QFLAG") for day in range(1, 32)]
    if absent := [title for title in titles if title not in sheet.columns]:
        raise InputError(f"{sheet.name} lacks the GHCN column {absent[0]}. Export it again, whole.")
    # rnoaa ends its table with a row of NA, from the last line end of the file it read.
    station, labels = sheet.rows().labels(sheet.columns["ID"])
    cells = sheet.cells.rows(np.array([label != "NA" for label in labels])[station])
    flags = [sheet.columns.get(f"MFLAG{day}", sheet.columns[f"VALUE{day}"]) for day in range(1, 32)]
    at = [sheet.columns[title] for title in titles]
    return _read_months(cells, at, _presumed(cells, flags), options)


def _read_months(
    cells: TextCells, at: list[int], presumed: np.ndarray, options: ReadOptions
) -> StationFile:
    """`at` holds the columns of the id, year, month, element, 31 values and 31 quality flags.

    `presumed`, of shape (rows, 31), is where a zero stands for no report.
    """
    station, ids, element, codes = _keys(cells, at[0], at[3])
    records = StationFile(cells.name, SOURCE, ids, daily=True)
    year = integers(cells, at[1], "a year", 1, 9999)
    month = integers(cells, at[2], "a month from 1 to 12", 1, 12)
    first = days_since_1970(year, month, np.ones_like(year))[0]
    following = days_since_1970(year, month + 1, np.ones_like(year))[0]
    for i, variable, divisor in wanted(records, codes, options):
        rows = np.flatnonzero(element == i)
        part = cells.rows(rows)
        values = numbers(part, at[4:35], [f"day {day}" for day in range(1, 32)])
        values[(values == MISSING) | _flagged(part, at[35:]) | presumed[rows]] = np.nan
        days = first[rows, None] + np.arange(31)
        exists = days < following[rows, None]
        for row, day in np.argwhere(~exists & ~np.isnan(values))[:1]:
            raise part.fault(
                row, f"day {day + 1} has a value, but the month is shorter. Correct it."
            )
        stations = np.broadcast_to(station[rows, None], days.shape)[exists]
        records.tables.append(
            Rows(stations, days[exists] * DAY, {variable: values[exists] / divisor})
        )
    return without_lone_totals(records, options)


def first_long_row(data: bytes) -> re.Match[bytes] | None:
    """The first row of a by-year or by-station file, which has no header or else NOAA's."""
    row = _LONG_ROW.search(data, 0, 2048)
    above = data[: row.start()].upper().splitlines() if row else []
    titles = [title for title in re.split(rb"[,;\t]", b"".join(above[-1:])) if title]
    is_own_table = len(titles) > 3 and not re.match(ID.encode(), titles[0])
    return None if is_own_table and not any(b"FLAG" in title for title in titles[4:7]) else row


def read_long(
    name: str, data: bytes, first_row: re.Match[bytes], options: ReadOptions
) -> StationFile:
    """A by-year or by-station file, a slab at a time, since a year has tens of millions of rows."""
    records = StationFile(name, SOURCE, daily=True)
    separator = first_row[1].decode()
    header = _LONG_HEADER[: max(7, first_row[0].count(first_row[1]) + 1)]
    known: dict[str, int] = {}
    # Damaged rows above the first whole one must not pass for a title.
    earlier = re.search(rb"(?m)^.*\d{8}", data[: first_row.start()])
    start = (earlier or first_row).start()
    line = data.count(b"\n", 0, start) + 1
    while start < len(data):
        end = data.find(b"\n", start + _SLAB_BYTES) + 1 or len(data)
        cells = split(name, data[start:end], separator, header, line)
        line, start = line + data.count(b"\n", start, end), end
        _add_rows(records, known, cells, [0, 1, 2, 3, 5, 4], options)
    return without_lone_totals(records, options)


def _long_columns(sheet: Sheet) -> list[int | None]:
    at = {re.sub("[ _-]", "", title): j for title, j in sheet.columns.items()}
    value = at.get("DATAVALUE", at.get("VALUE"))
    flags = [at.get("QFLAG"), at.get("MFLAG", at.get("MEASUREMENTFLAG"))]
    return [*map(sheet.roles.get, ("station", "date")), at.get("ELEMENT"), value, *flags]


def is_long(sheet: Sheet) -> bool:
    """Whether a table has the columns of a by-year file, under a header and in any order."""
    return None not in _long_columns(sheet)[:5]


def read_long_table(sheet: Sheet, options: ReadOptions) -> StationFile:
    """Such a table."""
    records = StationFile(sheet.name, SOURCE, daily=True)
    _add_rows(
        records, {}, sheet.rows(), [j for j in _long_columns(sheet) if j is not None], options
    )
    return without_lone_totals(records, options)


def _add_rows(
    records: StationFile,
    known: dict[str, int],
    cells: TextCells,
    at: list[int],
    options: ReadOptions,
) -> None:
    """`at` holds the columns of the id, date, element, value, quality flag and measurement flag.

    The last may be absent.
    """
    station, ids, element, codes = _keys(cells, at[0], at[2])
    station = np.array([known.setdefault(i, len(known)) for i in ids], dtype=np.int32)[station]
    records.ids = list(known)
    time = read_times(cells, at[1], options.dayfirst, records.notes, daily=True)
    values = numbers(cells, [at[3]], ["the value"])[:, 0]
    cells.require(~(values % 1 > 0), at[3], "a whole number, as GHCN gives tenths")
    values[(values == MISSING) | _flagged(cells, [at[4]])[:, 0]] = np.nan
    values[_presumed(cells, at[5:]).any(axis=1)] = np.nan
    for i, variable, divisor in wanted(records, codes, options):
        rows = element == i
        records.tables.append(Rows(station[rows], time[rows], {variable: values[rows] / divisor}))


def read_list(name: str, data: bytes) -> StationFile:
    """`ghcnd-stations.txt`. The inventory starts alike, and gives positions only."""
    sites: SiteFacts = {}
    for line, text in enumerate(data.decode().split("\n"), 1):
        if not text.strip():
            continue
        if len(text) < 37 or text[11] + text[20] + text[30] != "   ":
            raise fault(name, line, "this is not a whole station entry. Fetch the file again.")
        facts = {"lat": text[12:20].strip(), "lon": text[21:30].strip()}
        if not text[31].isalpha():
            facts |= {"elevation": text[31:37].strip(), "name": text[41:71].strip()}
        add_site(sites, text[:11], facts, name, line)
    return StationFile(name, "station list", sites=sites)
