"""Reads a table of the dates at which stations moved, or changed their instruments."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xtvd._errors import InputError, notify
from xtvd._io.sources import damage_named
from xtvd._io.tables.headers import TIME_ROLES, Sheet, find_sheet, role_of
from xtvd._io.tables.text import normalise, unescape
from xtvd._io.tables.times import row_times, time_columns, without_footer
from xtvd._labels.history import StationHistory

_MOST_BYTES = 2**26
_NEEDED = "It needs a column called station, and one called date."


def read_history(known: Any) -> StationHistory:
    """From a text file, or from a DataFrame or anything that makes one."""
    if isinstance(known, str | os.PathLike):
        name = os.fsdecode(known)
        data = normalise(name, _contents(Path(name).expanduser()))[0]
    else:
        name, data = "`known`", _as_text(known)
    if not data.strip():
        return StationHistory([], [], np.zeros(0, np.int64))
    try:
        sheet = find_sheet(name, data)
    except InputError:
        raise InputError(f"{name} is not a table of stations and dates. {_NEEDED}") from None
    if not len(sheet.cells):
        return StationHistory([], [], np.zeros(0, np.int64))
    notes: list[str] = []
    columns = time_columns(sheet)
    cells = without_footer(sheet.cells, columns, notes)
    try:
        times = row_times(cells, columns, None, notes)
    except InputError as error:
        cause, option, _ = str(error).partition("Set dayfirst")
        raise InputError(cause + bool(option) * "Write the dates as 2024-01-31.") from None
    for note in notes:
        notify(note)

    def texts(column: int | None) -> list[str]:
        return [
            "" if column is None else unescape(cells.text(i, column)) for i in range(len(cells))
        ]

    station = _station_column(sheet, set(columns.values()))
    cells.require(np.array([bool(text) for text in texts(station)]), station, "a station")
    return StationHistory(texts(station), texts(sheet.roles.get("variable")), times)


def _contents(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"There is no file {path}, which `known` names. Check the path.")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_BYTES >> 20} MB. Give a table of changes alone.")
    with damage_named(str(path)):
        return path.read_bytes()


def _as_text(known: Any) -> bytes:
    """A table as CSV, so that it is read by the same rules as a file."""
    try:
        table = pd.DataFrame(known)
    except (TypeError, ValueError):
        raise InputError(
            f"`known` must be a DataFrame or a file, not {known!r}. {_NEEDED}"
        ) from None
    if list(table.columns) == [0, 1]:
        table.columns = pd.Index(["station", "date"])
    table = table.rename(columns={"break_station": "station"})
    named = any(name is not None for name in table.index.names)
    return table.to_csv(index=named, lineterminator="\n").encode() if len(table) else b""


def _station_column(sheet: Sheet, dated: set[int]) -> int:
    """The column of ids, or else of names, or else the only other one."""
    others = [
        j
        for j, title in enumerate(sheet.header)
        if title and j not in dated and role_of(title)[0] not in TIME_ROLES
    ]
    only = others[0] if len(others) == 1 else sheet.columns.get("BREAK_STATION")
    if (column := sheet.roles.get("station", sheet.roles.get("name", only))) is None:
        raise InputError(f"{sheet.name} names no stations in {', '.join(sheet.header)}. {_NEEDED}")
    return column
