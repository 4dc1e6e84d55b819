"""NOAA's GHCN-Daily: `.dly`, the same as CSV, by-year and by-station CSV, and wide CSV."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from xtvd._cf.quantities import attributes
from xtvd._cf.time import DAY
from xtvd._errors import InputError
from xtvd._io.records import ReadOptions, Rows, SiteFacts, StationFile
from xtvd._io.tables.cells import TextCells, fixed_cells, fixed_width, split
from xtvd._io.tables.dates import days_since_1970, read_times
from xtvd._io.tables.headers import Sheet
from xtvd._io.tables.numbers import integers, is_missing, numbers
from xtvd._io.tables.sites import add_site, sites_in_rows
from xtvd._io.tables.text import fault

SOURCE = "NOAA Global Historical Climatology Network, Daily"
ID = "[A-Z]{2}[0-9A-Z][0-9A-Za-z_-]{8}"
DLY_START = re.compile(rf"\s*{ID}\d{{6}}[A-Z][0-9A-Z]{{3}}[ \d-]{{5}}".encode())
LIST_START = re.compile(rb"\s*[A-Z]{2}[\w-]{9} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} ")
NOTES_NAME = re.compile(r"(^|/)ghcnd-(countries|states|version)\.txt$")
_LONG_ROW = re.compile(
    rf'^"?{ID}"?([,;\t])[^,;\t\n]{{5,14}}\1[ "]*[A-Z][0-9A-Z]{{3}}[ "]*(\1.*){{4}}'.encode(),
    re.MULTILINE,
)
_LONG_HEADER = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
_SLAB_BYTES = 2**23
_MISSING = -9999

# element: variable, and what to divide by
_MAIN = {
    "TAVG": ("tas", 10),
    "TMAX": ("tasmax", 10),
    "TMIN": ("tasmin", 10),
    "TOBS": ("tobs", 10),
    "PRCP": ("pr", 10),
    "SNOW": ("snowfall", 1),
    "SNWD": ("snd", 1),
    "WESD": ("swe", 10),
    "AWND": ("sfcWind", 10),
    "WSFG": ("gust", 10),
    "EVAP": ("evap", 10),
    "TSUN": ("sund", 60),
    "ADPT": ("tdps", 10),
    "AWBT": ("twet", 10),
    "ASLP": ("psl", 10),
    "ASTP": ("ps", 10),
    "RHAV": ("hurs", 1),
    "RHMX": ("hursmax", 1),
    "RHMN": ("hursmin", 1),
}
# The rest (multi-day totals, directions, weather types...) are read only when asked for.
_OTHERS = {
    r"MDT[NX]|M[NX]PN|S[NX]\d\d|TAXN": ("degC", 10),
    r"MDPR|MDEV|WESF|THIC": ("mm", 10),
    r"WSF[125IM]": ("m s-1", 10),
    r"WDF[125GIM]|AWDR": ("degree", 1),
    r"AC[MS][CH]|PSUN": ("%", 1),
    r"FRG[BT]|FRTH|GAHT": ("cm", 1),
    r"MDWM|WDMV": ("km", 1),
}
_SUMMARY_COLUMNS = {"EMXT", "EMNT", "EMXP", "DP01", "DP10", "DX90", "DT32", "CLDD", "HTDD", "CDSD"}


def _element(code: str) -> tuple[str, int, dict[str, Any]]:
    if code in _MAIN:
        return *_MAIN[code], attributes(_MAIN[code][0])
    attrs = {"long_name": f"GHCN-Daily element {code}"}
    for pattern, (units, divisor) in _OTHERS.items():
        if re.fullmatch(pattern, code):
            return code.lower(), divisor, {**attrs, "units": units}
    return code.lower(), 1, attrs


def _wanted(
    records: StationFile, codes: list[str], options: ReadOptions
) -> Iterator[tuple[int, str, int]]:
    """The place, variable and divisor of each wanted element."""
    for i, code in enumerate(codes):
        variable, divisor, attrs = _element(code)
        records.offered.append(variable)
        if options.wants(variable, by_default=code in _MAIN):
            records.attrs[variable] = attrs
            yield i, variable, divisor


def _checked(
    cells: TextCells, column: int, pattern: str, what: str
) -> tuple[np.ndarray, list[str]]:
    codes, labels = cells.labels(column)
    good = np.array([re.fullmatch(pattern, label) is not None for label in labels], dtype=bool)
    cells.require(good[codes], column, what)
    return codes, labels


def _keys(cells: TextCells, station: int, element: int) -> tuple[Any, ...]:
    return (
        *_checked(cells, station, ID, "a GHCN station id"),
        *_checked(cells, element, "[A-Z][0-9A-Z]{3}", "an element such as TMAX"),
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


def read_dly(name: str, data: bytes, options: ReadOptions) -> StationFile:
    """A fixed-width file, with a month of one element on each line."""
    letters, lines = fixed_width(name, data, 269, 266)
    days = [(22 + 8 * day, 26 + 8 * day) for day in range(31)]
    flags = [(last + 2, last + 2) for _, last in days]
    cells = fixed_cells(
        name, letters, lines, [(1, 11), (12, 15), (16, 17), (18, 21), *days, *flags]
    )
    return _read_months(cells, list(range(66)), options)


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
    return _read_months(cells, [sheet.columns[title] for title in titles], options)


def _read_months(cells: TextCells, at: list[int], options: ReadOptions) -> StationFile:
    """`at` holds the columns of the id, year, month, element, 31 values and 31 quality flags."""
    station, ids, element, codes = _keys(cells, at[0], at[3])
    records = StationFile(cells.name, SOURCE, ids, daily=True)
    year = integers(cells, at[1], "a year", 1, 9999)
    month = integers(cells, at[2], "a month from 1 to 12", 1, 12)
    first = days_since_1970(year, month, np.ones_like(year))[0]
    following = days_since_1970(year, month + 1, np.ones_like(year))[0]
    for i, variable, divisor in _wanted(records, codes, options):
        rows = np.flatnonzero(element == i)
        part = cells.rows(rows)
        values = numbers(part, at[4:35], [f"day {day}" for day in range(1, 32)])
        values[(values == _MISSING) | _flagged(part, at[35:])] = np.nan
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
    return records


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
        _add_rows(records, known, cells, [0, 1, 2, 3, 5], options)
    return records


def _long_columns(sheet: Sheet) -> list[int | None]:
    at = {re.sub("[ _-]", "", title): j for title, j in sheet.columns.items()}
    value = at.get("DATAVALUE", at.get("VALUE"))
    return [*map(sheet.roles.get, ("station", "date")), at.get("ELEMENT"), value, at.get("QFLAG")]


def is_long(sheet: Sheet) -> bool:
    """Whether a table has the columns of a by-year file, under a header and in any order."""
    return None not in _long_columns(sheet)


def read_long_table(sheet: Sheet, options: ReadOptions) -> StationFile:
    """Such a table."""
    records = StationFile(sheet.name, SOURCE, daily=True)
    _add_rows(
        records, {}, sheet.rows(), [j for j in _long_columns(sheet) if j is not None], options
    )
    return records


def _add_rows(
    records: StationFile,
    known: dict[str, int],
    cells: TextCells,
    at: list[int],
    options: ReadOptions,
) -> None:
    """`at` holds the columns of the id, date, element, value and quality flag."""
    station, ids, element, codes = _keys(cells, at[0], at[2])
    station = np.array([known.setdefault(i, len(known)) for i in ids], dtype=np.int32)[station]
    records.ids = list(known)
    time = read_times(cells, at[1], options.dayfirst, records.notes, daily=True)
    values = numbers(cells, [at[3]], ["the value"])[:, 0]
    cells.require(~(values % 1 > 0), at[3], "a whole number, as GHCN gives tenths")
    values[(values == _MISSING) | _flagged(cells, [at[4]])[:, 0]] = np.nan
    for i, variable, divisor in _wanted(records, codes, options):
        rows = element == i
        records.tables.append(Rows(station[rows], time[rows], {variable: values[rows] / divisor}))


def is_wide(sheet: Sheet) -> bool:
    """Whether a table is one of NOAA's with a column for each element, daily or not."""
    titles = sheet.columns.keys()
    if not {"STATION", "DATE"} <= titles or not titles & (_MAIN.keys() | _SUMMARY_COLUMNS):
        return False
    if not len(sheet.cells):
        return False
    return re.fullmatch(
        f"(GHCND:)?{ID}", sheet.cells.text(0, sheet.columns["STATION"])
    ) is not None and (
        # A user's own table may have such ids too, but not NOAA's capitals or flag columns.
        any(title.endswith("_ATTRIBUTES") for title in titles)
        or {"STATION", "DATE"} <= {*sheet.header}
    )


def read_wide(sheet: Sheet, options: ReadOptions) -> StationFile:
    """Such a table, which must be daily."""
    cells, at = sheet.cells, sheet.columns
    first_date = cells.text(0, at["DATE"])
    if _SUMMARY_COLUMNS & at.keys() or re.fullmatch(r"\d{4}(-\d\d)?", first_date):
        kind = "yearly summary (GSOY)" if len(first_date) == 4 else "monthly summary (GSOM)"
        raise InputError(
            f"{sheet.name} is a NOAA {kind}, not a daily file: its first date is {first_date}. "
            "Fetch the station's GHCN-Daily file, or save the station, date and wanted columns "
            "as a plain table with lower-case headers."
        )
    station, ids = _checked(cells, at["STATION"], f"(GHCND:)?{ID}", "a GHCN station id")
    records = StationFile(sheet.name, SOURCE, [i.removeprefix("GHCND:") for i in ids], daily=True)
    records.sites = sites_in_rows(sheet, cells, station, records.ids)
    time = read_times(cells, at["DATE"], options.dayfirst, records.notes, daily=True)
    codes = [t for t in at if re.fullmatch("[A-Z][0-9A-Z]{3}", t) and t not in ("DATE", "NAME")]
    in_tenths = _is_in_tenths(sheet, [code for code in codes if code in _MAIN])
    columns = {}
    for i, variable, divisor in _wanted(records, codes, options):
        values = numbers(cells, [at[codes[i]]], [codes[i]])[:, 0]
        values[values == _MISSING] = np.nan
        if (column := at.get(f"{codes[i]}_ATTRIBUTES")) is not None:
            flag, flags = cells.labels(column)
            failed = [bool("".join(text.split(",")[1:2]).strip()) for text in flags]
            values[np.array(failed)[flag]] = np.nan
        columns[variable] = values / divisor if in_tenths else values
        if not in_tenths:
            records.attrs[variable] = {"long_name": records.attrs[variable]["long_name"]}
    if not in_tenths:
        records.notes.append(
            f"{sheet.name} is a Climate Data Online order, which does not say whether its units "
            "are metric. Its values are taken as written, and given no units."
        )
    records.tables.append(Rows(station, time, columns))
    return records


def _is_in_tenths(sheet: Sheet, codes: list[str]) -> bool:
    """The archive's files hold whole tenths. Orders hold degrees C or F, and name before date."""
    at = sheet.columns
    if at["STATION"] + 1 == at.get("NAME", at.get("STATION_NAME")) and at["DATE"] > at["STATION"]:
        return False
    texts = (text for code in codes for text in sheet.cells.labels(at[code])[1])
    return not any(re.search(r"\d[.,]\d", text) for text in texts)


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
