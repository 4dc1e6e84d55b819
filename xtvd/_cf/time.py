"""Time in a Dataset: its units and calendars, and how to tell that a variable holds it."""

import datetime
import re
from collections.abc import Hashable, Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xtvd._blocks.chunks import is_lazy

EPOCH = "microseconds since 1970-01-01"
"""How xtvd counts time: exactly, and for 290,000 years either way in any calendar."""
SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
TIME_UNITS = {"day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND}

GREGORIAN_YEAR = 365.2425
DAYS_IN_YEAR = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
CALENDAR_ALIASES = {"365_day": "noleap", "366_day": "all_leap", "gregorian": "standard"}

_CF_UNITS = re.compile(r"\s*\w+\s+since\s+[-+]?\d", re.IGNORECASE)
_DATE_NAMES = ("date", "datetime", "timestamp")


def holds_decoded_dates(variable: xr.Variable) -> bool:
    """Whether a variable holds datetime64 or cftime dates, which xarray can encode."""
    if variable.dtype != object or variable.size == 0:
        return variable.dtype.kind == "M"
    return "calendar" in variable.encoding or isinstance(_first(variable), cftime.datetime)


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a variable holds dates of any type, decoded or not. Nothing lazy is computed."""
    if holds_decoded_dates(variable) or isinstance(variable.dtype, pd.PeriodDtype):
        return True
    if variable.dtype.kind == "O" and variable.size and not is_lazy(variable):
        return isinstance(_first(variable), datetime.date | pd.Period)
    return bool(_CF_UNITS.match(str(variable.attrs.get("units", ""))))


def _first(variable: xr.Variable) -> Any:
    """The first item, with no more read from a file; None if it would have to be computed."""
    return None if is_lazy(variable) else variable[(slice(1),) * variable.ndim].values.flat[0]


def is_declared_time(variable: xr.Variable) -> bool:
    """Whether a variable's CF attributes say that it is time."""
    return variable.attrs.get("standard_name") == "time" or variable.attrs.get("axis") == "T"


def is_called_time(name: Hashable, variable: xr.Variable | None) -> bool:
    """Whether a dimension or a variable is time by its name or its attributes."""
    word = str(name).lower()
    if word == "time" or variable is None:
        return word == "time"
    return is_declared_time(variable) or (word in _DATE_NAMES and holds_dates(variable))


def may_be_time(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a coordinate is called time, or holds dates or durations."""
    return is_called_time(name, variable) or holds_dates(variable) or variable.dtype.kind == "m"


def encoded_counts(dates: np.ndarray, encoding: Mapping[Any, Any]) -> np.ndarray:
    """The doubles that xarray would store for `dates`, in the units and calendar of `encoding`."""
    kept = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
    trial = xr.Variable("step", dates.ravel(), encoding=kept | {"dtype": np.dtype(np.float64)})
    return xr.coders.CFDatetimeCoder().encode(trial).values
