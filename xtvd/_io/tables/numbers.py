"""Read cells as numbers, however they are spelled."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from xtvd._io.tables.cells import TextCells

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "nil", "missing", "miss"}
    | {"m", "mq", "nd", "n/d", "n.d.", "s/d", "nodata", "no data", "x", "\\n", "nat", "k.a."}
    | {"#n/a", "#na", "#nv", "#n/d", "#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?"}
)
_ONLY_MARKS = re.compile(r"[-–—.?*/_]+")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_LONG_DECIMAL = re.compile(r"-?[0-9]{1,9}\.[0-9]{4,40}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?P<by>[ ,.'’])\d{3}(?:(?P=by)\d{3})*)([.,]\d*)?")

# A state machine reads every cell at once, a character at a time. It knows plain decimals with a
# point or a comma; whatever it rejects is looked at in Python, once for each distinct text.
_START, _SIGN, _WHOLE, _MARK, _FRACTION, _AFTER, _REJECTED = range(7)
_DIGITS = b"0123456789"
_NEXT: np.ndarray = np.full((7, 256), _REJECTED, dtype=np.intp)
for _state, _moves in {
    _START: {b" ": _START, b"+-": _SIGN, _DIGITS: _WHOLE, b".,": _MARK},
    _SIGN: {_DIGITS: _WHOLE, b".,": _MARK},
    _WHOLE: {_DIGITS: _WHOLE, b".,": _MARK, b" ": _AFTER},
    _MARK: {_DIGITS: _FRACTION},
    _FRACTION: {_DIGITS: _FRACTION, b" ": _AFTER},
    _AFTER: {b" ": _AFTER},
}.items():
    for _letters, _target in _moves.items():
        _NEXT[_state, list(_letters)] = _target
_NEXT = (_NEXT * 256).ravel()
_EXACT_WIDTH = 15
"""Up to so many digits make an exact float, which one division then rounds correctly."""
_POWERS = 10.0 ** np.arange(_EXACT_WIDTH + 2)
_CELLS_AT_ONCE = 2**14


def is_missing(text: str) -> bool:
    """Whether `text` is a common way to write that there is no value."""
    return text.lower() in MISSING or _ONLY_MARKS.fullmatch(text) is not None


def numbers(cells: TextCells, columns: Sequence[int], titles: Sequence[str]) -> np.ndarray:
    """The (rows, columns) values, NaN where missing. Any other text is an error."""
    values, bad = try_numbers(cells, columns)
    if bad.any():
        j = int(np.argwhere(bad)[0, 1])
        cells.require(~bad[:, j], columns[j], f"a number or an empty cell for {titles[j]}")
    return values


def integers(cells: TextCells, column: int, what: str, low: int, high: int) -> np.ndarray:
    """A column in which every cell must be a whole number from `low` to `high`."""
    values = try_numbers(cells, [column])[0][:, 0]
    cells.require((values >= low) & (values <= high) & (values == np.rint(values)), column, what)
    return values.astype(np.int64)


def try_numbers(cells: TextCells, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The (rows, columns) values, and where a cell is neither a number nor a missing marker."""
    shape = (len(cells), len(columns))
    starts, ends = cells.starts[:, columns].ravel(), cells.ends[:, columns].ravel()
    values = np.empty(len(starts))
    places = np.empty(len(starts), dtype=np.uint8)
    comma, rejected = np.empty(len(starts), dtype=bool), np.empty(len(starts), dtype=bool)
    for at in range(0, len(starts), _CELLS_AT_ONCE):
        part = slice(at, at + _CELLS_AT_ONCE)
        values[part], places[part], comma[part], rejected[part] = _scan(
            cells.buffer, starts[part], ends[part]
        )
    marks = set()
    bad = np.zeros(len(starts), dtype=bool)
    if rejected.any():
        codes, texts = cells.distinct(starts[rejected], ends[rejected])
        parsed = [parse_number(text) for text in texts]
        values[rejected] = np.array([np.nan if v is None else v for v, _ in parsed])[codes]
        bad[rejected] = np.array([value is None for value, _ in parsed])[codes]
        marks = {mark for _, mark in parsed}
        places[rejected], comma[rejected] = 0, False
    if "," in marks or comma.any():
        _settle_thousands(cells, columns, values, places, comma, marks)
    return values.reshape(shape), bad.reshape(shape)


def _scan(buffer: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each cell's value, its decimal places, whether it has a comma, and whether it is rejected."""
    lengths = ends - starts
    width = min(int(lengths.max()), _EXACT_WIDTH)
    state, at = np.zeros(len(starts), dtype=np.intp), starts.copy()
    whole: np.ndarray = np.zeros(len(starts), dtype=np.int32 if width <= 9 else np.int64)
    places = np.zeros(len(starts), dtype=np.uint8)
    minus, comma = np.zeros((2, len(starts)), dtype=bool)
    for _ in range(width):
        letter = buffer.take(at)
        at += at < ends
        state = _NEXT.take(state + letter)
        digit = letter - np.uint8(ord("0"))
        is_digit = (digit < 10).view(np.uint8)
        whole *= is_digit * np.uint8(9) + np.uint8(1)
        whole += digit * is_digit
        places += state == _FRACTION * 256
        minus |= letter == ord("-")
        comma |= letter == ord(",")
    values = whole / _POWERS.take(places)
    values[minus] *= -1
    values[state == _START] = np.nan
    rejected = (state == _REJECTED * 256) | (state == _SIGN * 256) | (state == _MARK * 256)
    return values, places, comma, rejected | (lengths > width)


def _settle_thousands(
    cells: TextCells,
    columns: Sequence[int],
    values: np.ndarray,
    places: np.ndarray,
    comma: np.ndarray,
    marks: set[str],
) -> None:
    """Decide from the other cells whether 1,234 and 1.234 are about one or about a thousand."""
    doubtful = (places == 3) & (np.abs(values) >= 1) & (np.abs(values) < 1000)
    has_commas = "," in marks or (comma & ~doubtful).any()
    has_points = "." in marks or ((places > 0) & ~comma & ~doubtful).any()
    if has_commas != has_points:
        grouped = doubtful & (comma != has_commas)
        values[grouped] = np.rint(values[grouped] * 1000)
    elif (doubtful & comma).any() and (has_points or cells.separator != ";"):
        row, j = divmod(int(np.argmax(doubtful & comma)), len(columns))
        raise cells.fault(
            row,
            f"the comma in {cells.text(row, columns[j])!r} may mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators.",
        )


def parse_number(text: str) -> tuple[float | None, str]:
    """One cell's value (NaN if missing, None if no number), and the decimal mark that it proves."""
    if len(text) > _EXACT_WIDTH and _LONG_DECIMAL.fullmatch(text):
        return float(text), "."
    if not text.isascii():
        text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", text)).strip()
    if is_missing(text):
        return np.nan, ""
    text = text.lower()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    mark = ""
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["by"] not in ".," or text.count(".") + text.count(",") > 1):
        fraction = grouped[3] or ""
        if fraction.startswith(grouped["by"]):
            return None, ""
        mark = {".": ",", ",": "."}.get(grouped["by"], fraction[:1])
        text = grouped[1].replace(grouped["by"], "") + fraction
    elif not grouped:
        mark = "," if "," in text else "." if "." in text else ""
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or abs(value := float(text)) == np.inf:
        return None, ""
    return value, mark
