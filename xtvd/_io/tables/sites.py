"""Read stations' names and positions from text, in a station list or in a data file."""

import math
import re
from collections.abc import Mapping

import numpy as np

from xtvd._cf.missing_codes import Scope, codes_in
from xtvd._cf.stations import FACTS, HIGHEST, metres_in
from xtvd._io.records import SiteFacts
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.headers import Sheet, role_of
from xtvd._io.tables.numbers import parse_number
from xtvd._io.tables.text import fault, unescape

_LIMITS = {"lat": (-90, 90), "lon": (-180, 360), "elevation": (-HIGHEST, HIGHEST)}
_NO_VALUE = frozenset(codes_in(Scope.POSITIONS))
_SEXAGESIMAL = re.compile(
    r"([+-]?) *(\d{1,3}(?:[.,]\d+)?) *[:°º ]? *(?:(?<=[:°º ])(\d\d?(?:[.,]\d+)?) *[:'′’ ]? *"
    r"(?:(?<=[:'′’ ])(\d\d?(?:[.,]\d+)?) *(?:\"|″|'')?)?)? *([NSEW]?)",
    re.ASCII,
)


def add_site(
    sites: SiteFacts, station: str, facts: Mapping[str, str], name: str, line: int
) -> None:
    """Record the `facts` of one station, which are still text, leaving out the missing ones."""
    for fact, text in facts.items():
        if fact == "elevation":
            text = _ungrouped(text, f"{facts.get('lat')} {facts.get('lon')}")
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


def _ungrouped(elevation: str, position: str) -> str:
    """An elevation such as 1,250 or 1.250, unless its position shows that mark to be decimal."""
    if not (match := re.fullmatch(r"[1-9]\d?([.,])\d{3} *m?", elevation)):
        return elevation
    other = "." if match[1] == "," else ","
    # Where nothing shows it, a height is not given to the millimetre with a comma.
    is_grouped = match[1] not in position and (other in position or match[1] == ",")
    return elevation.replace(match[1], "") if is_grouped else elevation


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


def sites_in_rows(sheet: Sheet, cells: TextCells, station: np.ndarray, ids: list[str]) -> SiteFacts:
    """Each station's facts, from the last of its rows that has them: stations move."""
    columns = {fact: sheet.roles[fact] for fact in FACTS if fact in sheet.roles}
    last = {fact: np.full(len(ids), -1) for fact in columns}
    for fact, column in columns.items():
        filled = np.flatnonzero(cells.ends[:, column] > cells.starts[:, column])
        last[fact][station[filled]] = filled
    sites: SiteFacts = {}
    for i, label in enumerate(ids):
        if rows := {fact: int(last[fact][i]) for fact in columns if last[fact][i] >= 0}:
            facts = {fact: cells.text(row, columns[fact]) for fact, row in rows.items()}
            add_site(sites, label, facts, sheet.name, cells.lines[max(rows.values())])
    if (height := columns.get("elevation")) is not None and "elevation" in sites:
        units = sheet.header[height] + " " + sheet.units_of(height)
        metres = next(filter(None, map(metres_in, re.findall(r"[^\W_]+", units))), 1.0)
        sites["elevation"] = {label: metres * value for label, value in sites["elevation"].items()}
    return sites


def facts_above(sheet: Sheet) -> dict[str, str]:
    """What title rows such as "LATITUDE:;-27,4" say about a single station."""
    found = []
    for row in sheet.above:
        cells = [cell for cell in row if cell]
        if len(cells) == 1 or (sheet.separator == " " and cells):
            cells = re.split(r"[:=]", " ".join(cells), maxsplit=1)
        if len(cells) == 2:
            role, rank = role_of(cells[0].strip("#:= "))
            found.append((rank, role, cells[1].strip()))
    facts: dict[str, str] = {}
    for _, role, text in sorted(found):
        # "Station" is the name if a surer word has given the id.
        facts.setdefault("name" if role == "station" and role in facts else role, text)
    return facts
