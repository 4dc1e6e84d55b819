"""Tables whose rows are each of one station: with a column for each variable, or stacked."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from xtvd._cf.attributes import is_named_like_flag
from xtvd._cf.quantities import attributes
from xtvd._cf.units import scale_of
from xtvd._errors import InputError
from xtvd._io.readers.flagged import apply_flags
from xtvd._io.readers.providers.description import PLAIN, Element
from xtvd._io.readers.table import Table
from xtvd._io.records import Rows
from xtvd._io.tables.columns import Column, describe, holds_numbers, link_companions, title_key
from xtvd._io.tables.readings import blank_codes, readings
from xtvd._io.tables.text import unescape
from xtvd._io.tables.titles import Use


@dataclass
class _Source:
    """A column of the table at `place`, and the variable that it gives.

    `as_titled` is that variable under its title's name and in the file's units. `element` is the
    provider's word on it.
    """

    place: int
    title: str
    column: Column
    as_titled: Column
    element: Element | None
    use: Use


def read_long(table: Table, station: np.ndarray) -> None:
    """A column for each variable. `station` is each row's place in the ids."""
    sheet, records = table.sheet, table.records
    sources = [_source(table, j, sheet.header[j], sheet.units_of(j)) for j in table.rest]
    _tell_apart(table, sources)
    wanted = _wanted(table, sources)
    numeric = [
        source
        for source in wanted
        if (source.element and source.use is Use.MEASUREMENT)
        or holds_numbers(table.cells, source.place, source.title)
    ]
    if not numeric and table.options.variables is None:
        last = table.rest[-1:]
        example = "".join(
            f" ({sheet.header[j]} starts with {table.cells.text(0, j)!r})" for j in last
        )
        raise InputError(f"{sheet.name} has no column of numbers{example}. Give plain numbers.")
    rows = Rows(station, table.time, {})
    records.attrs |= {source.column.name: source.column.attrs for source in wanted}
    _read_numbers(table, numeric, rows)
    for source in wanted:
        if source.column.name not in rows.columns:
            _read_text(table, source, rows)
    link_companions(records.attrs, rows.columns)
    _mark_unmeasured(table, sources, numeric)
    records.tables.append(rows)


def read_stacked(table: Table, station: np.ndarray) -> None:
    """One column says what each row's value is of."""
    roles, cells = table.sheet.roles, table.cells
    kind, titles = cells.labels(roles["variable"])
    is_named = np.array([bool(title) for title in titles])
    cells.require(is_named[kind], roles["variable"], "a variable")
    for i, title in enumerate(titles):
        keep = kind == i
        part = replace(table, cells=cells.rows(keep), time=table.time[keep])
        units = part.cells.labels(roles["units"])[1] if "units" in roles else [""]
        if len(units) > 1:
            raise InputError(f"{cells.name} gives {title} in {' and '.join(units)}. Use one unit.")
        if wanted := _wanted(part, [_source(part, roles["value"], title, units[0])]):
            rows = Rows(station[keep], part.time, {})
            table.records.attrs |= {each.column.name: each.column.attrs for each in wanted}
            _read_numbers(part, wanted, rows)
            table.records.tables.append(rows)


def _source(table: Table, place: int, title: str, units: str) -> _Source:
    element = table.provider.element(title_key(title))
    column = describe(title, units or (element.units if element else ""))
    if element is None:
        return _Source(place, title, column, column, None, table.uses.get(place, Use.MEASUREMENT))
    if element.units and "units" not in column.attrs:
        column.attrs.pop("comment", None)
        column.attrs["units"] = element.units
    if element.quantity:
        usual = attributes(element.quantity, daily=False)
        ours, theirs = (scale_of(attrs.get("units", "")) for attrs in (usual, column.attrs))
        if ours and theirs and ours.measure == theirs.measure:
            column.attrs = usual | {"units": column.attrs["units"]}
        else:
            column.attrs["long_name"] = usual["long_name"]
    if element.long_name:
        column.attrs["long_name"] = element.long_name
    renamed = column
    if name := element.name or (table.provider.renames and element.quantity):
        renamed = column.as_quantity(element.quantity) if element.quantity else column
        renamed = replace(renamed, name=name)
    return _Source(place, title, renamed, column, element, element.use)


def _tell_apart(table: Table, sources: list[_Source]) -> None:
    """A provider may have two sensors of one kind. In a plain table that is more likely a slip."""
    seen: Counter[str] = Counter()
    for source in sources:
        name = source.column.name
        seen[name] += 1
        if seen[name] > 1 and table.provider is PLAIN:
            count = sum(other.column.name == name for other in sources)
            raise InputError(
                f"{count} columns of {table.sheet.name} would be called {name}. Rename them."
            )
        if seen[name] > 1:
            source.column.name = f"{name}_{seen[name]}"


def _wanted(table: Table, sources: list[_Source]) -> list[_Source]:
    """A column can be asked for by its usual name, by its title, and by its quantity."""
    options, names = table.options, {source.column.name for source in sources}
    wanted = []
    for source in sources:
        name, quantity = source.column.name, source.element.quantity if source.element else ""
        forms = {source.as_titled.name: source.as_titled, name: source.column}
        if quantity and quantity not in names:
            names.add(quantity)
            forms[quantity] = source.column.as_quantity(quantity)
        table.records.offered += list(forms)
        for form, column in forms.items():
            by_default = form == name and source.use is not Use.UNREAD
            if options.wants(form, by_default) or options.wants(
                re.sub("_(sd|flag)$", "", form), by_default=False
            ):
                wanted.append(replace(source, column=replace(column, attrs=dict(column.attrs))))
    return wanted


def _read_numbers(table: Table, sources: list[_Source], rows: Rows) -> None:
    records, provider = table.records, table.provider
    values = readings(
        table.cells,
        [source.place for source in sources],
        [source.title for source in sources],
        lambda k: sources[k].column.is_water(),
        records.notes,
        provider.words,
    ).T.copy()
    tenths = [
        k for k, source in enumerate(sources) if source.element and source.element.divisor > 1
    ]
    is_converted = bool(tenths) and bool((values[tenths] % 1 > 0).any())
    if is_converted:
        table.note(
            f"it has decimals where {provider.source} writes whole tenths or hundredths, so its "
            "values were taken to be converted already."
        )
    for source, column in zip(sources, values, strict=True):
        element, name = source.element or Element(""), source.column.name
        if codes := provider.missing + element.missing:
            column[np.isin(column, codes)] = np.nan
        if element.zero:
            column[np.isin(column, element.zero)] = 0
        blank_codes(column, name, records.notes)
        if element.divisor > 1 and not is_converted:
            column /= element.divisor
        rows.columns[name] = source.column.to_metric(column)
    measured = {s.column.name: title_key(s.title) for s in sources if s.use is Use.MEASUREMENT}
    apply_flags(table, measured, rows)


def _read_text(table: Table, source: _Source, rows: Rows) -> None:
    """Text that never changes at a station is a fact about it."""
    records, name = table.records, source.column.name
    codes, texts = table.cells.labels(source.place)
    labels = np.array([unescape(text) or None for text in texts], dtype=object)
    each = np.zeros(len(records.ids), dtype=codes.dtype)
    each[rows.station] = codes
    if table.options.variables is None and (each[rows.station] == codes).all():
        records.sites[name] = dict(zip(records.ids, labels[each], strict=True))
    else:
        rows.columns[name] = labels[codes]


def _mark_unmeasured(table: Table, sources: list[_Source], read: list[_Source]) -> None:
    """Keep flags and codes from being filled, and say so where that was a guess."""
    attrs = table.records.attrs
    measured = [source for source in read if source.use is Use.MEASUREMENT]
    guessed = [s for s in sources if s.use is Use.UNREAD and table.options.variables is None]
    for source in read:
        name = source.column.name
        if source.use is Use.MEASUREMENT or (source.use is Use.FLAG and is_named_like_flag(name)):
            continue
        guessed.append(source)
        if source.use is Use.FLAG:
            attrs[name]["standard_name"] = "quality_flag"
        elif measured:
            before = [other for other in measured if other.place < source.place] or measured[:1]
            owner = attrs[before[-1].column.name]
            owner["ancillary_variables"] = f"{owner.get('ancillary_variables', '')} {name}".strip()
    for use in Use:
        if titles := [
            source.title for source in guessed if source.use is use and not source.element
        ]:
            fate = "left out" if use is Use.UNREAD else "will not be filled, nor used as a check"
            table.note(f"{', '.join(titles)[:200]}, taken for {use.value}: {fate}.")
