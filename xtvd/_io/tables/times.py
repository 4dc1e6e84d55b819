"""The time of each row of a plain table, from one column or from several."""

import re

import numpy as np

from xtvd._cf.time import DAY, MINUTE
from xtvd._errors import InputError
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.clocks import read_clock
from xtvd._io.tables.dates import (
    days_since_1970,
    looks_like_date,
    month_number,
    read_times,
)
from xtvd._io.tables.headers import TIME_ROLES, Sheet, role_of
from xtvd._io.tables.numbers import integers

_FOOTER_ROWS = 10


def time_columns(sheet: Sheet) -> dict[str, int]:
    """The columns that together give the time, by role."""
    roles = {role: j for role, j in sheet.roles.items() if role in TIME_ROLES}
    cells = sheet.rows()

    def holds_dates(column: int) -> bool:
        return any(looks_like_date(cells.text(row, column)) for row in range(min(len(cells), 5)))

    dated = [roles[role] for role in ("date", "time", "day", "month") if role in roles]
    date = next(filter(holds_dates, dated), None)
    if date is not None and "date" in roles and "year" not in roles:
        # A date with its time of day beats a bare date beside it.
        full = [j for j in dated if holds_dates(j) and ":" in cells.text(0, j)]
        date = full[0] if full else date
    if date is None and "year" in roles:
        if "date" in roles and "month" in roles:
            roles.setdefault("day", roles.pop("date"))
        if "time" in roles:
            roles.setdefault("hour", roles.pop("time"))
        if "month" not in roles and "MM" in sheet.columns:
            roles["month"] = sheet.columns["MM"]
            if "day" not in roles and sheet.columns.get("DD") == roles["month"] + 1:
                roles["day"] = sheet.columns["DD"]
        if "date" not in roles:
            return roles
    if date is None:
        # pandas heads the dates with the name of the columns, which may well be "station".
        unclaimed = [j for j, title in enumerate(sheet.header) if not role_of(title)[0]] + [0]
        date = next(filter(holds_dates, unclaimed), dated[0] if dated else None)
    if date is None:
        raise InputError(
            f"{sheet.name} has no column of dates among {', '.join(sheet.header[:8])}. "
            "Call one column date, or give columns called year, month and day."
        )
    found = {"date": date}
    clock = roles.get("hour", roles.get("time", date))
    if clock != date and not holds_dates(clock):
        found |= {"hour": clock} | ({"minute": roles["minute"]} if "minute" in roles else {})
    return found


def without_footer(cells: TextCells, columns: dict[str, int], notes: list[str]) -> TextCells:
    """Drop closing rows such as totals, which have words or nothing where the date should be."""
    column = columns["date"] if "date" in columns else columns["year"]
    end = len(cells)
    while end > max(1, len(cells) - _FOOTER_ROWS):
        text, first = cells.text(end - 1, column), cells.text(end - 1, 0)
        is_summary = re.match(r"(?i)total|sum|mean|average|avg|gesamt|source|note", first)
        if re.search(r"\d", text) or not (is_summary or text[:1].isalpha()):
            break
        end -= 1
    if end < len(cells):
        notes.append(
            f"{cells.name}: left out the closing rows from line {cells.lines[end]}: no dates."
        )
    return cells.rows(slice(end))


def row_times(
    cells: TextCells, columns: dict[str, int], dayfirst: bool | None, notes: list[str]
) -> np.ndarray:
    """Each row's time in microseconds."""
    if "date" in columns:
        time = read_times(cells, columns["date"], dayfirst, notes)
        if (time % DAY).any():
            return time
    clock = np.zeros(len(cells), dtype=np.int64)
    if "hour" in columns and any(cells.labels(columns["hour"])[1]):
        clock += read_clock(cells, columns["hour"], notes)
    if "minute" in columns:
        clock += integers(cells, columns["minute"], "a minute", 0, 59) * MINUTE
    if "date" not in columns:
        time = _from_parts(cells, columns, (clock == 0) & clock.any()) * DAY
    return time + clock


def _from_parts(cells: TextCells, columns: dict[str, int], is_midnight: np.ndarray) -> np.ndarray:
    year = integers(cells, columns["year"], "a year of four digits", 100, 9999)
    month = day = np.ones_like(year)
    if "month" not in columns and (column := columns.get("doy", columns.get("day"))) is not None:
        days = days_since_1970(year, month, day)[0] + integers(cells, column, "a day", 1, 367) - 1
        # Loggers stamp a year's last step with the midnight of one day more.
        end = days_since_1970(year + 1, month, day)[0] + is_midnight
        cells.require(days < end, column, "a day of that year")
        return days
    if "month" in columns:
        codes, texts = cells.labels(columns["month"])
        named = [month_number(text) or 0 for text in texts]
        month = (
            np.array(named)[codes]
            if all(named)
            else integers(cells, columns["month"], "a month", 1, 12)
        )
    if "day" in columns:
        day = integers(cells, columns["day"], "a day from 1 to 31", 1, 31)
    days, exists = days_since_1970(year, month, day)
    cells.require(exists, columns.get("day", columns["year"]), "a day that this month has")
    return days
