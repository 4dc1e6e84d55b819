"""Each sheet of an Excel workbook that holds a table, as CSV."""

import datetime
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import IO, Any

from xtvd._errors import InputError
from xtvd._io.tables.dates import looks_like_date, month_number
from xtvd._io.tables.headers import find_sheet, role_of
from xtvd._io.typed.spelling import SizeCheck, comma_number, join, spell_column, unreadable

XLS_MARK = b"\xd0\xcf\x11\xe0"

_KIND = "an Excel workbook without a password"
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v(?: [^>/]*)?>([^<]*))?"
)
_USUAL_TITLE = re.compile(
    r"(sheet|tabelle|feuil|hoja|foglio|planilha|folha|blad|ark|arkusz|list|taul|лист|dat[ae]n?"
    r"|table|page)[ _]?\d*|\d|(1[89]|20)\d\d([-_ ]\d\d(\d\d)?)?",
    re.IGNORECASE,
)


@dataclass
class _Sheet:
    title: str
    rows: list[list[Any]]
    merged: list[tuple[int, int, int]]
    """The column, first row and end row of each range of merged cells, counted from 0."""


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive is an `.xlsx` file."""
    return {"[Content_Types].xml", "xl/workbook.xml"} <= set(archive.namelist())


def xlsx_tables(name: str, file: IO[bytes], check: SizeCheck) -> list[tuple[str, bytes]]:
    """The name and text of each table in an `.xlsx` file."""
    import openpyxl

    sheets = []
    with unreadable(name, _KIND), warnings.catch_warnings(), zipfile.ZipFile(file) as archive:
        # It warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        about = archive.read("xl/workbook.xml")
        if len(book.sheetnames) < len(re.findall(rb"<(?:\w+:)?sheet ", about)):
            raise ValueError("a sheet is absent")
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', about)
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            # Row by row, openpyxl shows neither merged cells nor which values are formulas'.
            xml = archive.read(sheet._worksheet_path)
            sheet.reset_dimensions()  # some programs state too few rows
            rows = ([_shown(c.value, c.number_format) for c in row] for row in sheet.iter_rows())
            ranges = [openpyxl.utils.range_boundaries(r.decode()) for r in _MERGED.findall(xml)]
            merged = [(left - 1, top - 1, bottom) for left, top, _, bottom in ranges]
            _require_results(f"{name}, sheet {sheet.title}", xml, bool(is_stale))
            sheets.append(_Sheet(sheet.title, _rectangle(rows, check), merged))
    return _tables(name, sheets, check)


def _require_results(where: str, xml: bytes, is_stale: bool) -> None:
    """Programs that write formulas without working them out store no result, or 0 for all."""
    formulas = _FORMULA.findall(xml) if re.search(rb"<(?:\w+:)?f[ >/]", xml) else []
    unknown = [cell for cell, result in formulas if not result and b't="str"' not in cell]
    if is_stale and all(result == b"0" for _, result in formulas):
        unknown = [cell for cell, _ in formulas]
    if unknown:
        place = re.search(r'\br="(\w+)"', unknown[0].decode())
        raise InputError(
            f"{where}: the formula in {place[1] if place else 'a cell'} has no stored result. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
        )


def xls_tables(name: str, data: bytes, check: SizeCheck) -> list[tuple[str, bytes]]:
    """The name and text of each table in an `.xls` file."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK, xlrd.XL_CELL_ERROR):
            return None
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        pattern = style.format_str if style else ""
        if cell.ctype != xlrd.XL_CELL_DATE:
            return _shown(cell.value, pattern)
        if cell.value <= 1:
            return datetime.timedelta(cell.value)
        return _shown(xlrd.xldate_as_datetime(cell.value, book.datemode), pattern)

    sheets = []
    with unreadable(name, _KIND):
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        for sheet in book.sheets():
            if not sheet.visibility:
                rows = ([value(cell) for cell in row] for row in sheet.get_rows())
                merged = [(left, top, end) for top, end, left, _ in sheet.merged_cells]
                sheets.append(_Sheet(sheet.name, _rectangle(rows, check), merged))
    return _tables(name, sheets, check)


def _shown(value: Any, pattern: str | None) -> Any:
    """A cell's value as its number format `pattern` shows it, but with every digit."""
    if isinstance(value, str):
        return None if re.fullmatch(r"#[A-Z/0_]+[!?]|#N/A|\s*", value) else value
    if isinstance(value, datetime.datetime):
        if value.year <= 1904 and not re.search("[dy]", _codes(pattern)) and ":" in str(pattern):
            return datetime.timedelta(1, value.hour * 3600 + value.minute * 60)  # 24:00
        # Stamps made by adding 1/24 to the one above drift by fractions of a second.
        return (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, int | float) and not isinstance(value, bool):
        codes = _codes(pattern)
        if "%" in codes:
            return float(Decimal(str(value)) * 100)
        if re.fullmatch("00+", codes) and float(value).is_integer():
            return str(int(value)).zfill(len(codes))
    return value


@lru_cache(maxsize=256)
def _codes(pattern: str | None) -> str:
    """A number format without its literal text and colours."""
    return re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", pattern or "").lower()


def _rectangle(rows: Iterable[list[Any]], check: SizeCheck) -> list[list[Any]]:
    """Rows of one length, without the empty cells to the right and the empty rows below."""
    kept: list[list[Any]] = []
    width = height = seen = 0
    for row in rows:
        seen += len(row) + 1
        while row and row[-1] is None:
            row.pop()
        kept.append(row)
        if row:
            width, height = max(width, len(row)), len(kept)
        check(max(seen, width * height))
    return [row + [None] * (width - len(row)) for row in kept[:height]]


def _tables(name: str, sheets: list[_Sheet], check: SizeCheck) -> list[tuple[str, bytes]]:
    texts = [(sheet, _as_text(sheet, check)) for sheet in sheets if sheet.rows]
    if not texts:
        raise InputError(f"{name} is empty: no visible sheet has a value. Save it again.")
    # If none looks like a table, the reader says what the first one lacks.
    tables = [(sheet, text) for sheet, text in texts if _holds_table(sheet, text)] or texts[:1]
    if len(tables) == 1:
        return [(name, tables[0][1])]
    return [(_sheet_name(name, sheet.title), text) for sheet, text in tables]


def _sheet_name(book: str, title: str) -> str:
    """The last part of a name gives a table its station or variable: the sheet's, if it tells."""
    words = title.split()
    is_month = 0 < len(words) <= 2 and month_number(words[0]) and all(map(str.isdigit, words[1:]))
    if is_month or _USUAL_TITLE.fullmatch(title):
        return f"sheet {title} of {book if os.path.dirname(book) else os.path.join('.', book)}"
    return f"{book}/{title}"


def _as_text(sheet: _Sheet, check: SizeCheck) -> bytes:
    columns = [list(column) for column in zip(*sheet.rows, strict=True)]
    for j, top, end in sheet.merged:
        if j < len(columns) and top < len(sheet.rows) and end > top + 1:
            _repeat_label(columns[j], top, min(end, len(sheet.rows)))
    while all(value is None for value in columns[0]):
        del columns[0]
    check(sum(len(value) for column in columns for value in column if isinstance(value, str)))
    among_commas = any(comma_number(value) for column in columns for value in column)
    return join([spell_column(column, among_commas) for column in columns])


def _repeat_label(column: list[Any], top: int, end: int) -> None:
    """A station or a year merged over several rows is that of each. A measurement is not."""
    value = column[top]
    titles = (title for title in column[: min(top, 50)] if isinstance(title, str))
    if isinstance(value, int | float):
        is_label = any(role_of(title)[0] not in ("", "value") for title in titles)
    else:
        is_label = any(titles) and not role_of(str(value))[0] and not comma_number(value)
    if is_label:
        column[top:end] = [value] * (end - top)


def _holds_table(sheet: _Sheet, text: bytes) -> bool:
    """Whether a sheet has observations or positions, as against notes or a summary."""

    def has_figures(row: list[Any]) -> bool:
        return sum(map(_is_figure, row)) > 1

    # Dated rows are never left out in silence, even if the reader will not understand them.
    dated = (row for row in sheet.rows if any(map(_is_date, row)) and has_figures(row))
    if len(list(islice(dated, 3))) == 3:
        return True
    try:
        first_row = find_sheet(sheet.title, text).first_line - 1
    except InputError:
        return False
    return any(map(has_figures, sheet.rows[first_row:]))


def _is_date(value: Any) -> bool:
    if isinstance(value, int | float):
        return value % 1 == 0 and (1700 <= value <= 2100 or looks_like_date(f"{value:.0f}"))
    return looks_like_date(value) if isinstance(value, str) else isinstance(value, datetime.date)


def _is_figure(value: Any) -> bool:
    if isinstance(value, str):
        is_number = re.fullmatch(r"[\s<>+−-]*\d[\d\s.,:°'′\"″]*[NSEW]?", value)
        return bool(is_number or month_number(value) or looks_like_date(value))
    return value is not None
