"""The known regressors: a level, harmonics of the year and the day, and any covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtvd._core.arrays import Floats, Ints

# The weights act on the level and on the waves of this many periods.
_DRIVING_PERIODS = 2

# The error bars follow the waves of this many periods.
_CALIBRATED_PERIODS = 3

# The neighbour stage has a covariance for each of this many parts of the leading cycle.
N_PARTS = 6


@dataclass(frozen=True)
class Regressors:
    """What is known of each of N steps without any data: the u_n of the model.

    That is a constant, a cosine and a sine of each period, and any covariates on time alone.
    """

    ticks: Floats  # (N,): steps since a fixed epoch
    periods: tuple[float, ...]
    covariates: Floats  # (N, J), standardised

    @cached_property
    def matrix(self) -> Floats:
        """(N, P): the level, the waves, then the covariates."""
        return np.column_stack([harmonics(self.ticks, self.periods), self.covariates])

    @property
    def n_drives(self) -> int:
        """How many of the regressors, from the first, the weights act on.

        Not the covariates: the states would take over their effect, and hide its size.
        """
        return 1 + 2 * len(self.periods[:_DRIVING_PERIODS])

    @property
    def waves(self) -> Floats:
        """The waves that the error bars follow."""
        return harmonics(self.ticks, self.periods[:_CALIBRATED_PERIODS])[:, 1:]

    @property
    def parts(self) -> Ints:
        """Each step's part of the leading cycle."""
        if not self.periods or self.periods[0] < N_PARTS:
            return np.zeros(len(self.ticks), int)
        return (self.ticks % self.periods[0] * N_PARTS / self.periods[0]).astype(int) % N_PARTS

    def __getitem__(self, steps: slice) -> "Regressors":
        return Regressors(self.ticks[steps], self.periods, self.covariates[steps])


def natural_periods(year: float | None, day: float | None, n_steps: int) -> tuple[float, ...]:
    """The periods, in steps, that this step and span can resolve; the strongest first.

    A cycle needs a little over two steps, and a record that runs through it at least once.
    """
    cycles = []
    annual = year if year and n_steps >= 0.9 * year else None
    daily = day if day and day >= 2 and n_steps >= 2 * day else None
    cycles += [1 / period for period in (daily, annual) if period]
    if daily:
        cycles += [2 / daily, 3 / daily]
    if annual:
        cycles += [2 / annual] + [3 / annual] * (n_steps >= 3 * annual)
    if annual and daily:  # the day's cycle swells and shrinks with the year
        cycles += [k / daily + sign / annual for k in (1, 2) for sign in (-1, 1)]
    return tuple(1 / cycle for cycle in cycles if cycle <= 0.5 + 1e-9)


def harmonics(ticks: Floats, periods: Sequence[float]) -> Floats:
    """A column of ones, and a cosine and a sine of each period: (N, 1 + 2·len(periods))."""
    phases = [2 * np.pi * (ticks % period) / period for period in periods]
    waves = [wave(phase) for phase in phases for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(ticks)), *waves])


def outer_products(rows: Floats) -> Floats:
    """Each row times its transpose, flattened."""
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
