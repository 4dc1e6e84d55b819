"""Read cells as times, however they are spelled, without guessing the order of day and month."""

import datetime
import re
import unicodedata
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xtvd._cf.time import DAY, SECOND
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.text import slug

_MONTHS = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mars marzo marco maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
CLOCK = (
    r"(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?P<half>[ap]\.?m\.?)?\s*(?:z|utc|gmt)?\s*(?P<zone>[+-]\d\d(?::?\d\d)?|cest|cet)?"
)
_STAMP = re.compile(rf"(?P<date>.+?)(?:(?:t|[ ,_]+|(?<=\d{{4}}):){CLOCK}|z)?", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[., ]*")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b|[年月日년월일]")
_SERIAL_ZERO = -25569
"""The day, counted from 1970, from which spreadsheets count."""

# How a text gave its year, month and day.
_PLAIN, _EITHER_ORDER, _SERIAL, _MONTH_ONLY = range(4)
_Parts = tuple[int, int, int, int, int, int]


def days_since_1970(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, ...]:
    """The count of days, and whether each date exists."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64)
    first = months.astype("M8[M]").astype("M8[D]").astype(np.int64)
    length = (months + 1).astype("M8[M]").astype("M8[D]").astype(np.int64) - first
    return first + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= length) & (year > 0)


def looks_like_date(text: str) -> bool:
    """Whether `text` is a date that could not just as well be a number."""
    text = unicodedata.normalize("NFKC", text)
    if re.fullmatch(r"[+-]?[\d]*[.,]?\d*", text):
        return re.fullmatch(r"(1[6-9]|2[01])\d\d(0\d|1[0-2])[0-3]\d(\d\d){0,3}", text) is not None
    return _parse(text) is not None


@lru_cache(maxsize=256)
def month_number(word: str) -> int | None:
    """The month that a name or its abbreviation stands for, in the main European languages."""
    word = slug(word)
    found = [i for i, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def read_times(
    cells: TextCells, column: int, dayfirst: bool | None, notes: list[str], daily: bool = False
) -> np.ndarray:
    """A column of dates or date-times, in microseconds; UTC where the text gives an offset.

    With `daily`, anything but whole days is an error.
    """
    time = _regular_dates(cells, column)
    if time is not None:
        return time
    codes, texts = cells.labels(column)
    parsed = [_parse(text) for text in texts]
    example = "a date such as 2024-01-31"
    cells.require(np.array([parts is not None for parts in parsed])[codes], column, example)
    year, month, day, clock, offset, kind = np.array(parsed, dtype=np.int64).reshape(-1, 6).T
    if daily:
        cells.require(
            ((kind != _MONTH_ONLY) & (clock == 0))[codes], column, "a day, as it is daily"
        )
    # Otherwise the stump of a date, such as 2024-01, would pass for a month.
    for odd in (_MONTH_ONLY, _SERIAL):
        usual = np.mean(kind == odd) > 0.5
        cells.require(((kind == odd) == usual)[codes], column, "a date spelled like the others")

    either = kind == _EITHER_ORDER
    if dayfirst is None and (either & (year + 100 <= 31)).all() and len({*year}) > len({*month}):
        raise cells.fault(
            0,
            f"the date {cells.text(0, column)!r} is ambiguous, as its year may come first or last. "
            "Write years with four digits, or set dayfirst if the year comes last.",
        )
    if either.any() and _day_is_first(cells, column, codes, either, month, day, dayfirst):
        month, day = np.where(either, day, month), np.where(either, month, day)
    if (short := year < 0).any():
        latest = datetime.date.today().year + 1
        year = np.where(short, latest - (latest - (year + 100)) % 100, year)
        notes.append(f"Two-digit years were taken to lie from {latest - 99} to {latest}.")
    if (kind == _SERIAL).any():
        days = day + _SERIAL_ZERO
        notes.append("Dates given as plain numbers were read as spreadsheet days (45292 is 2024).")
    else:
        days, exists = days_since_1970(year, month, day)
        cells.require(exists[codes], column, "a date that exists")
    # Local midnights are days; in UTC, summer time would make their steps uneven.
    return (days * DAY + clock - (offset if clock.any() else 0))[codes]


def _regular_dates(cells: TextCells, column: int) -> np.ndarray | None:
    """The fast way, for a column that is all 2024-01-31 or all 20240131."""
    lengths = cells.ends[:, column] - cells.starts[:, column]
    if not len(cells) or lengths[0] not in (8, 10) or (lengths != lengths[0]).any():
        return None
    letters = sliding_window_view(cells.buffer, int(lengths[0]))[cells.starts[:, column]]
    if lengths[0] == 10:
        if (letters[:, [4, 7]] != ord("-")).any():
            return None
        letters = letters[:, [0, 1, 2, 3, 5, 6, 8, 9]]
    digits = letters - np.uint8(ord("0"))
    if (digits > 9).any():
        return None
    pairs = (digits[:, 0::2] * np.uint8(10) + digits[:, 1::2]).astype(np.int64)
    days, exists = days_since_1970(pairs[:, 0] * 100 + pairs[:, 1], pairs[:, 2], pairs[:, 3])
    return days * DAY if exists.all() else None


def _day_is_first(
    cells: TextCells,
    column: int,
    codes: np.ndarray,
    either: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    dayfirst: bool | None,
) -> bool:
    if dayfirst is not None:
        order = "day first" if dayfirst else "month first"
        month = second if dayfirst else first
        cells.require((~either | (month <= 12))[codes], column, f"the {order}, as dayfirst says")
        return dayfirst
    for_day, for_month = (either & (first > 12)).sum(), (either & (second > 12)).sum()
    differs = either & (first != second)
    if not for_day and not for_month and differs.any():
        row = int(np.argmax(differs[codes]))
        raise cells.fault(
            row,
            f"the date {cells.text(row, column)!r} is ambiguous, as nothing in the file shows "
            "whether the day or the month comes first. Set dayfirst=True or dayfirst=False "
            "(--dayfirst or --no-dayfirst on the command line).",
        )
    return bool(for_day >= for_month)


def _parse(text: str) -> _Parts | None:
    """Year (less 100 if it had two digits), month, day, clock, offset from UTC, and spelling."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"^(\d{8,14})\.0$", r"\1", text.lower().strip("'"))
    if len(text) > 60 or not (match := _STAMP.fullmatch(text)):
        return None
    if compact := re.fullmatch(r"([12]\d{7})[t _]?(\d\d):?(\d\d)?(\d\d)?z?", text, re.ASCII):
        return _parse(f"{compact[1]} {compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}")
    if hourly := re.fullmatch(r"(\d{4}-\d\d-\d\d)[t ](\d\d)", text, re.ASCII):
        return _parse(f"{hourly[1]} {hourly[2]}:00")
    if serial := re.fullmatch(r"([1-7]\d{4})(?:[.,](\d+))?", text, re.ASCII):
        return (
            1970,
            1,
            int(serial[1]),
            round(float(f"0.{serial[2] or 0}") * 86400) * SECOND,
            0,
            _SERIAL,
        )
    date, clock = _parse_date(match["date"]), parse_clock(match) if match["hour"] else (0, 0)
    if date is None or clock is None:
        return None
    return date[0], date[1], date[2], clock[0], clock[1], date[3]


@lru_cache(maxsize=1024)
def _parse_date(text: str) -> tuple[int, int, int, int] | None:
    if re.fullmatch(r"\d{4}(\d\d){0,2}", text, re.ASCII):
        kind = _PLAIN if len(text) == 8 else _MONTH_ONLY
        if len(text) == 8 and int(text[4:6]) > 12 and text[4:6] in ("18", "19", "20"):
            return int(text[4:]), int(text[:2]), int(text[2:4]), _EITHER_ORDER
        return int(text[:4]), int(text[4:6] or 1), int(text[6:] or 1), kind
    text = _FILLER.sub(" ", _WEEKDAY.sub("", text))
    if not re.fullmatch(r"\w[\w\s./,-]*", text):
        return None
    figures, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    sizes = tuple(4 if len(n) == 4 else 2 if len(n) <= 2 else 0 for n in figures)
    values = [int(figure) for figure in figures]
    if words:
        month = month_number(words[0]) if len(words) == 1 else None
        if month is None or sizes not in ((4,), (4, 2), (2, 4), (2, 2)):
            return None
        if sizes == (4,):
            return values[0], month, 1, _MONTH_ONLY
        year, day = values if sizes == (4, 2) else values[::-1]
        return year - 100 * (4 not in sizes), month, day, _PLAIN
    if sizes == (4, 2, 2):
        return values[0], values[1], values[2], _PLAIN
    if sizes in ((2, 2, 4), (2, 2, 2)):
        return values[2] - 100 * (sizes[2] == 2), values[0], values[1], _EITHER_ORDER
    # With a point or a comma, 2020.5 is a decimal year and not May.
    if sizes in ((4, 2), (2, 4)) and not re.fullmatch(r"\d{4}[.,]\d+", text):
        year, month = values if sizes == (4, 2) else values[::-1]
        return year, month, 1, _MONTH_ONLY
    return None


def parse_clock(match: re.Match[str]) -> tuple[int, int] | None:
    """The time of day and the offset from UTC in a match of `CLOCK`, if there is such a time."""
    hour, minute = int(match["hour"]), int(match["minute"])
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * match["half"].startswith("p")
    clock = round((hour * 3600 + minute * 60 + second) * SECOND)
    if minute > 59 or second >= 61 or clock > DAY:
        return None
    zone = {"cet": "+01", "cest": "+02"}.get(match["zone"], match["zone"] or "+00").replace(":", "")
    minutes = (int(zone[1:3]) * 60 + int(zone[3:] or 0)) * (-1 if zone[0] == "-" else 1)
    return clock, minutes * 60 * SECOND
