"""Recognise a provider's file by its description, and prepare it for the reader of tables."""

import re
import string
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, islice, starmap
from pathlib import PurePath

import numpy as np

from xtvd._cf.time import MINUTE
from xtvd._errors import InputError
from xtvd._io.readers import plain
from xtvd._io.readers.providers import PROVIDERS
from xtvd._io.readers.providers.description import Provider
from xtvd._io.readers.table import Table
from xtvd._io.records import ReadOptions, Rows, SiteFacts, StationFile
from xtvd._io.tables.cells import TextCells, fixed_cells, fixed_width, split
from xtvd._io.tables.columns import title_key
from xtvd._io.tables.headers import SEPARATORS, Sheet, describes_columns, fields
from xtvd._io.tables.numbers import try_numbers
from xtvd._io.tables.sites import add_site, facts_above, sites_in_rows
from xtvd._io.tables.text import fault
from xtvd._io.tables.titles import Use

_USUAL_PREAMBLE, _LONGEST_PREAMBLE = 2**13, 2**17
_LETTERS = string.ascii_letters.encode()
_SLAB_BYTES = 2**23


def read(name: str, text: bytes, options: ReadOptions) -> StationFile | None:
    """The file, if one of the descriptions fits it."""
    # Most files have reached their rows by here, and a search of more would slow them all.
    sample = text[_USUAL_PREAMBLE - 1000 : _USUAL_PREAMBLE]
    in_rows = b"\n#" not in sample and len(sample.translate(None, _LETTERS)) > 600
    head = text[: _USUAL_PREAMBLE if in_rows else _LONGEST_PREAMBLE].lower()
    for provider in PROVIDERS:
        if found := _find_header(provider, text, head):
            return _read(name, text, options, provider, *found)
    return None


def _find_header(provider: Provider, text: bytes, head: bytes) -> tuple[int, str] | None:
    """Where the provider's header starts, or its first row if it has none; and the separator."""
    if not provider.marker:
        line = text[:2000].lstrip(b"\n").partition(b"\n")[0].decode(errors="replace")
        found = next((each for each in SEPARATORS if each in line), " ")
        return (0, found) if re.match(provider.first_row, line) else None
    marker = provider.marker.encode()
    if marker not in head:
        return None
    for match in islice(re.finditer(re.escape(marker), head), 30):
        start = text.rfind(b"\n", 0, match.start()) + 1
        lines = text[start : start + _LONGEST_PREAMBLE].decode(errors="replace").split("\n", 9)
        for separator in (each for each in SEPARATORS if each in lines[0]):
            if _is_header(provider, lines[:9], separator):
                fits = re.search(provider.preamble.encode(), text[:start])
                return (start, separator) if fits else None
    return None


def _is_header(provider: Provider, lines: list[str], separator: str) -> bool:
    """Whether the first of these lines has the provider's titles, over the right kind of cells."""
    keys = [title_key(title) for title in fields(lines[0], separator)]

    def places(pattern: str) -> list[int]:
        return [j for j, key in enumerate(keys) if re.fullmatch(pattern, key)]

    def holds(title: str, pattern: str) -> bool:
        rows = [fields(line, separator) for line in lines[1:]]
        cells = (cell for row in rows for j in places(title) for cell in row[j : j + 1])
        return any(re.fullmatch(pattern, cell) for cell in cells)

    return all(map(places, provider.titles.split())) and all(starmap(holds, provider.holds.items()))


def _read(
    name: str, text: bytes, options: ReadOptions, provider: Provider, start: int, separator: str
) -> StationFile:
    listed = provider.lists_stations and provider.facts
    sites, facts = _stated_facts(name, text if listed else text[:start], provider, separator)
    if listed:
        return StationFile(name, "station list", sites=sites)
    parts = []
    for sheet in _sheets(name, text, provider, start, separator):
        if provider.lists_stations:
            station, ids = sheet.rows().labels(sheet.roles["station"])
            sites = sites_in_rows(sheet, sheet.cells, station, ids)
            return StationFile(name, "station list", sites=sites)
        table, _ = plain.dated(sheet, options, provider)
        table = _in_utc(_chosen_rows(table))
        parts.append(plain.read_rows(table, True, facts_above(sheet) | facts))
    records = _joined(parts)
    if len(records.ids) == 1:
        add_site(sites, records.ids[0], {k: v for k, v in facts.items() if k != "station"}, name, 1)
    for fact, values in sites.items():
        records.sites[fact] = values | records.sites.get(fact, {})
    if provider.time_convention:
        records.global_attrs["time_convention"] = provider.time_convention
    for pattern, caution in provider.cautions.items():
        if re.search(pattern.encode(), text):
            records.notes.append(f"{name}: {caution}")
    return records


def _stated_facts(
    name: str, text: bytes, provider: Provider, separator: str
) -> tuple[SiteFacts, dict[str, str]]:
    """What some lines say of stations that they identify, and of the file's only station."""
    sites: SiteFacts = {}
    named = re.search(provider.file_name, PurePath(name).name) if provider.file_name else None
    facts = {"station": "".join(named.groups())} if named else {}
    for number, line in enumerate(text.decode().split("\n"), 1):
        if not provider.lists_stations:
            line = " ".join(line.replace('"', "").replace(separator, " ").split())
        matches = [match for pattern in provider.facts if (match := re.search(pattern, line))]
        if provider.lists_stations and not matches and re.match(r"\s*\w*\d", line):
            raise fault(name, number, "this is not a whole station entry. Fetch the file again.")
        for match in matches:
            found = {fact: value.strip() for fact, value in match.groupdict().items() if value}
            if "station" in found and len(found) > 1:
                add_site(sites, found.pop("station"), found, name, number)
            else:
                facts |= found
    return sites, facts


def _sheets(
    name: str, text: bytes, provider: Provider, start: int, separator: str
) -> Iterator[Sheet]:
    """The file's tables. A long file without a header is cut, to spare memory."""
    above = [fields(line, separator) for line in text[:start].decode().split("\n") if line]
    line = text.count(b"\n", 0, start) + 1
    while start < len(text):
        end, top = _section_end(text, provider, start), 0
        header, units = list(provider.header), []
        if not header:
            top = provider.rows_below + 1
            *rows, body = text[start:end].split(b"\n", top)
            header = fields(re.sub(r"^# *(?=\w)", "", rows[0].decode()), separator)
            if provider.units_row and len(rows) > 1:
                units = (fields(rows[1].decode(), separator) + [""] * len(header))[: len(header)]
        else:
            body = text[start:end]
        if provider.remarks:
            body = re.sub(provider.remarks.encode(), b"", body)
        sheet = Sheet(name, separator, header, body, line + top, above, units)
        first, _, others = body.partition(b"\n")
        if top == 1 and describes_columns(sheet, fields(first.decode(), separator) or [""]):
            sheet.body, sheet.first_line = others, sheet.first_line + 1
        _name_columns(sheet, provider)
        sheet.cells = _cells(sheet, provider)
        yield sheet
        line, start = line + text.count(b"\n", start, end), end


def _section_end(text: bytes, provider: Provider, start: int) -> int:
    if provider.header:
        return text.find(b"\n", start + _SLAB_BYTES) + 1 or len(text)
    if provider.has_sections:
        header = re.compile(rb"(?im)^[^#\n]*" + re.escape(provider.marker.encode()))
        if again := header.search(text, text.index(b"\n", start)):
            return again.start()
    return len(text)


def _name_columns(sheet: Sheet, provider: Provider) -> None:
    """Part the titles from their units, and give each role its column."""
    if provider.title_parts:
        titles = [unicodedata.normalize("NFKC", title) for title in sheet.header]
        parts = [re.fullmatch(provider.title_parts, title) for title in titles]
        sheet.units = [(match and match["units"]) or "" for match in parts]
        sheet.header = [m["name"] if m else t for m, t in zip(parts, sheet.header, strict=True)]
    keys = [title_key(title) for title in sheet.header]
    roles = {role: j for role, j in sheet.roles.items() if not provider.element(keys[j])}
    for role, patterns in provider.roles.items():
        if found := [
            j for p in patterns.split() for j, key in enumerate(keys) if re.fullmatch(p, key)
        ]:
            roles[role] = found[0]
    sheet.roles = roles


def _cells(sheet: Sheet, provider: Provider) -> TextCells:
    if provider.widths:
        ends = list(accumulate(provider.widths))
        # Flags at the end of a line may be blank, and an editor may have cut those off.
        shortest = max(end for end, width in zip(ends, provider.widths, strict=True) if width > 1)
        letters, lines = fixed_width(sheet.name, sheet.body, ends[-1], shortest, sheet.first_line)
        spans = [(end - width + 1, end) for end, width in zip(ends, provider.widths, strict=True)]
        return fixed_cells(sheet.name, letters, lines, spans)
    return split(
        sheet.name,
        sheet.body,
        sheet.separator,
        sheet.header,
        sheet.first_line,
        provider.fewest_cells,
    )


def _chosen_rows(table: Table) -> Table:
    """Without superseded rows, rows that only log an event, and a second instrument's."""
    provider, cells = table.provider, table.cells
    keep = np.ones(len(cells), dtype=bool)
    for title, pattern in provider.only_rows.items():
        if (column := table.column(title)) is not None:
            codes, texts = cells.labels(column)
            keep &= np.array([re.fullmatch(pattern, text) is not None for text in texts])[codes]
    if provider.logs_events:
        elements = {j: provider.element(table.keys[j]) for j in table.rest}
        measured = [j for j, each in elements.items() if not each or each.use is Use.MEASUREMENT]
        values, is_text = try_numbers(cells, measured)
        has_numbers = ~np.isnan(values).all(axis=0)
        keep &= (~np.isnan(values) | is_text)[:, has_numbers].any(axis=1)
    if not keep.any():
        raise InputError(f"{cells.name} has no rows with current values. Fetch it again.")
    if provider.instrument:
        keep &= _of_main_instrument(table, keep)
    return table if keep.all() else replace(table, cells=cells.rows(keep), time=table.time[keep])


def _of_main_instrument(table: Table, keep: np.ndarray) -> np.ndarray:
    """At each station and time, the rows of the instrument that reports most often."""
    columns = [
        table.sheet.roles.get("station"),
        *map(table.column, table.provider.instrument.split()),
    ]
    labels = [table.cells.labels(j)[0] for j in columns if j is not None]
    if len(labels) < 2:
        return keep
    instrument = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
    rank = np.argsort(np.argsort(-np.bincount(instrument, keep), kind="stable"))[instrument]
    slot = np.unique([labels[0], table.time], axis=1, return_inverse=True)[1].ravel()
    best = np.full(slot.max() + 1, len(keep))
    np.minimum.at(best, slot[keep], rank[keep])
    if others := int((keep & (rank > best[slot])).sum()):
        table.note(
            f"{others:,} rows repeat a time with another instrument or report. The one with the "
            "most rows was kept."
        )
    return rank == best[slot]


def _in_utc(table: Table) -> Table:
    """Convert the times, if a column or the date's title gives their zone."""
    sheet, zones = table.sheet, table.provider.zones
    if (column := sheet.roles.get("zone")) is not None:
        codes, texts = table.cells.labels(column)
        known = np.array([text.upper() in zones for text in texts])
        table.cells.require(known[codes], column, f"one of the time zones {', '.join(zones)}")
        minutes = np.array([round(60 * zones[text.upper()]) for text in texts])[codes]
        return replace(table, time=table.time - minutes * MINUTE)
    stated = sheet.units_of(sheet.roles["date"]) if "date" in sheet.roles else ""
    if offset := re.fullmatch(r"(?:GMT|UTC) ?([+-])(\d\d?):?(\d\d)?", stated):
        shift = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3] or 0))
        return replace(table, time=table.time - shift * MINUTE)
    return table


def _joined(parts: list[StationFile]) -> StationFile:
    whole = parts[0]
    place = {label: i for i, label in enumerate(whole.ids)}
    for part in parts[1:]:
        moved = np.array([place.setdefault(label, len(place)) for label in part.ids])
        for rows in part.tables:
            assert isinstance(rows, Rows)
            whole.tables.append(replace(rows, station=moved[rows.station]))
        for fact, values in part.sites.items():
            whole.sites.setdefault(fact, {}).update(values)
        whole.attrs = part.attrs | whole.attrs
        whole.offered += part.offered
        whole.notes += part.notes
    whole.ids = list(place)
    return whole
