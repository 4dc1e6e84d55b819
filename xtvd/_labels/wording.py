"""Pieces of messages."""

from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np


def listing(items: Collection[Any], limit: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    shown = ", ".join(repr(str(item)) for item in islice(items, limit)) or "none"
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def counted(number: int, noun: str) -> str:
    """``1 step``, ``2 steps``."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def moment(stamp: Any) -> str:
    """A time as people write it, with no clock time at midnight."""
    text = str(stamp)
    if isinstance(stamp, np.datetime64):
        text = np.datetime_as_string(stamp, unit="s").replace("T", " ")
    return text.removesuffix(" 00:00:00")
