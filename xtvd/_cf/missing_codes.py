"""The numbers that providers write for "missing" without declaring them.

What may be done about one depends on where it is met: -99 is no temperature but may be a
longitude, and 999 may be a pressure or an elevation.
"""

from enum import Flag, auto

import numpy as np


class Scope(Flag):
    """Where a code is made a gap without asking the user."""

    NOWHERE = 0
    TABLES = auto()  # among a plain table's values, if it lies far from the others
    POSITIONS = auto()  # as a longitude, a latitude or an elevation


_RUNS_OF_NINES = [round(10**digits - last, 2) for digits in range(2, 9) for last in (1, 0.1, 0.01)]
_RUNS_OF_OTHER_DIGITS = (888, 888.8, 8888, 777, 777.7, 7777, 6999, 9990, 9998)
_INTEGER_LIMITS = (327.67, 327.68, 3276.7, 3276.8, 32766, 32767, 32768, 65535, 2**31 - 1, 2**31)

_CODES: dict[Scope, tuple[float, ...]] = {
    Scope.TABLES | Scope.POSITIONS: (-999, -999.9, -9999, -9999.9, -99999, -32768, 9999, 9999.9),
    Scope.TABLES: (-99, -99.9, -99.99, -999.99, 99999, 99999.9, 999999, 32767),
    Scope.NOWHERE: (*_RUNS_OF_NINES, *_RUNS_OF_OTHER_DIGITS, *_INTEGER_LIMITS),
}
_MAGNITUDES = np.unique(np.abs(np.concatenate(list(_CODES.values()))))

HUGE = 1e19
"""Anything larger is a code: 1e20, 1e35, and `NETCDF_FILL`."""
NETCDF_FILL = 9.969209968386869e36
"""What NetCDF leaves in the cells of a float variable that were never written."""


def codes_in(scope: Scope) -> tuple[float, ...]:
    """The codes that are made gaps there."""
    return tuple(code for where, codes in _CODES.items() if where & scope for code in codes)


def looks_like_code(values: np.ndarray) -> np.ndarray:
    """Where a value is any of the codes, with either sign. It may still be real."""
    size = np.abs(values)
    return (size >= HUGE) | np.isin(np.minimum(size, HUGE).round(2), _MAGNITUDES)
