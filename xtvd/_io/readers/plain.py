"""The one reader of tables: it dates the rows, finds their stations, and tells the table's shape.

A provider's description, where there is one, says what would otherwise be inferred.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from xtvd._cf.stations import FACTS, FIELDS
from xtvd._cf.units import scale_of
from xtvd._errors import InputError
from xtvd._io.readers.long import read_long, read_stacked
from xtvd._io.readers.providers.description import PLAIN, Provider
from xtvd._io.readers.table import Table, file_stem, variable_name
from xtvd._io.readers.wide import read_wide
from xtvd._io.records import ReadOptions, StationFile
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.columns import describe, holds_text, split_units, title_key
from xtvd._io.tables.headers import TIME_ROLES, Sheet, role_of
from xtvd._io.tables.shapes import Folding, find_folding, unfold
from xtvd._io.tables.sites import add_site, facts_above, sites_in_rows
from xtvd._io.tables.text import fault, unescape
from xtvd._io.tables.times import row_times, time_columns, without_footer
from xtvd._io.tables.titles import are_unlike, are_variables, companions


def read(sheet: Sheet, options: ReadOptions) -> StationFile:
    """A table that is no provider's."""
    return read_rows(*dated(sheet, options, PLAIN), facts_above(sheet))


def dated(sheet: Sheet, options: ReadOptions, provider: Provider) -> tuple[Table, bool]:
    """The table with a row for each time; and whether it had to be unfolded for that."""
    records = StationFile(sheet.name, provider.source)
    when = time_columns(sheet)
    cells = without_footer(sheet.rows(), when, records.notes)
    rest = _other_columns(sheet, cells, when, provider)
    time = row_times(cells, when, options.dayfirst, records.notes)
    table = Table(sheet, cells, time, rest, {}, provider, options, records)
    folding = None if options.columns == "stations" else find_folding(sheet, cells, when, rest)
    if folding:
        table = _unfolded(table, folding)
    table.uses = companions(table.sheet.header, table.cells, table.rest)
    return table, folding is not None


def read_rows(table: Table, has_variables: bool, facts: Mapping[str, str]) -> StationFile:
    """Read a dated table. `facts` are what else the file says, should it be of one station."""
    sheet, cells, records, roles = table.sheet, table.cells, table.records, table.sheet.roles
    is_stacked = {"variable", "value"} <= roles.keys()
    if (key := _station_column(table)) is not None:
        station, labels = cells.labels(key)
        cells.require(np.array([bool(label) for label in labels])[station], key, "a station")
        records.ids = [unescape(label) for label in labels]
    elif "lat" in roles and "lon" in roles:
        station, records.ids = _label_by_position(sheet, cells)
    elif has_variables or is_stacked or not _read_if_wide(table, "lat" in facts):
        station = np.zeros(len(cells), dtype=np.int32)
        records.ids = [facts.get("station") or facts.get("name") or file_stem(sheet.name)]
        known = {fact: facts[fact] for fact in FACTS if fact in facts}
        add_site(records.sites, records.ids[0], known, sheet.name, 1)
    else:
        return records
    records.sites |= sites_in_rows(sheet, cells, station, records.ids)
    table.rest = [j for j in table.rest if j != key and j not in map(roles.get, FACTS)]
    (read_stacked if is_stacked else read_long)(table, station)
    return records


def _other_columns(
    sheet: Sheet, cells: TextCells, when: dict[str, int], provider: Provider
) -> list[int]:
    """The columns that are not about time, less row numbers and empty ones without a title."""
    rest = []
    for j, title in enumerate(sheet.header):
        # Beside a full date, YR or MO in capitals is more likely a station than a year or month.
        is_code = provider is PLAIN and len(title) <= 3 and title.isupper()
        is_time = role_of(title)[0] in TIME_ROLES and not is_code
        if j in when.values() or (is_time and not provider.element(title_key(title))):
            continue
        if title and not re.fullmatch(r"Unnamed: \d+", title):
            rest.append(j)
        elif j > 0 and any(cells.labels(j)[1]):
            problem = f"column {j + 1} has values but no title. Give it one, or remove it."
            raise fault(sheet.name, sheet.first_line - 1, problem)
    for title, count in Counter(sheet.header[j] for j in rest).items():
        # J, M and A are each the initial of several months.
        if count > 1 and provider is PLAIN and not ("year" in when and title in ("J", "M", "A")):
            raise InputError(f"{sheet.name} has {count} columns called {title!r}. Rename them.")
    return rest


def _unfolded(table: Table, folding: Folding) -> Table:
    sheet = table.sheet
    folded = {j for columns in folding.groups.values() for j in columns}
    about_rows = {sheet.roles.get(role) for role in (*FIELDS, "variable", "units")}
    others = [j for j in table.rest if j not in folded]
    kept = [j for j in others if j in about_rows or holds_text(table.cells, j)]
    if (summaries := [j for j in others if j not in kept]) and table.provider is PLAIN:
        titles = ", ".join(sheet.header[j] for j in summaries)
        table.note(f"left out {titles[:200]}, beside the columns for each {folding.unit}.")
    long, time = unfold(sheet, table.cells, table.time, folding, kept)
    long.roles = {role: kept.index(j) for role, j in sheet.roles.items() if j in kept}
    if "variable" in long.roles:
        long.roles["value"] = len(kept)
    elif "value" in long.header[len(kept) :] and not table.provider.element("value"):
        place = long.header.index("value", len(kept))
        long.header[place] = variable_name(sheet.name, table.options)
    rest = list(range(len(long.header)))
    return replace(table, sheet=long, cells=long.cells, time=time, rest=rest)


def _station_column(table: Table) -> int | None:
    sheet, cells, rest = table.sheet, table.cells, table.rest
    key = next((sheet.roles[r] for r in ("station", "name") if sheet.roles.get(r) in rest), None)
    if key is not None and _is_a_row_number(sheet, cells, key):
        rest.remove(key)
        key = sheet.roles["name"] if sheet.roles.get("name") in rest else None
    if key is None and table.provider is PLAIN:
        return _tells_repeats_apart(cells, rest, table.time)
    return key


def _is_a_row_number(sheet: Sheet, cells: TextCells, column: int) -> bool:
    if sheet.header[column].lower() != "id" or len(cells) < 10:
        return False
    labels = cells.labels(column)[1]
    return len(labels) == len(cells) and all(label.isdigit() for label in labels)


def _tells_repeats_apart(cells: TextCells, rest: list[int], time: np.ndarray) -> int | None:
    """The column of stations where its title is no known word: the text that varies at one time."""
    if 2 * len(np.unique(time)) > len(time) + 1:
        return None
    for j in rest:
        if holds_text(cells, j):
            pairs = np.stack([time, cells.labels(j)[0]])
            if np.unique(pairs, axis=1).shape[1] > 0.9 * len(time):
                return j
    return None


def _label_by_position(sheet: Sheet, cells: TextCells) -> tuple[np.ndarray, list[str]]:
    (lat, lats), (lon, lons) = (cells.labels(sheet.roles[role]) for role in ("lat", "lon"))
    pairs, station = np.unique(lat.astype(np.int64) * len(lons) + lon, return_inverse=True)
    return station, [f"{lats[pair // len(lons)]} {lons[pair % len(lons)]}" for pair in pairs]


def _read_if_wide(table: Table, has_position: bool) -> bool:
    """Read a table with no column of stations, if its columns are stations. Say what is assumed."""
    sheet, options = table.sheet, table.options
    columns = [j for j in table.rest if j not in table.uses]
    parts = [split_units(sheet.header[j]) for j in columns]
    titles = [title for title, _ in parts]
    below = [sheet.units_of(j).strip("-– ") for j in columns]
    scales = {scale_of(stated or row) for (_, stated), row in zip(parts, below, strict=True)}
    has_measures = len({scale.measure for scale in scales if scale}) > 1
    is_asked_for = options.variables and any(options.wants(describe(t, "").name) for t in titles)
    if options.columns:
        variables, sure = options.columns == "variables", True
    elif has_position or has_measures or is_asked_for:
        variables, sure = True, True
    else:
        variables, sure = are_variables(titles)
    if not variables and (values := read_wide(table)) is not None:
        is_named = options.columns or variable_name(sheet.name, options) != "values"
        sure = bool(is_named) or (sure and not are_unlike(values))
    if not sure:
        taken, other = ("variables", "stations") if variables else ("stations", "variables")
        table.note(
            f"its columns ({', '.join(titles[:4])}{', ...' * (len(titles) > 4)}) were taken for "
            f'{taken}. If they are {other}, set columns="{other}" (--columns {other}).'
        )
    return not variables
