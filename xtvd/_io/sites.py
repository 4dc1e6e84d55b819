"""Stations' names and positions: from station lists, and from the columns of a data file."""

import math
import re
from collections.abc import Mapping

import numpy as np

from xtvd._errors import InputError
from xtvd._io.cells import Cells
from xtvd._io.headers import Sheet
from xtvd._io.numbers import parse_number
from xtvd._io.records import Records, Sites
from xtvd._io.text import fault

FACTS = ("lon", "lat", "elevation", "name")
GHCN_LIST_START = re.compile(rb"\s*[A-Z]{2}[\w-]{9} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} ")
ISD_TEXT_HEADER = re.compile(rb"^USAF +WBAN +STATION NAME +CTRY.*", re.MULTILINE)
_LIMITS = {"lat": (-90, 90), "lon": (-180, 360), "elevation": (-12_000, 12_000)}
_NO_VALUE = {-999.0, -999.9, -9999.0, -9999.9, 9999.0, -99999.0}
_SEXAGESIMAL = re.compile(
    r"([+-]?) *(\d{1,3}(?:[.,]\d+)?) *[:°º ]? *(?:(?<=[:°º ])(\d\d?(?:[.,]\d+)?) *[:'′’ ]? *"
    r"(?:(?<=[:'′’ ])(\d\d?(?:[.,]\d+)?) *(?:\"|″|'')?)?)? *([NSEW]?)",
    re.ASCII,
)


def add_site(sites: Sites, station: str, facts: Mapping[str, str], name: str, line: int) -> None:
    """Record the `facts` of one station, which are still text, leaving out the missing ones."""
    for fact, text in facts.items():
        if fact == "name":
            if text:
                sites.setdefault(fact, {})[station] = " ".join(unescape(text).split())
            continue
        value = _position(text.removesuffix("m").strip() if fact == "elevation" else text)
        if value is not None and (math.isnan(value) or value in _NO_VALUE):
            continue
        low, high = _LIMITS[fact]
        if value is None or not low <= value <= high:
            problem = f"the {fact} of station {station} is {text[:40]!r}, not a number from "
            raise fault(name, line, f"{problem}{low} to {high}. Correct it, or leave it empty.")
        sites.setdefault(fact, {})[station] = value


def unescape(text: str) -> str:
    """A label without the apostrophe that kept a spreadsheet from running it."""
    return re.sub(r"(^|;)'(?= *[-=+@])", r"\1", text) if "'" in text else text


def _position(text: str) -> float | None:
    """A decimal number, or degrees, minutes and seconds with a sign or a compass letter."""
    if re.fullmatch(r"[+-]?[0-9]+\.?[0-9]*", text):
        return float(text)
    if not (match := _SEXAGESIMAL.fullmatch(text.upper())):
        return parse_number(text)[0]
    degrees, minutes, seconds = (float((n or "0").replace(",", ".")) for n in match.groups()[1:4])
    if minutes > 60 or seconds > 60:
        return None
    # The sign belongs to the whole angle: -00:30:00 is half a degree west.
    sign = -1 if match[1] == "-" or match[5] in ("S", "W") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


def sites_in_rows(sheet: Sheet, cells: Cells, station: np.ndarray, ids: list[str]) -> Sites:
    """Each station's facts, from the last of its rows that has them: stations move."""
    sites: Sites = {}
    for fact in FACTS:
        if (column := sheet.roles.get(fact)) is None:
            continue
        filled = np.flatnonzero(cells.ends[:, column] > cells.starts[:, column])
        last = np.full(len(ids), -1)
        last[station[filled]] = filled
        for label, row in zip(ids, last.tolist(), strict=True):
            if row >= 0:
                add_site(
                    sites, label, {fact: cells.text(row, column)}, sheet.name, cells.lines[row]
                )
        units = sheet.header[column] + " " + "".join(sheet.units[column : column + 1])
        if fact == "elevation" and re.search(r"\b(ft|feet)\b", units.lower()):
            sites[fact] = {label: 0.3048 * feet for label, feet in sites.get(fact, {}).items()}
    return sites


def is_list(sheet: Sheet) -> bool:
    """Whether a table describes stations, and holds no observations."""
    roles = sheet.roles.keys()
    return {"lat", "lon"} <= roles and not roles & {"date", "time", "year", "day"}


def read_list(sheet: Sheet) -> Records:
    """A plain table of stations, or NOAA's `isd-history.csv`."""
    cells = sheet.rows()
    is_isd = {"USAF", "WBAN"} <= sheet.columns.keys()
    if is_isd:
        usaf, wban = (cells.labels(sheet.columns[title]) for title in ("USAF", "WBAN"))
        pairs = zip(usaf[0].tolist(), wban[0].tolist(), strict=True)
        labels = [usaf[1][i].zfill(6) + wban[1][j].zfill(5) for i, j in pairs]
        whole = [re.fullmatch("[0-9A-Z]{6}[0-9]{5}", label) is not None for label in labels]
        cells.require(np.array(whole), sheet.columns["USAF"], "USAF and WBAN numbers")
    else:
        unclaimed = (j for j in range(len(sheet.header)) if j not in sheet.roles.values())
        column = sheet.roles.get("station", sheet.roles.get("name", next(unclaimed, None)))
        if column is None:
            raise InputError(f"{sheet.name} has positions but no ids. Add a column called station.")
        codes, texts = cells.labels(column)
        labels = [unescape(texts[code]) for code in codes]
        _refuse_two_places(sheet, labels)
    sites = sites_in_rows(sheet, cells, np.arange(len(cells)), labels)
    return Records(
        sheet.name, "station list", sites=_without_null_island(sites) if is_isd else sites
    )


def _refuse_two_places(sheet: Sheet, labels: list[str]) -> None:
    cells, first = sheet.cells, dict[str, int]()
    for row, label in enumerate(labels):
        other = first.setdefault(label, row)
        columns = (sheet.roles["lat"], sheet.roles["lon"])
        if other != row and any(cells.text(row, j) != cells.text(other, j) for j in columns):
            problem = f"station {label} has another position on line {cells.lines[other]}. "
            raise cells.fault(row, problem + "Keep one; or, if these are observations, add a date.")


def _without_null_island(sites: Sites) -> Sites:
    """NOAA's history puts stations of unknown position at 0, 0, with a made-up elevation."""
    lon = sites.get("lon", {})
    for station in [s for s, lat in sites.get("lat", {}).items() if lat == 0 == lon.get(s)]:
        for fact in _LIMITS:
            sites.get(fact, {}).pop(station, None)
    return sites


def read_ghcn_list(name: str, data: bytes) -> Records:
    """`ghcnd-stations.txt`. The inventory starts alike, and gives positions only."""
    sites: Sites = {}
    for line, text in enumerate(data.decode().split("\n"), 1):
        if not text.strip():
            continue
        if len(text) < 37 or text[11] + text[20] + text[30] != "   ":
            raise fault(name, line, "this is not a whole station entry. Fetch the file again.")
        facts = {"lat": text[12:20].strip(), "lon": text[21:30].strip()}
        if not text[31].isalpha():
            facts |= {"elevation": text[31:37].strip(), "name": text[41:71].strip()}
        add_site(sites, text[:11], facts, name, line)
    return Records(name, "station list", sites=sites)


def read_isd_text(name: str, data: bytes, header: re.Match[bytes]) -> Records:
    """`isd-history.txt`, the fixed-width twin of the CSV."""
    sites: Sites = {}
    first_line = data.count(b"\n", 0, header.end()) + 1
    for line, text in enumerate(data[header.end() :].decode().split("\n"), first_line):
        if not text.strip():
            continue
        if len(text.rstrip()) < 99:
            raise fault(name, line, "this is not a whole station entry. Fetch the file again.")
        spans = {
            "name": text[13:42],
            "lat": text[57:64],
            "lon": text[65:73],
            "elevation": text[74:81],
        }
        facts = {fact: span.strip() for fact, span in spans.items()}
        add_site(sites, text[:6] + text[7:12], facts, name, line)
    return Records(name, "station list", sites=_without_null_island(sites))


def look_up(sites: Sites, ids: list[str]) -> Sites:
    """What a list says of `ids`, which may be its names, or differ in case, dashes or zeros."""
    listed = {station for facts in sites.values() for station in facts}
    match = {label: label for label in ids if label in listed}
    if len(match) < len(ids):
        loose: dict[str, set[str]] = {}
        for station in listed - match.keys():
            for label in (station, sites.get("name", {}).get(station, station)):
                loose.setdefault(_loosely(label), set()).add(station)
        for label in ids:
            if label not in match and len(found := loose.get(_loosely(label), set())) == 1:
                match[label] = next(iter(found))
    return {
        fact: {label: values[station] for label, station in match.items() if station in values}
        for fact, values in sites.items()
    }


def _loosely(label: str) -> str:
    return label.casefold().replace("-", "").replace(" ", "").lstrip("0")
