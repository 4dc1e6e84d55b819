"""Find a table in a text file: its separator, its header, and what each column is for."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from xtvd._cf.stations import FIELDS
from xtvd._errors import InputError
from xtvd._io.tables.cells import TextCells, split
from xtvd._io.tables.dates import looks_like_date
from xtvd._io.tables.numbers import is_missing
from xtvd._io.tables.text import fault, slug

# Within a role, an earlier word wins over a later one.
_WORDS = {
    "date": "datetime timestamp date datum fecha data dates dato mess_datum messdatum yyyymmdd "
    "aaaammjj aaaammjjhh obsdate observationdate validtime reference_timestamp valid period "
    "dateheure fechahora datahora datamedicao zeitstempel yearmonth дата 日期 日付 날짜",
    "time": "time times zeit uhrzeit tijd время 时间",
    "year": "year yr yyyy jahr ano annee anno jaar год",
    "month": "month mo mon monat mes mois mese maand месяц",
    "day": "day dy tag dia jour giorno dag день",
    "doy": "doy dayofyear yday jday julianday",
    "hour": "hour hr hh hhmm hora heure stunde ora uur horamedicao",
    "minute": "minute minutes minuto",
    **{name: station_field.titles for name, station_field in FIELDS.items()},
    "variable": "variable element parameter datatype var",
    "value": "value values valor valeur wert datavalue",
    "units": "units unit",
}
_ROLES = {
    word.replace("_", ""): (role, rank)
    for role, words in _WORDS.items()
    for rank, word in enumerate(words.split())
}
TIME_ROLES = ("date", "time", "year", "month", "day", "doy", "hour", "minute")
SEPARATORS = "\t;|, "
_SAMPLE_LINES = 300
_OPEN_QUOTE = re.compile(rb'(^|[,;\t|] *)"([^"]|"")*$')


@lru_cache(maxsize=4096)
def role_of(title: str) -> tuple[str, int]:
    """What a column of this title is for, if anything special, and how sure a sign the title is."""
    for text in (title, re.sub(r"\s*[(\[（].*", "", title)):
        word = re.sub(r"_(utc|gmt|local|lst)$|^local_", "", slug(text)).replace("_", "")
        if word in _ROLES:
            return _ROLES[word]
    return "", 0


@dataclass
class Sheet:
    """A delimited table in the file called `name`, with its separator and header found.

    `body` is the text of its rows, from line `first_line` on. It is cut into cells on first use.
    """

    name: str
    separator: str
    header: list[str]
    body: bytes
    first_line: int
    above: list[list[str]] = field(default_factory=list)
    """The title rows."""
    units: list[str] = field(default_factory=list)
    """A row of units below the header, if there is one."""

    @cached_property
    def cells(self) -> TextCells:
        return split(self.name, self.body, self.separator, self.header, self.first_line)

    @cached_property
    def columns(self) -> dict[str, int]:
        """Each column's place, by its title in capitals."""
        return {re.sub("[ -]", "_", title.upper()): j for j, title in enumerate(self.header)}

    @cached_property
    def roles(self) -> dict[str, int]:
        """The column that best fits each role."""
        ranked = sorted((role_of(title)[1], j) for j, title in enumerate(self.header))
        return {role: j for _, j in reversed(ranked) if (role := role_of(self.header[j])[0])}

    def units_of(self, column: int) -> str:
        """What the row of units says of a column; empty if there is no such row."""
        return self.units[column] if column < len(self.units) else ""

    def rows(self) -> TextCells:
        """The cells, of which there must be some."""
        if not len(self.cells):
            raise InputError(f"{self.name} has a header but no rows. Fetch or export it again.")
        return self.cells


def fields(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    if separator == " ":
        line = " ".join(line.split())
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        row = [line]
    return [cell.strip().replace("\n", " ") for cell in row]


def sheet_at(name: str, data: bytes, start: int) -> Sheet:
    """The table whose header is the line at offset `start`, for formats that have a known one."""
    end = data.index(b"\n", start)
    line = data[start:end].decode()
    separator = max(SEPARATORS[:-1], key=line.count)
    first_line = data.count(b"\n", 0, end) + 2
    return Sheet(name, separator, fields(line, separator), data[end + 1 :], first_line)


def find_sheet(name: str, data: bytes) -> Sheet:
    """The table in any delimited file."""
    end = 0
    for _ in range(_SAMPLE_LINES):
        end = data.find(b"\n", end) + 1 or len(data)
    raw = _whole_rows(data[:end].split(b"\n")[:-1])
    lines = [line.decode() for line in raw]
    for separator in _likely_separators(lines):
        rows = [fields(line, separator) for line in lines]
        at = _header_row(rows)
        if at is not None:
            break
    else:
        first = next((i for i, line in enumerate(lines) if line.strip()), 0)
        raise fault(
            name,
            first + 1,
            f"{lines[first][:60]!r} starts no format that xtvd knows. "
            "A plain table needs a header row, and a column called date.",
        )
    header = rows[at]
    header[0] = header[0].lstrip("# ")
    sheet = Sheet(name, separator, header, b"", 0, [row for row in rows[:at] if any(row)])
    first = at + 1
    for below in range(at + 1, min(at + 4, len(rows) - 1)):
        if any(rows[below]):
            if not describes_columns(sheet, rows[below]):
                break
            sheet.units = sheet.units or (rows[below] + [""] * len(header))[: len(header)]
            first = below + 1
    start = sum(len(line) + 1 for line in raw[:first])
    sheet.body, sheet.first_line = data[start:], data.count(b"\n", 0, start) + 1
    return sheet


def _whole_rows(lines: list[bytes]) -> list[bytes]:
    """Lines, with those joined that a quoted cell runs over."""
    rows, at = [], 0
    while at < len(lines):
        end = at + 1
        if lines[at].count(b'"') % 2 and _OPEN_QUOTE.search(lines[at]):
            later = range(end, min(end + 20, len(lines)))
            end = next((k + 1 for k in later if lines[k].count(b'"') % 2), end)
        rows.append(b"\n".join(lines[at:end]))
        at = end
    return rows


def _likely_separators(lines: list[str]) -> list[str]:
    """Those that cut the lower lines most evenly come first; a comma may also mark decimals."""
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE | re.ASCII):
        return [declared[1]] if declared[1] in SEPARATORS else []
    filled = [re.sub(r'"[^"]*"', "q", line) for line in lines if line.strip()]
    filled = filled[len(filled) // 2 :][-30:]
    evenness = {}
    for separator in SEPARATORS:
        counts = Counter(
            len(line.split()) - 1 if separator == " " else line.count(separator) for line in filled
        )
        del counts[0]
        if counts:
            evenness[separator] = max(counts.values()) * (0.5 if separator == " " else 1)
    return sorted(evenness, key=lambda separator: -evenness[separator])


def _header_row(rows: list[list[str]]) -> int | None:
    filled = [i for i, row in enumerate(rows) if len(row) > 1 and any(row)]
    best, most = None, 1
    for k, i in enumerate(filled):
        row = rows[i]
        size = sum(map(bool, row))
        if size <= most or _is_mostly_numbers(row):
            continue
        roles = {
            role_of(title)[0]: j for j, title in enumerate(row) if title[:1] and len(title) < 40
        }
        keys = [roles[role] for role in ("date", "time", "year", "day", "month") if role in roles]
        if "lat" in roles and "lon" in roles:
            keys.append(roles["lat"])
        below = [rows[n] for n in filled[k + 1 : k + 6]]
        has_data = any(re.search(r"\d", "".join(r[j : j + 1])) for r in below for j in keys)
        # "Date, 2024-05-01" is a title row that says when the file was made.
        is_dated = any(looks_like_date(title) and not title.isdigit() for title in row[:20])
        if keys and (has_data or not below) and not is_dated:
            best, most = i, size
    dated = next((k for k, i in enumerate(filled) if _starts_data(rows, filled[k : k + 2])), None)
    if best is not None and (dated is None or most >= sum(map(bool, rows[filled[dated]])) / 2):
        return best
    for i in filled[:20]:
        if len(rows[i]) > 2 and all(looks_like_date(title) for title in rows[i][-2:]):
            others = [rows[n] for n in filled if n > i][:1]
            if others and not looks_like_date(others[0][-1]):
                return i
    if not dated:
        return best
    # No title is a known word, so the header is the row above the first dates, or above its units.
    at = filled[dated - 1]
    if dated > 1 and len(set(rows[at][1:])) == 1 < len(set(rows[filled[dated - 2]][1:]) - {""}):
        return filled[dated - 2]
    return at


def _is_mostly_numbers(row: list[str]) -> bool:
    """Spares the search for known words in rows of data. Ids as headers follow a word or two."""
    return all(not cell or cell[0] in "0123456789+-." for cell in row[:8] + row[-8:])


def _starts_data(rows: list[list[str]], pair: list[int]) -> bool:
    first = rows[pair[0]]
    for j in {*range(min(len(first), 6)), len(first) - 1}:
        if all(j < len(rows[i]) and looks_like_date(rows[i][j]) for i in pair):
            return not first[0].endswith(":")
    return False


def describes_columns(sheet: Sheet, row: list[str]) -> bool:
    """Whether a row below the header holds units or remarks, and no observation."""
    if row[0].startswith("# ") or (row[0].startswith("#") and len(row) < len(sheet.header)):
        return True
    texts = [cell for cell in row if cell and (not is_missing(cell) or cell == "m")]
    return not any(re.match(r"[+-]?[.,]?\d", text) or looks_like_date(text) for text in texts) and (
        len(row) > 1 or not texts
    )
