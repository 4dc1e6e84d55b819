"""Read a column of times of day, however they are spelled."""

import re

import numpy as np

from xtvd._cf.time import DAY, MINUTE, SECOND
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.dates import CLOCK, parse_clock

HOUR = 60 * MINUTE
_CLOCK = re.compile(CLOCK, re.ASCII)
_DECIMAL = re.compile(r"([0-9]{0,2})(?:[.,]([0-9]{1,20}))?")
_EXPECTED = "a time such as 13:00"


def read_clock(cells: TextCells, column: int, notes: list[str]) -> np.ndarray:
    """Times of day such as 13, 13.5, 13:00, 1 PM or 1300 UTC, in microseconds."""
    codes, texts = cells.labels(column)
    texts = [re.sub(r"\s*(utc|gmt|z|h)$|(?<=\d)[.,]0+$", "", text.lower()) for text in texts]
    decimals = [_DECIMAL.fullmatch(text) if text else None for text in texts]
    if any(match and match[2] for match in decimals):
        cells.require(np.array([bool(match) for match in decimals])[codes], column, _EXPECTED)
        parts = [(int(match[1] or 0), match[2] or "") for match in decimals if match]
        clocks = _with_fractions(parts, f"{cells.name}: times such as", notes)
        cells.require((clocks <= DAY)[codes], column, _EXPECTED)
        return clocks[codes]
    # One 1300 shows that 100 is one o'clock, and that 10 is ten minutes past midnight.
    has_minutes = any(re.fullmatch(r"[0-9]{3,4}", text) for text in texts)
    parsed = []
    for text in texts:
        if has_minutes and re.fullmatch(r"[0-9]{1,4}", text):
            text = f"{int(text) // 100}:{int(text) % 100:02}"
        match = _CLOCK.fullmatch(re.sub(r"^(\d\d?)(?=\s*[ap]|$)", r"\1:00", text))
        parsed.append(match and parse_clock(match))
    cells.require(np.array([bool(clock) for clock in parsed])[codes], column, _EXPECTED)
    return np.array([clock[0] - clock[1] for clock in parsed if clock], dtype=np.int64)[codes]


def _with_fractions(parts: list[tuple[int, str]], opening: str, notes: list[str]) -> np.ndarray:
    """13.5 may be half past one, or ten to two. The reading with the more even steps is taken."""
    example = next(f"{hour}.{digits}" for hour, digits in parts if digits)
    value = np.array([float(f"{hour}.{digits}0") for hour, digits in parts])
    places = max(len(digits) for _, digits in parts)
    if value.max() < 1:
        notes.append(f"{opening} {example} were taken for parts of a day, as in a spreadsheet.")
        return _rounded(value * DAY, DAY * 10.0**-places)
    decimal = _rounded(value * HOUR, HOUR * 10.0**-places)
    minutes = np.array([int(digits.ljust(2, "0")) for _, digits in parts if places <= 2])
    if places > 2 or minutes.max() > 59:
        return decimal
    dotted = value.astype(np.int64) * HOUR + minutes * MINUTE
    decimal_step, dotted_step = (
        np.gcd.reduce(times - times[0], initial=DAY) for times in (decimal, dotted)
    )
    if decimal_step > dotted_step:
        return decimal
    if dotted_step > decimal_step or minutes.max() < 50:
        notes.append(f"{opening} {example} were taken for hours and minutes.")
        return dotted
    notes.append(f"{opening} {example} were taken for decimal hours.")
    return decimal


def _rounded(clocks: np.ndarray, precision: float) -> np.ndarray:
    """To whole minutes, if that is within the precision of the digits; or else to seconds."""
    minutes = np.rint(clocks / MINUTE) * MINUTE
    if np.abs(minutes - clocks).max() <= precision:
        return minutes.astype(np.int64)
    return np.rint(clocks / SECOND).astype(np.int64) * SECOND
