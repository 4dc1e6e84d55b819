"""Unfold tables that have a column for each month, day or hour, into a row for each time."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xtvd._cf.missing_codes import looks_like_code
from xtvd._cf.time import DAY
from xtvd._errors import InputError
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.clocks import HOUR
from xtvd._io.tables.dates import days_since_1970, month_number
from xtvd._io.tables.headers import Sheet
from xtvd._io.tables.numbers import try_numbers
from xtvd._io.tables.text import slug

_NUMBERED = re.compile(r"(\D*)(\d\d?)(?:st|nd|rd|th|_00(?:_00)?)?(\D*)")
_UNIT_WORDS = {
    "month": re.compile("m|mo|mon|month|mes|mois|monat|月|월"),
    "day": re.compile("d|day|dia|jour|tag|dag|日|일"),
    "hour": re.compile("h|hr|hour|hora|heure|uur|时|時"),
}
_INITIALS = list("jfmamjjasond")


class Folding(NamedTuple):
    """The columns that stand for times within a row's period.

    `unit` is "month", "day" or "hour", and `numbers` says which ones. `groups` leads from what the
    titles have in common to a column for each number. "Jan" and "Jan flag" are in two groups.
    """

    unit: str
    numbers: list[int]
    groups: dict[str, list[int]]


def find_folding(
    sheet: Sheet, cells: TextCells, when: dict[str, int], rest: list[int]
) -> Folding | None:
    """Such columns among `rest`, given the columns `when` that date the rows."""
    if len(rest) < 6 or "hour" in when:
        return None
    first = cells.text(0, when["date"]) if "date" in when else ""
    titles = {j: slug(sheet.header[j]) for j in rest}
    if re.fullmatch(r"\d{4}", first) or ("year" in when and not when.keys() & {"month", "doy"}):
        return _months(sheet.name, titles)
    if re.fullmatch(r"\d{4}[-/]?\d\d|\d\d?[-/]\d{4}", first) or when.keys() == {"year", "month"}:
        return _complete("day", _numbered(titles), [range(1, 32)])
    if ":" in first:
        return None
    # Beside a full date, plain numbers are more likely to be those of stations.
    is_clock = any(re.fullmatch(r"\d\d?:00(:00)?", sheet.header[j]) for j in rest)
    groups = _numbered(titles)
    if is_clock or any(_UNIT_WORDS["hour"].fullmatch(stem) for stem in groups):
        return _complete("hour", groups, [range(24), range(1, 25)])
    return None


def _months(name: str, titles: dict[int, str]) -> Folding | None:
    groups: dict[str, dict[int, int]] = {}
    for j, title in titles.items():
        words = title.split("_")
        for k, word in enumerate(words):
            if month := month_number(word):
                groups.setdefault("_".join(words[:k] + words[k + 1 :]), {})[month] = j
                break
    if sum(map(len, groups.values())) < 6:
        initials = [j for j, title in titles.items() if len(title) == 1]
        if [titles[j] for j in initials] == _INITIALS:
            return Folding("month", list(range(1, 13)), {"": initials})
        return _complete("month", _numbered(titles), [range(1, 13)])
    months = max(groups.values(), key=len)
    if len(months) == 12 and next(iter(months)) != 1 and list(months) != sorted(months):
        start = titles[next(iter(months.values()))]
        if (np.diff(list(months)) % 12 == 1).all():
            raise InputError(
                f"The rows of {name} start in {start}, so it is not clear which calendar year each "
                "month lies in. Save it with a row for each calendar year, or for each date."
            )
    return _complete("month", groups, [sorted(months)]) if len(months) >= 6 else None


def _numbered(titles: dict[int, str]) -> dict[str, dict[int, int]]:
    groups: dict[str, dict[int, int]] = {}
    for j, title in titles.items():
        if match := _NUMBERED.fullmatch(title):
            groups.setdefault(slug(f"{match[1]} {match[3]}"), {})[int(match[2])] = j
    return groups


def _complete(unit: str, groups: dict[str, dict[int, int]], spans: list) -> Folding | None:
    """The groups that have just the numbers of one of the `spans`."""
    for span in spans:
        whole = {
            "" if _UNIT_WORDS[unit].fullmatch(stem) else stem: [columns[n] for n in span]
            for stem, columns in groups.items()
            if columns.keys() == set(span)
        }
        if whole and not whole.keys() & {"s", "st", "stn", "station", "site", "gauge"}:
            return Folding(unit, list(span), whole)
    return None


def unfold(
    sheet: Sheet, cells: TextCells, time: np.ndarray, folding: Folding, kept: list[int]
) -> tuple[Sheet, np.ndarray]:
    """The table with a row for each time, and those times. Days that do not exist are left out.

    Its columns are the `kept` ones, and then one for each group. That of the bare numbers or
    months is called "value".
    """
    stamps, exists = _stamps(time, folding)
    first = next(iter(folding.groups.values()))
    for k in np.flatnonzero(~exists.all(axis=0)).tolist():
        part = cells.rows(~exists[:, k])
        values = try_numbers(part, [first[k]])[0][:, 0]
        is_padding = np.isnan(values) | (values == 0) | looks_like_code(np.nan_to_num(values))
        part.require(is_padding, first[k], "no value on a day that the month does not have")
    rows, places = np.nonzero(exists)
    columns = np.array([[j] * len(folding.numbers) for j in kept] + list(folding.groups.values()))
    index = rows[:, None], columns.T[places]
    header = [sheet.header[j] for j in kept] + [stem or "value" for stem in folding.groups]
    units = [sheet.units[j] for j in columns[:, 0]] if sheet.units else []
    long = replace(sheet, header=header, units=units, body=b"")
    long.cells = replace(
        cells, starts=cells.starts[index], ends=cells.ends[index], lines=cells.lines[rows]
    )
    return long, stamps[exists]


def _stamps(time: np.ndarray, folding: Folding) -> tuple[np.ndarray, np.ndarray]:
    """The time of each (row, number), and whether there is such a day."""
    numbers = np.array(folding.numbers)
    if folding.unit == "hour":
        stamps = time[:, None] + numbers * HOUR
        return stamps, np.ones(stamps.shape, dtype=bool)
    dates = (time[:, None] // DAY).astype("M8[D]")
    months = dates.astype("M8[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    if folding.unit == "month":
        day = (dates - months).astype(np.int64) + 1
        days, exists = days_since_1970(year + 1970, numbers[None], day)
    else:
        days, exists = days_since_1970(year + 1970, month + 1, numbers[None])
    return days * DAY, exists
