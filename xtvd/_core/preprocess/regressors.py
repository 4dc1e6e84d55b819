"""The known regressors: a level, harmonics of the year and the day, and any covariates."""

from collections.abc import Sequence

import numpy as np

from xtvd._core.arrays import Floats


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
