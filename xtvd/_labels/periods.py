"""Divides a record's time axis into periods, such as months, as xarray's `resample` does."""

import re
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xtvd._cf.attributes import bounds_name
from xtvd._cf.time import DAY, DAYS_IN_YEAR, GREGORIAN_YEAR, SECOND
from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._errors import InputError, notify
from xtvd._labels.frame import Frame
from xtvd._labels.stamps import CftimeEncoding, TimeEncoding, read_stamps
from xtvd._labels.year_parts import part_holding

# These frequencies label a period by its last day.
_LABELLED_BY_END = re.compile(r"\s*\d*\s*([MQY]E?|A|W)(-\w+)?\s*")
_EXAMPLES = "'D', 'MS', 'QS-DEC' or 'YS'"


@dataclass(frozen=True, eq=False)
class TimePeriods:
    """P periods of the frequency `freq`, which hold the N steps of a record.

    Attributes
    ----------
    labels, bounds
        The (P,) dates that xarray gives the periods, and the (P, 2) moments that they lie between.
    edges : ndarray, shape (P + 1,)
        Period k holds the steps from ``edges[k]`` up to ``edges[k + 1]``.
    weights : ndarray, shape (N,)
        The weight of each step in a mean: its days, if the steps differ in length, and else 1.
    sizes : ndarray, shape (P,)
        The steps that each period has, with those that lie beyond the record.
    spanned : ndarray, shape (P,)
        False for a period that begins before the record does, or ends after it.
    """

    freq: str
    labels: Any
    bounds: np.ndarray
    edges: Ints
    weights: Floats
    sizes: Ints
    spanned: Bools


def find_periods(frame: Frame, freq: str) -> TimePeriods:
    """The periods of this frequency. A step belongs to the one that holds its stamp."""
    axis, name = frame.time_axis, str(frame.time_axis.times.name)
    encoding, moments = _moments(frame)
    labels, counts, limits = _resampled(encoding, moments[1:-1], freq, name)
    lengths, monthly = np.diff(limits), axis.unit == "months"
    step = axis.step * (28 * DAY if monthly else SECOND)
    if not counts.all() or lengths.max() < step:
        raise _too_short(freq, name)
    edges = np.searchsorted(moments[1:-1], limits)
    if not np.array_equal(np.diff(edges), counts):
        raise InputError(f"The periods of {freq!r} have no plain bounds. Use {_EXAMPLES}.")
    if monthly:
        months = encoding.months(limits)
        uneven = (encoding.month_starts(months) != limits) | (months - months[0]) % int(axis.step)
        weights = _days(encoding, moments[1:-1], int(axis.step))
        usual = np.diff(months) / axis.step
    elif (between := axis.part_edges()) is not None:
        uneven = ~np.isin(limits, between) & (limits > between[0]) & (limits < between[-1])
        weights = np.diff(between)[part_holding(between, moments[1:-1])] / DAY
        usual = lengths / weights.mean() / DAY
    else:
        uneven, weights, usual = lengths % round(step), np.ones(axis.size), lengths / step
    spanned = np.ones(len(counts), bool)
    spanned[0] &= moments[0] < limits[0]
    spanned[-1] &= moments[-1] >= limits[-1]
    if not spanned.any():
        notify(f"The record spans no whole period of {freq!r}, so every value is NaN.")
    elif uneven.any():
        notify(
            f"The periods of {freq!r} are not whole numbers of the steps of {name!r}. Each step "
            "counts wholly in the period of its stamp, which makes sums uneven."
        )
    sizes = np.where(spanned, counts, np.maximum(np.rint(usual).astype(np.intp), counts + 1))
    ends = encoding.stamps(limits)
    ends = np.asarray(ends.tz_convert(None) if isinstance(ends, pd.DatetimeIndex) else ends)
    bounds = np.stack([ends[:-1], ends[1:]], 1)
    return TimePeriods(freq, labels, bounds, edges, weights, sizes, spanned)


def _moments(frame: Frame) -> tuple[TimeEncoding, Ints]:
    """A moment in each step, and in one more step at either end, as the encoding's numbers."""
    axis, name = frame.time_axis, str(frame.time_axis.times.name)
    if axis.calendar is None:
        raise InputError(
            f"{name!r} holds plain numbers, so it has no months or years. Give it dates, or use "
            f"propagate() with a function such as member.coarsen({frame.time_dim}=12).mean()."
        )
    stamps, encodings = read_stamps(name, frame.stamps)
    # In a time zone, days and months follow local time.
    encoding = encodings[-1 if axis.day is None or axis.day <= 1 else 0]
    numbers = encoding.numbers(stamps)
    if isinstance(encoding, CftimeEncoding) and stamps.dtype != object:
        attrs = frame.stamps.attrs
        calendar = str(attrs.get("calendar", "standard")).lower()
        encoding = CftimeEncoding(cftime.num2date(0, attrs["units"], calendar))
    numbers = numbers - _stamped_at_end(frame, stamps) * SECOND
    ends, outwards = numbers[[0, -1]], np.array([-1, 1])
    if axis.unit == "months":
        # The middles of those months, without naming them: a calendar may have no year before 1.
        days = axis.step * outwards * DAYS_IN_YEAR.get(axis.calendar, GREGORIAN_YEAR) / 12 + 15
        before, after = encoding.month_starts(encoding.months(ends)) + (days * DAY).astype(int)
    elif (between := axis.part_edges()) is not None:
        # As far into the neighbouring parts as the stamps are into their own.
        own = part_holding(between, ends)
        other = np.maximum(own + outwards, 0)
        inside = between[other] + ends - between[own]
        before, after = np.minimum(inside, between[own + outwards + 1] - SECOND)
    else:
        before, after = ends + round(axis.step * SECOND) * outwards
    return encoding, np.concatenate([[before], numbers, [after]])


def _stamped_at_end(frame: Frame, stamps: Any) -> bool:
    """Whether the time bounds show that January, say, has the stamp of 1 February."""
    bounds = frame.dataset.variables.get(bounds_name(frame.stamps))
    if bounds is None or bounds.ndim != 2 or bounds.dtype.kind != np.asarray(stamps).dtype.kind:
        return False
    start, end = bounds.isel({frame.time_dim: 0}).values[[0, -1]]
    if not start < end == stamps[0]:
        return False
    # Some providers end January on its last day, and there the stamp is inside its step.
    return frame.time_axis.unit != "months" or pd.Index([end])[0].day == 1


def _resampled(
    encoding: TimeEncoding, moments: Ints, freq: str, name: str
) -> tuple[Any, Ints, Ints]:
    """The periods' labels, their numbers of steps, and the P + 1 moments between them."""
    steps = xr.DataArray(np.ones(len(moments)), {"time": encoding.stamps(moments)}, "time")
    by_end = bool(_LABELLED_BY_END.fullmatch(freq))
    try:
        # The first two steps show a frequency that is far too short, before it fills the memory.
        if _is_tiny(steps, freq):
            raise _too_short(freq, name)
        counts = steps.resample(time=freq).sum().fillna(0)
        labels = counts.indexes["time"]
        start, end = (None, labels[-1]) if by_end else (labels[0], None)
        limits = encoding.numbers(_date_range(start, end, len(labels) + 1, freq))
    except InputError:
        raise
    except (ValueError, TypeError, ArithmeticError, IndexError, AttributeError) as error:
        raise InputError(
            f"{freq!r} is not a frequency that xarray can resample {name!r} to. Give one such as "
            f"{_EXAMPLES}."
        ) from error
    if by_end:
        limits = encoding.numbers(_next_days(encoding.stamps(limits)))
    return labels, counts.values.astype(np.intp), limits


def _date_range(start: Any, end: Any, periods: int, freq: str) -> Any:
    given = end if start is None else start
    if isinstance(given, pd.Timedelta):
        return pd.timedelta_range(start, end, periods, freq)
    return xr.date_range(start, end, periods, freq, use_cftime=isinstance(given, cftime.datetime))


def _next_days(dates: Any) -> Any:
    if isinstance(dates, pd.DatetimeIndex):  # in a time zone, where a day may have 23 hours
        return dates + pd.DateOffset(days=1)
    day = np.timedelta64(1, "D")
    return dates + (day.item() if dates.dtype == object else day)


def _is_tiny(steps: xr.DataArray, freq: str) -> bool:
    """Whether several periods fit in the first step."""
    first, second = steps.indexes["time"][:2]
    return bool(first < _date_range(first, None, 5, freq)[-1] < second)


def _too_short(freq: str, name: str) -> InputError:
    return InputError(
        f"The periods of {freq!r} are shorter than the steps of {name!r}. Choose longer ones, or "
        "use reconstruct() for the steps themselves."
    )


def _days(encoding: TimeEncoding, moments: Ints, step: int) -> Floats:
    """The length of each step of `step` months, whose stamp is at its start, middle or end."""
    months = encoding.months(moments)
    start, end = encoding.month_starts(months[0] + np.arange(2))
    if moments[0] - start >= DAY:
        months = months - (step - 1 if end - moments[0] <= DAY else step // 2)
    return (encoding.month_starts(months + step) - encoding.month_starts(months)) / DAY
