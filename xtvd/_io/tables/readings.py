"""Read columns of measurements, in which a cell may hold a trace, a limit or a provider's word."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from xtvd._cf.missing_codes import Scope, codes_in
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.numbers import parse_number, try_numbers

_CODES = np.array(codes_in(Scope.TABLES))
_TRACE = re.compile(r"t|tr\.?|traces?|traza|ip|spur(en)?", re.IGNORECASE)
_CENSORED = re.compile(r"([<>≤≥])=? *(\S+)")
_LARGEST_TRACE = 0.2
"""Less than this, in any of the units of a rain gauge, is a trace."""


def readings(
    cells: TextCells,
    columns: Sequence[int],
    titles: Sequence[str],
    is_water: Callable[[int], bool | None],
    notes: list[str],
    words: Mapping[str, float] | None = None,
) -> np.ndarray:
    """The (rows, columns) values, NaN where missing. Any text but the following is an error.

    A trace is 0, and a value beyond a limit, such as <31, is a gap. `is_water(k)` says whether the
    k-th column is of rain or snow, which alone have traces; if it gives None, the values decide.
    `words` leads from a provider's words, in lower case, to their values.
    """
    values, bad = try_numbers(cells, columns)
    traces, limits = [], []
    for k in np.flatnonzero(bad.any(axis=0)).tolist():
        water = is_water(k)
        may_be_water = water or (water is None and not (values[:, k] < 0).any())
        rows = np.flatnonzero(bad[:, k])
        part = cells.rows(rows)
        codes, texts = part.labels(columns[k])
        meant, known = np.full(len(texts), np.nan), np.ones(len(texts), dtype=bool)
        for i, text in enumerate(texts):
            side, limit = _limit(text)
            if words and text.lower() in words:
                meant[i] = words[text.lower()]
            elif may_be_water and _TRACE.fullmatch(text):
                meant[i] = 0
                traces += [f"{text} in {titles[k]}"] * (water is None)
            elif water and side in ("<", "≤") and 0 <= limit <= _LARGEST_TRACE:
                meant[i] = 0
            elif side:
                limits.append(f"{text} in {titles[k]}")
            else:
                known[i] = False
        part.require(known[codes], columns[k], f"a number or an empty cell for {titles[k]}")
        values[rows, k] = meant[codes]
    if traces:
        notes.append(f"{cells.name}: {traces[0]} was taken for a trace of rain or snow, and is 0.")
    if limits:
        notes.append(
            f"{cells.name} has censored values, such as {limits[0]}, which give only a limit. "
            "They were read as gaps, and a fill will not keep to that limit."
        )
    return values


def is_reading(text: str) -> bool:
    """Whether a cell is a number, a trace or a limit."""
    return parse_number(text)[0] is not None or bool(_TRACE.fullmatch(text) or _limit(text)[0])


def _limit(text: str) -> tuple[str, float]:
    match = _CENSORED.fullmatch(text)
    limit = parse_number(match[2])[0] if match else None
    return (match[1], limit) if match and limit is not None else ("", np.nan)


def blank_codes(values: np.ndarray, where: str, notes: list[str]) -> None:
    """Make gaps of codes such as -9999 that lie far from all other values, and say so.

    999 and 999.9 are never among them, since a pressure may well be that.
    """
    suspect = (values <= _CODES[_CODES < 0].max()) | (values >= _CODES[_CODES > 0].min())
    if not suspect.any():
        return
    suspect[suspect] = np.isin(values[suspect], _CODES)
    others = values[~suspect]
    low, high = np.fmin.reduce(others, initial=0), np.fmax.reduce(others, initial=0)
    codes = [c for c in np.unique(values[suspect]) if c < 2 * low or c > max(5 * high, 0)]
    if codes:
        values[np.isin(values, codes)] = np.nan
        quoted = " and ".join(f"{code:g}" for code in codes)
        notes.append(
            f"{quoted} in {where} lies far from the other values, and was taken as missing."
        )
