"""Reduces the steps of a record to periods, such as months, one stretch of steps at a time."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats, Ints

# For each statistic, what joins two steps, or two parts of a period. All of them pass on a NaN.
JOINS: dict[str, np.ufunc] = {"mean": np.add, "sum": np.add, "min": np.minimum, "max": np.maximum}


@dataclass(frozen=True)
class PeriodParts:
    """The parts of p periods that lie in a stretch of n steps."""

    starts: Ints  # (p,): the step of the stretch at which each part starts
    weights: Floats  # (n,): the length of each step, in any unit
    continues: bool  # whether the last period goes on after the stretch

    @classmethod
    def of(cls, edges: Ints, weights: Floats, steps: slice) -> "PeriodParts":
        """The parts in these `steps`, of the periods that run from each of `edges` to the next."""
        inside = edges[(edges > steps.start) & (edges < steps.stop)]
        return cls(np.append(0, inside - steps.start), weights[steps], steps.stop not in edges)

    def reduce(self, how: str, values: Floats) -> Floats:
        """Each part's statistic, (..., p, M), from (..., n, M). `JOINS[how]` joins the parts.

        A mean is left as a weighted sum, to be divided by the weight of its whole period.
        """
        if how == "mean" and (self.weights != 1).any():
            values = values * self.weights[:, None]
        return JOINS[how].reduceat(values, self.starts, axis=-2, dtype=np.float64)
