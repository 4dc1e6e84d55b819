"""The height of the sun, at times in days since 1970 of a calendar with years of `year` days."""

from typing import Any

import numpy as np

from xtvd._core.arrays import Floats

_TWILIGHT = 0.1  # the sine of the depth at which the sun gives no light, with room for a late clock
_BRIGHTEST = 1500.0  # W m-2: more than the sun gives overhead, since bright clouds add to it


def hour_angle(days: Floats, year: float) -> Floats:
    """In radians, at a place where the sun is highest at 12:00 on average."""
    orbit = 2 * np.pi * (days / year - 0.219)  # from the March equinox
    minutes = 9.87 * np.sin(2 * orbit) - 7.53 * np.cos(orbit) - 1.5 * np.sin(orbit)
    return 2 * np.pi * (days % 1 - 0.5 + minutes / 1440)


def ceiling(angle: Any, days: Any, step: float, year: float, latitude: Floats, noon: Floats) -> Any:
    """The most short-wave radiation, in W m-2, within half a `step` of each time: (n, M).

    `angle` and `days` are (n, 1), numpy or dask. `noon`, (M,), is the `hour_angle` at which each
    site's sun is highest. The ceiling is NaN where that or the `latitude` is.
    """
    declination, latitude = 0.409 * np.sin(2 * np.pi * (days / year - 0.219)), np.radians(latitude)
    nearest = np.maximum(np.abs((angle - noon + np.pi) % (2 * np.pi) - np.pi) - np.pi * step, 0)
    height = np.sin(latitude) * np.sin(declination)
    height = height + np.cos(latitude) * np.cos(declination) * np.cos(nearest)
    return _BRIGHTEST * np.maximum(height + _TWILIGHT, 0)
