"""Plain tables: long (a row for each station and time), wide (a column for each station), or of
one station."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import xarray as xr

from xtvd._cf.quantities import known_name
from xtvd._cf.stations import FACTS
from xtvd._cf.units import metric
from xtvd._errors import InputError
from xtvd._io.readers import inmet
from xtvd._io.records import Grid, ReadOptions, Rows, StationFile
from xtvd._io.tables.cells import TextCells, split
from xtvd._io.tables.columns import (
    are_measurements,
    blank_codes,
    describe,
    link_companions,
    measurement_in,
    split_units,
)
from xtvd._io.tables.dates import looks_like_date, month_number, read_times
from xtvd._io.tables.headers import TIME_ROLES, Sheet, fields, role_of
from xtvd._io.tables.numbers import is_missing, numbers, parse_number
from xtvd._io.tables.sites import add_site, sites_in_rows
from xtvd._io.tables.text import fault, unescape
from xtvd._io.tables.times import row_times, time_columns, without_footer

_FLAG_TITLE = re.compile(
    r"flag|quality|attributes|(^|[\W_])q[ac]?([\W_]|$)|remark|comment|note", re.I
)


def is_transposed(sheet: Sheet) -> bool:
    """Whether the header holds the dates, and each row a station."""
    titles = [title for title in sheet.header if title]
    if len(sheet.header) < 3 or not all(map(looks_like_date, titles[-2:])):
        return False
    # Station numbers such as 19031008 look like dates too, but then the rows have real ones.
    first_row = fields(sheet.body.lstrip().partition(b"\n")[0].decode(), sheet.separator)
    return "date" not in sheet.roles and not any(map(looks_like_date, first_row[:1]))


def read(sheet: Sheet, options: ReadOptions) -> StationFile:
    """Any table that is no provider's own."""
    records = StationFile(sheet.name, "table")
    if is_transposed(sheet):
        return _read_transposed(sheet, records, options)
    when = time_columns(sheet)
    cells = without_footer(sheet.rows(), when, records.notes)
    rest = _other_columns(sheet, cells, when)
    time = row_times(cells, when, options.dayfirst, records.notes)

    roles = sheet.roles
    key = next((roles[r] for r in ("station", "name") if roles.get(r) in rest), None)
    if key is not None and _is_a_row_number(sheet, cells, key):
        rest.remove(key)
        key = roles["name"] if roles.get("name") in rest else None
    facts = _facts_above(sheet)
    titles = [split_units(sheet.header[j])[0] for j in rest]
    if key is None:
        key = _tells_repeats_apart(cells, rest, time)
    if key is not None:
        station, labels = cells.labels(key)
        cells.require(np.array([bool(label) for label in labels])[station], key, "a station")
        records.ids = [unescape(label) for label in labels]
    elif "lat" in roles and "lon" in roles:
        station, records.ids = _label_by_position(sheet, cells)
    elif "lat" in facts or are_measurements(titles) or {"variable", "value"} <= roles.keys():
        station = np.zeros(len(cells), dtype=np.int32)
        records.ids = [facts.get("station") or facts.get("name") or _stem(sheet.name)]
        known = {fact: facts[fact] for fact in FACTS if fact in facts}
        add_site(records.sites, records.ids[0], known, sheet.name, 1)
    else:
        return _read_wide(sheet, cells, rest, time, records, options)
    records.sites |= sites_in_rows(sheet, cells, station, records.ids)
    rest = [j for j in rest if j != key and j not in [roles.get(fact) for fact in FACTS]]
    if {"variable", "value"} <= roles.keys():
        return _read_stacked(sheet, cells, Rows(station, time, {}), records, options)
    return _read_long(sheet, cells, rest, Rows(station, time, {}), records, options)


def _other_columns(sheet: Sheet, cells: TextCells, when: dict[str, int]) -> list[int]:
    """The columns that are not about time, less row numbers and empty ones without a title."""
    rest = []
    for j, title in enumerate(sheet.header):
        # Beside a full date, YR or MO in capitals is more likely a station than a year or month.
        is_time = role_of(title)[0] in TIME_ROLES and not (len(title) <= 3 and title.isupper())
        if j in when.values() or is_time:
            continue
        if title and not re.fullmatch(r"Unnamed: \d+", title):
            rest.append(j)
        elif j > 0 and any(cells.labels(j)[1]):
            problem = f"column {j + 1} has values but no title. Give it one, or remove it."
            raise fault(sheet.name, sheet.first_line - 1, problem)
    titles = [sheet.header[j] for j in rest]
    months = sum(month_number(title) is not None for title in titles)
    days = {re.sub(r"^\D*0?", "", title) for title in titles} >= {str(d) for d in range(1, 32)}
    if ("month" not in when and "year" in when and months >= 6) or (
        days and "month" in when and "day" not in when and len(titles) < 40
    ):
        raise InputError(
            f"{sheet.name} has a column for each {'day' if days else 'month'}. "
            "Reshape it to have one row for each date (pandas.melt does that)."
        )
    for title, count in Counter(titles).items():
        if count > 1:
            raise InputError(f"{sheet.name} has {count} columns called {title!r}. Rename them.")
    return rest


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
        if _is_text(cells, j):
            pairs = np.stack([time, cells.labels(j)[0]])
            if np.unique(pairs, axis=1).shape[1] > 0.9 * len(time):
                return j
    return None


def _facts_above(sheet: Sheet) -> dict[str, str]:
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


def _stem(name: str) -> str:
    return re.sub(
        r"(\.(csv|tsv|txt|dat|gz|bz2|xz))+$", "", PurePath(name).name, flags=re.IGNORECASE
    )


def _label_by_position(sheet: Sheet, cells: TextCells) -> tuple[np.ndarray, list[str]]:
    (lat, lats), (lon, lons) = (cells.labels(sheet.roles[role]) for role in ("lat", "lon"))
    pairs, station = np.unique(lat.astype(np.int64) * len(lons) + lon, return_inverse=True)
    return station, [f"{lats[pair // len(lons)]} {lons[pair % len(lons)]}" for pair in pairs]


def _holds_numbers(sheet: Sheet, cells: TextCells, column: int) -> bool:
    """Whether a column is of numbers, so that a word in it is a mistake."""
    sample = cells.rows(slice(None, None, max(1, len(cells) // 500)))
    texts = [text for text in sample.labels(column)[1] if not is_missing(text)]
    if not texts:
        texts = [text for text in cells.labels(column)[1] if not is_missing(text)]
    title = sheet.header[column]
    if _FLAG_TITLE.search(title):
        return all(is_missing(t) or re.fullmatch("-?[0-9.]+", t) for t in cells.labels(column)[1])
    count = sum(parse_number(text)[0] is not None or _has_units(text) for text in texts[:100])
    return 2 * count >= len(texts[:100]) or (count > 0 and bool(measurement_in(title)))


def _has_units(text: str) -> bool:
    match = re.fullmatch(r"[+-]?\d[\d.,]*(\D.*)", text)
    return match is not None and metric(match[1]) is not None


def _read_long(
    sheet: Sheet,
    cells: TextCells,
    rest: list[int],
    rows: Rows,
    records: StationFile,
    options: ReadOptions,
) -> StationFile:
    described = {
        j: describe(sheet.header[j], "".join(sheet.units[j : j + 1]), inmet.QUANTITIES)
        for j in rest
    }
    for name, count in Counter(column.name for column in described.values()).items():
        if count > 1:
            raise InputError(
                f"{count} columns of {sheet.name} would be called {name}. Rename them."
            )
    records.offered = [column.name for column in described.values()]
    wanted = [
        j
        for j in rest
        if options.wants(re.sub("_(sd|flag)$", "", described[j].name))
        or options.wants(described[j].name)
    ]
    numeric = [j for j in wanted if _holds_numbers(sheet, cells, j)]
    if not numeric and options.variables is None:
        example = (
            f" ({sheet.header[rest[-1]]} starts with {cells.text(0, rest[-1])!r})" if rest else ""
        )
        raise InputError(f"{sheet.name} has no column of numbers{example}. Give plain numbers.")
    table = numbers(cells, numeric, [sheet.header[j] for j in numeric]).T.copy()
    for j, values in zip(numeric, table, strict=True):
        blank_codes(values, described[j].name, records.notes)
        rows.columns[described[j].name] = described[j].to_metric(values)
    for j in wanted:
        name = described[j].name
        records.attrs[name] = described[j].attrs
        if j not in numeric:
            codes, texts = cells.labels(j)
            labels = np.array([unescape(text) or None for text in texts], dtype=object)
            each = np.zeros(len(records.ids), dtype=codes.dtype)
            each[rows.station] = codes
            if options.variables is None and (each[rows.station] == codes).all():
                records.sites[name] = dict(zip(records.ids, labels[each], strict=True))
            else:
                rows.columns[name] = labels[codes]
    link_companions(records.attrs, rows.columns)
    records.tables.append(rows)
    return records


def _read_stacked(
    sheet: Sheet, cells: TextCells, rows: Rows, records: StationFile, options: ReadOptions
) -> StationFile:
    """A long table in which one column says what each row's value is of."""
    roles = sheet.roles
    kind, titles = cells.labels(roles["variable"])
    cells.require(
        np.array([bool(title) for title in titles])[kind], roles["variable"], "a variable"
    )
    for i, title in enumerate(titles):
        keep = kind == i
        part = cells.rows(keep)
        units = part.labels(roles["units"])[1] if "units" in roles else [""]
        if len(units) > 1:
            raise InputError(f"{sheet.name} gives {title} in {' and '.join(units)}. Use one unit.")
        column = describe(title, units[0], inmet.QUANTITIES)
        records.offered.append(column.name)
        if options.wants(column.name):
            values = numbers(part, [roles["value"]], [title])[:, 0]
            blank_codes(values, column.name, records.notes)
            records.attrs[column.name] = column.attrs
            columns = {column.name: column.to_metric(values)}
            records.tables.append(Rows(rows.station[keep], rows.time[keep], columns))
    return records


def _read_wide(
    sheet: Sheet,
    cells: TextCells,
    rest: list[int],
    time: np.ndarray,
    records: StationFile,
    options: ReadOptions,
) -> StationFile:
    remarks = [j for j in rest if _is_text(cells, j)]
    rest = [j for j in rest if j not in remarks]
    if not rest:
        raise InputError(
            f"{sheet.name} has no column of numbers. Give plain numbers, without units."
        )
    if remarks:
        left_out = ", ".join(sheet.header[j] for j in remarks)
        records.notes.append(f"{sheet.name}: left out {left_out}, which holds text and no numbers.")
    titles = [sheet.header[j] for j in rest]
    labels, units = zip(*map(split_units, titles), strict=True)
    if sheet.units and not any(units):
        units = tuple(sheet.units[j] if metric(sheet.units[j]) else "" for j in rest)
    if len({metric(unit) for unit in units if unit}) > 1:
        raise InputError(
            f"The columns of {sheet.name} have different units, so they are not stations. "
            "Add a column called station, to say where the values were measured."
        )
    records.ids = [unescape(label) for label in (labels if all(units) else titles)]
    return _one_variable(records, time, numbers(cells, rest, titles), max(units), options)


def _is_text(cells: TextCells, column: int) -> bool:
    if parse_number(cells.text(0, column))[0] is not None and not is_missing(cells.text(0, column)):
        return False
    texts = [text for text in cells.labels(column)[1] if not is_missing(text)]
    return bool(texts) and all(parse_number(text)[0] is None for text in texts)


def _read_transposed(sheet: Sheet, records: StationFile, options: ReadOptions) -> StationFile:
    cells = sheet.rows()
    dated = [j for j, title in enumerate(sheet.header) if re.search(r"\d\d", title)]
    key = sheet.roles.get("station", sheet.roles.get("name", 0))
    if key in dated:
        raise InputError(
            f"{sheet.name} has no header, or no ids. Add a row that names its columns."
        )
    listed = "".join(sheet.header[j].replace('"', "") + "\n" for j in dated).encode()
    dates = split(sheet.name, listed, "\x1f", ["date"], 0)
    dates = replace(dates, lines=np.full(len(dates), sheet.first_line - 1))
    time = read_times(dates, 0, options.dayfirst, records.notes)
    records.ids = [unescape(cells.text(row, key)) for row in range(len(cells))]
    records.sites = sites_in_rows(sheet, cells, np.arange(len(cells)), records.ids)
    values = numbers(cells, dated, [sheet.header[j] for j in dated])
    return _one_variable(records, time, values.T.copy(), "", options)


def _one_variable(
    records: StationFile, time: np.ndarray, values: np.ndarray, units: str, options: ReadOptions
) -> StationFile:
    """A wide table does not name its variable. The file's name may; or else the user does."""
    words = re.split(r"[\W_]+", _stem(records.name))
    asked = options.variables[0] if options.variables and len(options.variables) == 1 else None
    named = next((word for word in words if known_name(word)), None)
    column = describe(named or asked or "values", units, inmet.QUANTITIES)
    records.offered = [column.name]
    if options.wants(column.name):
        blank_codes(values, records.name, records.notes)
        records.attrs[column.name] = column.attrs
        grid = {column.name: xr.Variable(("time", "station"), column.to_metric(values))}
        records.tables.append(Grid(np.arange(len(records.ids)), time, grid))
    return records
