"""A regular time axis: its step, its calendar, and the lengths of its day and year."""

import datetime
import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._cf.time import DAY, DAYS_IN_YEAR, GREGORIAN_YEAR, SECOND
from xtvd._core.arrays import Ints
from xtvd._errors import InputError
from xtvd._labels.regular_steps import RegularSteps, by_parts, spell_step
from xtvd._labels.stamps import TimeEncoding
from xtvd._labels.wording import counted
from xtvd._labels.year_parts import YEAR_PARTS, YearParts, part_holding

_DURATION = re.compile(r"\s*(\d+\.?\d*)?\s*([A-Za-z]+)\s*")
_MONTHS = {"M": 1, "MS": 1, "ME": 1, "mo": 1, "month": 1, "Q": 3, "QS": 3, "QE": 3}
_MONTHS |= dict.fromkeys(("Y", "YS", "YE", "y", "yr", "year"), 12)
_SECONDS = {"w": 604800, "week": 604800, "d": 86400, "day": 86400, "h": 3600, "hour": 3600}


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The time axis of a `Frame`.

    Attributes
    ----------
    times : DataArray, shape (N,)
        The regular time coordinate. Stamps with a time zone are given in UTC, as NetCDF needs.
    ticks : ndarray, shape (N,)
        Steps since a fixed epoch, so that a phase carries over to any period of the record.
    step, unit
        The step, in "seconds" or "months"; or in "numbers", for an axis that has no dates.
    calendar
        A CF calendar, "elapsed" for durations, or None for plain numbers.
    parts
        The parts of the year, if the steps are dekads or the like. `step` is then their usual
        length, and `ticks` count time in that length, so they are not all 1 apart.
    encoding
        What turned the stamps into numbers; None if there are no stamps.
    """

    times: xr.DataArray
    ticks: np.ndarray
    step: float
    unit: str
    calendar: str | None
    parts: YearParts | None = None
    encoding: TimeEncoding | None = None

    @classmethod
    def from_regular_steps(cls, regular: RegularSteps, times: xr.DataArray) -> "TimeAxis":
        step, calendar = float(regular.step), regular.encoding.calendar
        if regular.first_month is not None:
            start, unit = regular.first_month / step, "months"
        else:
            start, unit = float(regular.marks[0]) / step, "seconds" if calendar else "numbers"
        ticks = start + np.arange(regular.marks.size, dtype=np.float64)
        if regular.parts:
            ticks = regular.marks / step
        step = step / SECOND if unit == "seconds" else step
        return cls(times, ticks, step, unit, calendar, regular.parts, regular.encoding)

    @property
    def size(self) -> int:
        return self.ticks.size

    @property
    def day(self) -> float | None:
        """Steps in a day; None for plain numbers, months and years."""
        return DAY / SECOND / self.step if self.unit == "seconds" else None

    @property
    def year(self) -> float | None:
        """Steps in a year of this calendar; None for plain numbers."""
        if self.unit == "months":
            return 12 / self.step
        return None if self.day is None else self.day * self._days_in_year

    @property
    def _days_in_year(self) -> float:
        return DAYS_IN_YEAR.get(self.calendar or "", GREGORIAN_YEAR)

    def _moments(self, ticks: Any) -> Ints:
        """Ticks of a step in seconds as the encoding's numbers, to the second."""
        return np.rint(np.asarray(ticks) * self.step).astype(np.int64) * SECOND

    def part_edges(self) -> Ints | None:
        """The moments between the `parts`, in and around the record; None if there are none."""
        if self.parts is None or self.encoding is None:
            return None
        return self.parts.edges(self.encoding, self._moments(self.ticks[[0, -1]]))

    def steps(self, length: Any) -> int:
        """The whole steps in a count, a timedelta, or a duration such as "36h" or "2 months"."""
        if isinstance(length, str) and length.strip().isdecimal():
            length = int(length)
        if isinstance(length, Real) and not isinstance(length, bool | np.timedelta64):
            count = float(length)
            if count < 0 or not count.is_integer():
                raise InputError(f"{length!r} is not a number of steps. Give a whole number >= 0.")
            return int(count)
        days = self._days(length)
        if self.year is None:
            raise InputError(
                f"{self.times.name!r} holds no dates, so the duration {length!r} has no meaning. "
                "Give a number of steps."
            )
        if self.parts:
            # 10 days are meant to be one dekad, and yet two years are 72 of them and not 73.
            mean = days / self._days_in_year * self.parts.count
            return math.floor(np.clip(days / self.parts.days, mean, mean + 0.5) + 0.05)
        # Months are uneven, and 28 days are meant to be one of them.
        slack = 0.1 / self.step if self.unit == "months" else 1e-6
        return math.floor(days / self._days_in_year * self.year + slack)

    def _days(self, length: Any) -> float:
        days = math.nan
        if isinstance(length, np.timedelta64) and np.datetime_data(length.dtype)[0] in ("M", "Y"):
            length = str(length)
        if isinstance(length, str) and (match := _DURATION.fullmatch(length)):
            count, word = float(match[1] or 1), match[2].lower().removesuffix("s")
            if months := _MONTHS.get(match[2]) or _MONTHS.get(word):
                return count * months * self._days_in_year / 12
            if word in _SECONDS:
                return count * _SECONDS[word] * SECOND / DAY
        if isinstance(length, str | datetime.timedelta | np.timedelta64):
            try:
                days = pd.Timedelta(length).total_seconds() * SECOND / DAY
            except (ValueError, OverflowError):
                days = math.nan
        if not days >= 0:
            raise InputError(
                f"{length!r} is not a length of time. Give a number of steps, or a duration "
                "such as '6h', '10D' or '2 months'."
            )
        return days

    def describe(self) -> dict[str, Any]:
        """What a saved model must remember of this axis, as JSON."""
        parts = {"parts": self.parts.name} if self.parts else {}
        return {"step": self.step, "unit": self.unit, "calendar": self.calendar, **parts}

    def steps_after(self, described: dict[str, Any], tick: float) -> int:
        """The steps to the start of this axis from a `tick` of a model's."""
        parts = YEAR_PARTS.get(described.get("parts", ""), self.parts)
        if parts is None or self.encoding is None:
            return round(self.ticks[0] - tick)
        moments = self._moments([tick, self.ticks[0]])
        return int(np.diff(part_holding(parts.edges(self.encoding, moments), moments))[0])

    def require_same(self, described: dict[str, Any]) -> None:
        """Refuse this axis if a model was fitted with another step or calendar."""
        name, close = self.times.name, 1e-3 if self.unit == "numbers" else 1e-9
        same = described["unit"] == self.unit and abs(described["step"] / self.step - 1) <= close
        if not same or ("parts" in described and not self._lies_on(YEAR_PARTS[described["parts"]])):
            raise InputError(
                f"The model was fitted with a time step of {_spell(described)}, but {name!r} has "
                f"a step of {_spell(self.describe())}. Resample the data, or fit a new model."
            )
        if described["calendar"] != self.calendar:
            raise InputError(
                f"The model was fitted in the {described['calendar']} calendar, but {name!r} is "
                f"in the {self.calendar} calendar. Use convert_calendar, or fit a new model."
            )

    def _lies_on(self, parts: YearParts) -> bool:
        """Whether the steps are these parts. A short stretch of them may pass for even steps."""
        if self.encoding is None:
            return False
        found = by_parts(self._moments(self.ticks), self.encoding, parts)
        return found is not None and found.marks.size == self.size


def _spell(described: dict[str, Any]) -> str:
    if "parts" in described:
        return str(described["parts"])
    if described["unit"] == "seconds":
        return spell_step(round(described["step"] * SECOND))
    if described["unit"] == "months":
        return counted(int(described["step"]), "month")
    return f"{described['step']:g} (plain numbers)"
