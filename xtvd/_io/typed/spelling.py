"""Spell typed values as CSV, such that the text reader gives the same values back."""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal

import numpy as np
import pandas as pd

from xtvd._errors import InputError

SizeCheck = Callable[[int], None]
"""Raises if a table may not become so many bytes of text."""

_NEEDS_QUOTES = re.compile(r'[,;|\t"]')
_COMMA_IN_NUMBER = re.compile(r"[\s(+−-]*[\d.,'’ ]*,\d[\d.,]*[\s)-]*")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def spell(value: object) -> str:
    """One cell. A line break in it becomes a space, so that a message's line is the table's row."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        # A column of station numbers turns into floats as soon as one is missing.
        return str(int(value)) if value.is_integer() and abs(float(value)) < 1e16 else str(value)
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if hasattr(value, "isoformat"):
        return str(value.isoformat())
    text = "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def spell_column(values: Iterable[object], among_commas: bool) -> list[str]:
    """The cells of a column. Its stamps are plain dates if all are at midnight.

    `among_commas` is whether the table has a `comma_number`. The reader could then take the number
    1.234 for a thousand, so it is written 1.2340.
    """
    values = list(values)
    texts = [spell(value) for value in values]
    stamps = [
        i for i, value in enumerate(values) if isinstance(value, datetime.datetime | pd.Period)
    ]
    if all(texts[i].endswith("T00:00:00") for i in stamps):
        for i in stamps:
            texts[i] = texts[i].removesuffix("T00:00:00")
    if among_commas:
        for i, value in enumerate(values):
            if isinstance(value, float | np.floating | Decimal):
                texts[i] += "0" * bool(_THREE_DECIMALS.fullmatch(texts[i]))
    return texts


def comma_number(value: object) -> bool:
    """Whether a value is text such as "1,5", from which the reader learns the decimal mark."""
    return isinstance(value, str) and "," in value and bool(_COMMA_IN_NUMBER.fullmatch(value))


def join(columns: Iterable[Iterable[str]]) -> bytes:
    """The CSV text of some columns of cells."""
    text = "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return text.encode(errors="replace")


@contextmanager
def unreadable(name: str, kind: str) -> Iterator[None]:
    """Name the file for any error of a library, which on damaged input may be of any class."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{name} is truncated or corrupt, or is not {kind} ({cause}). Fetch or save it again."
        ) from error
