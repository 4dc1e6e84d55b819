"""Tables of one variable at several stations, with a column or a row for each station."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xtvd._cf.recognition import is_difference
from xtvd._cf.units import metric
from xtvd._errors import InputError
from xtvd._io.readers.table import Table, file_stem, variable_name
from xtvd._io.records import Grid, ReadOptions, StationFile
from xtvd._io.tables.cells import TextCells, split
from xtvd._io.tables.columns import describe, holds_text, split_units
from xtvd._io.tables.dates import looks_like_date, read_times
from xtvd._io.tables.headers import Sheet, fields
from xtvd._io.tables.readings import blank_codes, readings
from xtvd._io.tables.sites import sites_in_rows
from xtvd._io.tables.text import unescape


def read_wide(table: Table) -> np.ndarray | None:
    """A column for each station. Gives the (rows, stations) values, if they are wanted."""
    sheet, cells, records = table.sheet, table.cells, table.records
    remarks = [j for j in table.rest if holds_text(cells, j)]
    rest = [j for j in table.rest if j not in remarks and j not in table.uses]
    if not rest:
        raise InputError(
            f"{sheet.name} has no column of numbers. Give plain numbers, without units."
        )
    if remarks:
        left_out = ", ".join(sheet.header[j] for j in remarks)
        table.note(f"left out {left_out}, which holds text and no numbers.")
    for use in dict.fromkeys(table.uses.values()):
        left_out = ", ".join(sheet.header[j] for j in table.uses if table.uses[j] is use)
        table.note(f"left out {left_out[:200]}, taken for {use.value} and not for stations.")
    titles = [sheet.header[j] for j in rest]
    labels, units = zip(*map(split_units, titles), strict=True)
    if sheet.units and not any(units):
        units = tuple(sheet.units[j] if metric(sheet.units[j]) else "" for j in rest)
    if len({metric(unit) for unit in units if unit}) > 1:
        raise InputError(
            f"The columns of {sheet.name} have different units, so they are not stations of one "
            'variable. Give them one unit, or set columns="variables" if they are of one station.'
        )
    records.ids = [unescape(label) for label in (labels if all(units) else titles)]
    return _one_variable(records, table.time, cells, rest, titles, max(units), table.options)


def is_transposed(sheet: Sheet) -> bool:
    """Whether the header holds the dates, and each row a station."""
    titles = [title for title in sheet.header if title]
    if len(sheet.header) < 3 or not all(map(looks_like_date, titles[-2:])):
        return False
    # Station numbers such as 19031008 look like dates too, but then the rows have real ones.
    first_row = fields(sheet.body.lstrip().partition(b"\n")[0].decode(), sheet.separator)
    return "date" not in sheet.roles and not any(map(looks_like_date, first_row[:1]))


def read_transposed(sheet: Sheet, options: ReadOptions) -> StationFile:
    """Such a table."""
    records, cells = StationFile(sheet.name, "table"), sheet.rows()
    dated = [j for j, title in enumerate(sheet.header) if re.search(r"\d\d", title)]
    key = sheet.roles.get("station", sheet.roles.get("name", 0))
    if key in dated:
        raise InputError(
            f"{sheet.name} has no header, or no ids. Add a row that names its columns."
        )
    titles = [sheet.header[j] for j in dated]
    listed = "".join(title.replace('"', "") + "\n" for title in titles).encode()
    dates = split(sheet.name, listed, "\x1f", ["date"], 0)
    dates = replace(dates, lines=np.full(len(dates), sheet.first_line - 1))
    time = read_times(dates, 0, options.dayfirst, records.notes)
    records.ids = [unescape(cells.text(row, key)) for row in range(len(cells))]
    records.sites = sites_in_rows(sheet, cells, np.arange(len(cells)), records.ids)
    _one_variable(records, time, cells, dated, titles, "", options, transposed=True)
    return records


def _one_variable(
    records: StationFile,
    time: np.ndarray,
    cells: TextCells,
    columns: list[int],
    titles: list[str],
    units: str,
    options: ReadOptions,
    transposed: bool = False,
) -> np.ndarray | None:
    hint = file_stem(records.name)
    if len(titles) > 1 and all(is_difference(title, {}) for title in titles):
        hint = "difference"
    column = describe(variable_name(records.name, options), units, hint)
    records.offered = [column.name]
    if not options.wants(column.name):
        return None
    values = readings(cells, columns, titles, lambda _: column.is_water(), records.notes)
    values = values.T.copy() if transposed else values
    blank_codes(values, records.name, records.notes)
    records.attrs[column.name] = column.attrs
    grid = {column.name: xr.Variable(("time", "station"), column.to_metric(values))}
    records.tables.append(Grid(np.arange(len(records.ids)), time, grid))
    return values
