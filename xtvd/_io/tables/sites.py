"""Read stations' names and positions from text, in a station list or in a data file."""

import math
import re
from collections.abc import Mapping

import numpy as np

from xtvd._cf.missing_codes import Scope, codes_in
from xtvd._cf.stations import FACTS, HIGHEST, metres_in
from xtvd._cf.units import FOOT
from xtvd._io.records import SiteFacts
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.headers import Sheet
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
    sites: SiteFacts = {}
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
        if fact == "elevation" and FOOT in map(metres_in, re.findall(r"\w+", units)):
            sites[fact] = {label: FOOT * feet for label, feet in sites.get(fact, {}).items()}
    return sites
