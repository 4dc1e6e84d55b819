"""Steps that start afresh with each month or year: dekads, pentads and 8-day composites."""

from dataclasses import dataclass

import numpy as np

from xtvd._cf.time import DAY
from xtvd._core.arrays import Ints
from xtvd._labels.stamps import TimeEncoding

_FIRST_OF_MARCH = 59 * DAY  # after the start of a year that has no leap day


@dataclass(frozen=True)
class YearParts:
    """A way to cut each year into `count` parts, which mostly have `days` days.

    The parts start afresh every `months` months, so the last one before that takes the days that
    are left. A saved model knows them by their `name`.
    """

    name: str
    days: int
    count: int
    months: int
    fixed_dates: bool = False  # whether the leap day lengthens its own part, and not the last one

    def edges(self, encoding: TimeEncoding, moments: Ints) -> Ints:
        """The moments between the parts, from before the first of `moments` to after the last."""
        first, last = encoding.months(np.array([moments.min(), moments.max()])) // 12
        months = np.arange(12 * first, 12 * (last + 2), self.months)
        starts = encoding.month_starts(months)[:, None]
        within = self.days * DAY * np.arange(self.count * self.months // 12)
        edges = starts + within
        if self.fixed_dates:
            leap_day = encoding.month_starts(months + 2)[:, None] - starts - _FIRST_OF_MARCH
            edges += leap_day * (within > _FIRST_OF_MARCH)
        # The year before is not asked of the calendar, which may have none before year 1.
        earlier = edges.flat[self.count - 1] - (edges.flat[self.count] - edges.flat[0])
        return np.unique(np.append(edges, earlier))


YEAR_PARTS = {
    parts.name: parts
    for parts in (
        YearParts("dekads", days=10, count=36, months=1),
        YearParts("pentads, 73 a year", days=5, count=73, months=12, fixed_dates=True),
        YearParts("pentads by the day of the year", days=5, count=73, months=12),
        YearParts("pentads, 6 a month", days=5, count=72, months=1),
        YearParts("8-day composites", days=8, count=46, months=12),
    )
}


def part_holding(edges: Ints, moments: Ints) -> Ints:
    """For each moment, the k for which it lies from ``edges[k]`` up to ``edges[k + 1]``."""
    return np.searchsorted(edges, moments, side="right") - 1


def nearest(marks: Ints, moments: Ints) -> Ints:
    """The index of the nearest of some sorted marks to each moment."""
    return np.searchsorted((marks[:-1] + marks[1:]) // 2, moments)
