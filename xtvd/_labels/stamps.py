"""Time stamps of every kind, to plain numbers and back.

Dates become whole microseconds since 1970-01-01 of their own calendar, which is exact and
reaches 290,000 years either way.
"""

from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xtvd._cf.time import DAYS_IN_YEAR, EPOCH, holds_dates
from xtvd._errors import InputError
from xtvd._labels.wording import moment


class TimeEncoding:
    """Turns (N,) time stamps into numbers that can be subtracted, and such numbers into stamps.

    This base class is for stamps that are plain numbers already. In its subclasses, the numbers are
    microseconds since 1970. `has_months` says whether `months` and `month_starts` have a meaning.
    """

    calendar: str | None = None
    has_months = False

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype

    def numbers(self, stamps: Any) -> np.ndarray:
        return np.asarray(stamps, np.int64 if self.dtype.kind in "iu" else np.float64)

    def stamps(self, numbers: np.ndarray) -> Any:
        return numbers.astype(self.dtype)

    def show(self, number: Any) -> str:
        return moment(self.stamps(np.array([number]))[0])

    def months(self, numbers: np.ndarray) -> np.ndarray:
        """The month that holds each moment, counted from January 1970."""
        return numbers.astype("M8[us]").astype("M8[M]").astype(np.int64)

    def month_starts(self, months: np.ndarray) -> np.ndarray:
        return months.astype("M8[M]").astype("M8[us]").astype(np.int64)


class NumpyEncoding(TimeEncoding):
    """The encoding of datetime64, or of timedelta64: time since a start that is not given."""

    def __init__(self, dtype: np.dtype) -> None:
        super().__init__(dtype)
        self.has_months = dtype.kind == "M"
        self.calendar = "standard" if self.has_months else "elapsed"
        self._micro = f"{dtype.kind}8[us]"

    def numbers(self, stamps: Any) -> np.ndarray:
        return np.asarray(stamps).astype(self._micro).astype(np.int64)

    def stamps(self, numbers: np.ndarray) -> Any:
        return numbers.astype(self._micro).astype(self.dtype)


class ZonedEncoding(TimeEncoding):
    """The encoding of stamps with a time zone, counted in local time if `wall`, or else in UTC."""

    calendar = "standard"

    def __init__(self, dtype: pd.DatetimeTZDtype, wall: bool) -> None:
        super().__init__(dtype)
        self.wall = self.has_months = wall

    def numbers(self, stamps: Any) -> np.ndarray:
        index = pd.DatetimeIndex(stamps)
        naive = index.tz_localize(None) if self.wall else index.tz_convert(None)
        return naive.to_numpy().astype("M8[us]").astype(np.int64)

    def stamps(self, numbers: np.ndarray) -> Any:
        index = pd.DatetimeIndex(numbers.astype("M8[us]")).as_unit(self.dtype.unit)
        if not self.wall:
            return index.tz_localize("UTC").tz_convert(self.dtype.tz)
        summer = np.ones(len(index), bool)
        return index.tz_localize(self.dtype.tz, ambiguous=summer, nonexistent="shift_forward")


class CftimeEncoding(TimeEncoding):
    """The encoding of cftime dates, which serve model calendars and distant years."""

    has_months = True

    def __init__(self, example: cftime.datetime) -> None:
        super().__init__(np.dtype(object))
        self._kind: dict[str, Any] = {
            "calendar": example.calendar,
            "has_year_zero": example.has_year_zero,
        }
        self.calendar = example.calendar if example.calendar in DAYS_IN_YEAR else "standard"

    def numbers(self, stamps: Any) -> np.ndarray:
        return self._count(stamps)

    def stamps(self, numbers: np.ndarray) -> Any:
        return self._dates(numbers)

    def show(self, number: Any) -> str:
        return moment(self._dates(np.array([number]))[0])

    def months(self, numbers: np.ndarray) -> np.ndarray:
        return np.array([12 * (d.year - 1970) + d.month - 1 for d in self._dates(numbers)])

    def month_starts(self, months: np.ndarray) -> np.ndarray:
        firsts = [cftime.datetime(1970 + m // 12, m % 12 + 1, 1, **self._kind) for m in months]
        return self._count(firsts)

    def _count(self, dates: Any) -> np.ndarray:
        return np.asarray(cftime.date2num(np.asarray(dates), EPOCH, **self._kind), np.int64)

    def _dates(self, numbers: np.ndarray) -> np.ndarray:
        return cftime.num2date(numbers, EPOCH, **self._kind)


class UndecodedEncoding(CftimeEncoding):
    """The encoding of numbers with units such as "days since 1950-01-01", which stay numbers."""

    def __init__(self, dtype: np.dtype, units: str, calendar: str) -> None:
        super().__init__(cftime.num2date(0, units, calendar))
        self.dtype, self._units = dtype, units

    def numbers(self, stamps: Any) -> np.ndarray:
        return self._count(cftime.num2date(np.asarray(stamps), self._units, **self._kind))

    def stamps(self, numbers: np.ndarray) -> Any:
        counts = np.asarray(cftime.date2num(self._dates(numbers), self._units, **self._kind))
        narrowed = counts.astype(self.dtype)
        return narrowed if np.array_equal(narrowed, counts) else counts


def read_stamps(name: str, variable: xr.Variable) -> tuple[Any, list[TimeEncoding]]:
    """A time coordinate's stamps, and the encodings they may be regular in, likeliest first."""
    index = variable.compute().to_index_variable().to_index()
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"{name!r} has several levels. Give it one date for each step.")
    if (blank := np.flatnonzero(pd.isna(np.asarray(index)))).size:
        raise InputError(
            f"{name!r} has no stamp at position {blank[0]} ({blank.size} in all). Drop those "
            f"rows: ds.isel({variable.dims[0]}=ds[{name!r}].notnull())."
        )
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index[0], cftime.datetime):
        if len({getattr(stamp, "calendar", None) for stamp in index}) > 1:
            raise InputError(f"{name!r} mixes calendars. Use convert_calendar on each part first.")
        return np.asarray(index), [CftimeEncoding(index[0])]
    if index.dtype.kind not in "iufmM":
        index = _parse(name, index)
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        return index, [ZonedEncoding(index.dtype, wall) for wall in (False, True)]
    stamps = np.asarray(index)
    if stamps.dtype.kind in "mM":
        return stamps, [NumpyEncoding(stamps.dtype)]
    if not np.isfinite(stamps).all():
        raise InputError(f"{name!r} holds an infinite stamp. Correct it, or drop that row.")
    if holds_dates(variable):
        calendar = str(variable.attrs.get("calendar", "standard")).lower()
        try:
            encoding = UndecodedEncoding(stamps.dtype, variable.attrs["units"], calendar)
            encoding.numbers([stamps.min(), stamps.max()])
            return stamps, [encoding]
        except (KeyError, ValueError, OverflowError):
            pass  # "months since" and the like have no fixed length, but count steps well enough
    _refuse_digit_dates(name, stamps)
    return stamps, [TimeEncoding(stamps.dtype)]


def _refuse_digit_dates(name: str, stamps: np.ndarray) -> None:
    """Taken as plain numbers, 200012 and 200101 would have 88 steps put in between them."""
    form = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H"}.get(len(str(int(stamps.min()))))
    if form is None or (stamps % 1).any() or not np.diff(np.unique(stamps), n=2).any():
        return
    dates = pd.to_datetime(stamps.astype(np.int64).astype(str), format=form, errors="coerce")
    if dates.notna().all():
        raise InputError(
            f"{name!r} seems to hold dates written as numbers, such as {int(stamps[0])}. Convert "
            f"them with pandas.to_datetime(ds[{name!r}].values, format={form!r})."
        )


def _parse(name: str, index: pd.Index) -> pd.Index:
    """Python dates, or ISO text. Other spellings could swap the day and the month."""
    items = [item.decode("latin-1") if isinstance(item, bytes) else item for item in index]
    if all(isinstance(item, int | float) and not isinstance(item, bool) for item in items):
        return pd.Index(items)
    for utc in (False, True):  # the offsets of summer and winter only share an index in UTC
        try:
            return pd.to_datetime(items, format="ISO8601", utc=utc)
        except (ValueError, TypeError):
            continue
    raise InputError(
        f"{name!r} holds labels such as {str(items[0])!r}, which are not all dates or numbers. "
        "Put the time dimension first in `dims`, and convert text with pandas.to_datetime."
    )
