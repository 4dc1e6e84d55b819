"""A plain table of stations: their ids and positions, and perhaps names and elevations."""

import numpy as np

from xtvd._errors import InputError
from xtvd._io.records import StationFile
from xtvd._io.tables.headers import Sheet
from xtvd._io.tables.sites import sites_in_rows
from xtvd._io.tables.text import unescape


def is_list(sheet: Sheet) -> bool:
    """Whether a table describes stations, and holds no observations."""
    roles = sheet.roles.keys()
    return {"lat", "lon"} <= roles and not roles & {"date", "time", "year", "day"}


def read(sheet: Sheet) -> StationFile:
    """Such a table."""
    cells = sheet.rows()
    unclaimed = (j for j in range(len(sheet.header)) if j not in sheet.roles.values())
    column = sheet.roles.get("station", sheet.roles.get("name", next(unclaimed, None)))
    if column is None:
        raise InputError(f"{sheet.name} has positions but no ids. Add a column called station.")
    codes, texts = cells.labels(column)
    labels = [unescape(texts[code]) for code in codes]
    _refuse_two_places(sheet, labels)
    sites = sites_in_rows(sheet, cells, np.arange(len(cells)), labels)
    return StationFile(sheet.name, "station list", sites=sites)


def _refuse_two_places(sheet: Sheet, labels: list[str]) -> None:
    cells, first = sheet.cells, dict[str, int]()
    for row, label in enumerate(labels):
        other = first.setdefault(label, row)
        columns = (sheet.roles["lat"], sheet.roles["lon"])
        if other != row and any(cells.text(row, j) != cells.text(other, j) for j in columns):
            problem = f"station {label} has another position on line {cells.lines[other]}. "
            raise cells.fault(row, problem + "Keep one; or, if these are observations, add a date.")
