"""GHCN-Daily with a column for each element: NCEI's archive, its data service, and its orders.

None of them states its units. The archive has whole tenths, and so has the service unless it is
asked for "metric" or "standard" (American) units, between which an order chooses too.
"""

import csv
import re
from enum import Enum

import numpy as np

from xtvd._cf.units import INCH, MILE
from xtvd._errors import InputError
from xtvd._io.readers.ghcn_elements import (
    CODE,
    ID,
    MAIN,
    MISSING,
    SOURCE,
    checked_labels,
    element,
    wanted,
    without_lone_totals,
)
from xtvd._io.records import ReadOptions, Rows, SiteFacts, StationFile
from xtvd._io.tables.dates import read_times
from xtvd._io.tables.headers import Sheet
from xtvd._io.tables.numbers import numbers
from xtvd._io.tables.sites import sites_in_rows
from xtvd._io.tables.text import slug

_SUMMARY_COLUMNS = {"EMXT", "EMNT", "EMXP", "DP01", "DP10", "DX90", "DT32", "CLDD", "HTDD", "CDSD"}
_NOT_CONVERTED = {"ADPT", "AWBT", "ASLP", "ASTP"}
"""Elements that may stay in tenths whichever units were chosen."""
# metric units: the zero and the factor that lead to them from standard ones
_FROM_STANDARD = {
    "degC": (32, 5 / 9),
    "mm": (0, INCH),
    "cm": (0, INCH / 10),
    "km": (0, MILE),
    "m s-1": (0, MILE / 3.6),
}
_HOTTEST_C, _HOTTEST_F = 60, 140
_ENOUGH = 10
"""So many different values are not all round by chance."""


class _Units(Enum):
    TENTHS = "the archive's tenths of a degree Celsius and of a millimetre"
    METRIC = "degrees Celsius, millimetres and metres per second"
    STANDARD = "degrees Fahrenheit, inches and miles per hour"


def is_wide(sheet: Sheet) -> bool:
    """Whether a table is one of NOAA's with a column for each element, daily or not."""
    titles = sheet.columns.keys()
    if not {"STATION", "DATE"} <= titles or not titles & (MAIN.keys() | _SUMMARY_COLUMNS):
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
    _refuse_summaries(sheet)
    cells, at = sheet.cells, sheet.columns
    station, ids = checked_labels(cells, at["STATION"], f"(GHCND:)?{ID}", "a GHCN station id")
    records = StationFile(sheet.name, SOURCE, [i.removeprefix("GHCND:") for i in ids], daily=True)
    records.sites = _sites(sheet, station, records.ids)
    time = read_times(cells, at["DATE"], options.dayfirst, records.notes, daily=True)
    codes = [title for title in at if re.fullmatch(CODE, title) and title not in ("DATE", "NAME")]
    units = _units(sheet, codes, records.notes)
    columns = {}
    for i, variable, divisor in wanted(records, codes, options):
        values = _values(sheet, codes[i])
        metric = records.attrs[variable].get("units")
        if units is _Units.TENTHS or (units and metric == "h"):
            values /= divisor
        elif units is None or codes[i] in _NOT_CONVERTED:
            records.attrs[variable] = {"long_name": records.attrs[variable]["long_name"]}
            if units:
                records.notes.append(
                    f"{sheet.name} may give {codes[i]} in tenths. It is taken as written, and "
                    "given no units."
                )
        elif units is _Units.STANDARD and metric in _FROM_STANDARD:
            zero, factor = _FROM_STANDARD[metric]
            values = (values - zero) * factor
        columns[variable] = values
    records.tables.append(Rows(station, time, columns))
    return without_lone_totals(records, options)


def _refuse_summaries(sheet: Sheet) -> None:
    first_date = sheet.cells.text(0, sheet.columns["DATE"])
    if _SUMMARY_COLUMNS & sheet.columns.keys() or re.fullmatch(r"\d{4}(-\d\d)?", first_date):
        kind = "yearly summary (GSOY)" if len(first_date) == 4 else "monthly summary (GSOM)"
        raise InputError(
            f"{sheet.name} is a NOAA {kind}, not a daily file: its first date is {first_date}. "
            "Fetch the station's GHCN-Daily file, or save the station, date and wanted columns "
            "as a plain table with lower-case headers."
        )


def _sites(sheet: Sheet, station: np.ndarray, ids: list[str]) -> SiteFacts:
    """Old orders give the position as "unknown" in some of a station's years."""
    known = np.ones(len(station), dtype=bool)
    if b"unknown" in sheet.body:
        for title in {"LATITUDE", "LONGITUDE", "ELEVATION"} & sheet.columns.keys():
            codes, texts = sheet.cells.labels(sheet.columns[title])
            known &= np.array([text != "unknown" for text in texts])[codes]
    if known.all():
        return sites_in_rows(sheet, sheet.cells, station, ids)
    return sites_in_rows(sheet, sheet.cells.rows(known), station[known], ids)


def _is_order(sheet: Sheet) -> bool:
    """Climate Data Online puts the name before the date, or its own prefix before the id."""
    at = sheet.columns
    is_named = at["STATION"] + 1 == at.get("NAME", at.get("STATION_NAME"))
    return (is_named and at["DATE"] > at["STATION"]) or _is_old_order(sheet)


def _is_old_order(sheet: Sheet) -> bool:
    return sheet.cells.text(0, sheet.columns["STATION"]).startswith("GHCND:")


def _values(sheet: Sheet, code: str) -> np.ndarray:
    """An element as written, less the values that failed a check or are only presumed zero."""
    cells, column = sheet.cells, sheet.columns[code]
    values = numbers(cells, [column], [code])[:, 0]
    values[(values == MISSING) | (values == MISSING / 10)] = np.nan
    if _is_old_order(sheet):
        values[values == -MISSING] = np.nan
    # column: what stands before its text in "measurement flag,quality flag,source flag"
    flags = {sheet.columns[title]: "" for title in {f"{code}_ATTRIBUTES"} & sheet.columns.keys()}
    for j in range(column + 1, len(sheet.header)):
        # In an old order, columns of the same titles follow each element.
        title = slug(sheet.header[j])
        if title.startswith(("measurement_flag", "quality_flag")):
            flags[j] = "," * title.startswith("quality")
        elif not title.startswith(("source_flag", "time_of_observation")):
            break
    for j, before in flags.items():
        codes, texts = cells.labels(j)
        values[np.array([_is_gap(before + text) for text in texts])[codes]] = np.nan
    return values


def _is_gap(flags: str) -> bool:
    measurement, quality, *_ = (flag.strip() for flag in f"{flags},".split(","))
    return measurement == "P" or (quality not in ("", "NA") and not quality.lstrip("-").isdigit())


def _units(sheet: Sheet, codes: list[str], notes: list[str]) -> _Units | None:
    """The units to read the file in, or None to take it as written. A notice tells of any doubt."""
    kinds = {
        code: element(code)[2].get("units", "") for code in codes if code not in _NOT_CONVERTED
    }
    kinds = {code: kind for code, kind in kinds.items() if kind in _FROM_STANDARD}
    is_order = _is_order(sheet)
    if not is_order and (not kinds or _is_padded(sheet, list(kinds))):
        return _Units.TENTHS
    units, is_sure = _shown_by_digits(sheet, kinds)
    if is_order:
        # A program may well convert an order itself, so standard units are left as they are.
        if units is _Units.METRIC or (units is _Units.TENTHS and _is_old_order(sheet)):
            notes.append(_inferred(sheet, units))
            return units
        notes.append(
            f"{sheet.name} is a Climate Data Online order, which does not say whether its units "
            "are metric. Its values are taken as written, and given no units."
            + (f" They seem to be {units.value}." if units else "")
        )
        return None
    if units is None:
        notes.append(
            f"{sheet.name} does not show whether its units are tenths, metric or standard "
            "(Fahrenheit and inches). Its values are taken as written, and given no units. "
            "Fetch the station's GHCN-Daily file, or put the units in the titles."
        )
    elif not is_sure:
        notes.append(_inferred(sheet, units))
    return units


def _inferred(sheet: Sheet, units: _Units) -> str:
    return f"{sheet.name} does not state its units. By its digits, they are {units.value}."


def _is_padded(sheet: Sheet, codes: list[str]) -> bool:
    """Whether the first values are as in a `.dly` file: whole, and five characters wide."""
    columns = [sheet.columns[code] for code in codes]
    # The sheet's own cells may have been trimmed.
    lines = sheet.body[: 2**15].decode(errors="replace").split("\n")[:-1][:50]
    rows = csv.reader(lines, delimiter=sheet.separator)
    texts = {text for row in rows for j in columns for text in row[j : j + 1] if text.strip()}
    is_whole = all(len(text) == 5 and re.fullmatch(r" *-?\d+", text) for text in texts)
    return is_whole and any(text.startswith(" ") for text in texts)


def _shown_by_digits(sheet: Sheet, kinds: dict[str, str]) -> tuple[_Units | None, bool]:
    """The units that the values allow, and whether that is beyond doubt.

    Standard units have whole degrees, and hundredths of an inch. Metric ones have one decimal.
    """

    def distinct(codes: list[str]) -> np.ndarray:
        values = np.concatenate([np.zeros(0), *(_values(sheet, code) for code in codes)])
        return np.unique(values[np.abs(values) > 0])

    def has_places(values: np.ndarray, more_than: int) -> bool:
        return bool((np.abs(values - np.round(values, more_than)) > 1e-4).any())

    degrees = distinct([code for code, kind in kinds.items() if kind == "degC"])
    others = distinct([code for code, kind in kinds.items() if kind != "degC"])
    rain = distinct([code for code in kinds if code in ("PRCP", "MDPR")])
    hottest = np.abs(degrees).max(initial=0)
    if has_places(degrees, 0):
        return (None if hottest > _HOTTEST_C or has_places(rain, 1) else _Units.METRIC), False
    if hottest > _HOTTEST_F:
        return (None if has_places(others, 0) else _Units.TENTHS), True
    texts = (text for code in kinds for text in sheet.cells.labels(sheet.columns[code])[1])
    if has_places(others, 0) or any(re.search(r"\d[.,]\d", text) for text in texts):
        if has_places(rain, 1):
            return _Units.STANDARD, False
        if has_places(others, 0) and (hottest > _HOTTEST_C or len(degrees) >= _ENOUGH):
            return _Units.STANDARD, False
        return (_Units.METRIC if has_places(rain, 0) and len(rain) >= _ENOUGH else None), False
    # Whole degrees alone may be Fahrenheit, unless the columns are in the archive's own order.
    is_archive = sheet.header[:3] == ["STATION", "DATE", "LATITUDE"]
    return (_Units.TENTHS if len(others) or is_archive else None), len(others) >= _ENOUGH
