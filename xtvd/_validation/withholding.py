"""Takes cells out of a labelled record: gaps of the four shorter kinds, or whole years."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtvd._blocks.holdout import count_by_year, hidden_cells, hide, plan_holdout
from xtvd._core.scoring.mask import WithheldValues
from xtvd._core.scoring.years import YearMask, Years
from xtvd._errors import notify
from xtvd._labels import Frame, Survey
from xtvd._labels.periods import find_periods

# The baselines learn their sds on cells of their own, drawn with a seed that no user would give.
_OTHER_SEED = 2**40
# A station loses at most one year in so many. Of those left, the baselines may hide one in two.
_ONE_YEAR_IN = 3


@dataclass(frozen=True)
class Withheld:
    """One variable's (N, M) matrix without its withheld cells, and those that are scored."""

    visible: Any
    cells: WithheldValues


@dataclass(frozen=True)
class Gaps:
    """Withholds scattered cells, outages, blackouts and realistic gaps, all at once."""

    frame: Frame
    seed: int

    def withhold(self, matrix: Any, survey: Survey, again: bool = False) -> Withheld:
        """With `again`, the matrix has lost its cells already, and loses others."""
        axis = self.frame.time_axis
        cycles = [cycle for cycle in (axis.year, axis.day) if cycle]
        plan = plan_holdout(matrix, survey, self.seed + again * _OTHER_SEED, cycles)
        return Withheld(hide(matrix, plan), hidden_cells(matrix, plan))


@dataclass(frozen=True)
class WholeYears:
    """Withholds calendar years of single stations."""

    years: Years
    seed: int

    @classmethod
    def of(cls, frame: Frame, seed: int) -> "WholeYears | None":
        """None for a record that is too short, has no dates, or has steps of a year or more."""
        axis = frame.time_axis
        if axis.year is None or axis.calendar == "elapsed" or not 2 <= axis.year <= axis.size / 2:
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of uneven sums, and none is taken
                periods = find_periods(frame, "YS")
        except ValueError:  # at the very ends of a calendar
            notify(
                f"No whole years are withheld, since {axis.times.name!r} could not be divided into "
                "calendar years. Leave out its first and last year."
            )
            return None
        of_step = np.repeat(np.arange(len(periods.sizes)), np.diff(periods.edges))
        return cls(Years(of_step, periods.weights, periods.sizes, periods.spanned), seed)

    def withhold(self, matrix: Any, survey: Survey, again: bool = False) -> Withheld:
        """As for `Gaps`. There are no cells if no station has a year to spare."""
        counts, seed = count_by_year(matrix, self.years), self.seed + again * _OTHER_SEED
        plan = YearMask.draw(self.years, counts, seed, _ONE_YEAR_IN - again)
        return Withheld(hide(matrix, plan), hidden_cells(matrix, plan))
