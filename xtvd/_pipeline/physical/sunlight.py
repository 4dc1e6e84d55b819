"""Keeps short-wave radiation and sunshine under what the sun's height allows."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np

from xtvd._blocks.columns import by_step
from xtvd._cf.recognition import Meaning
from xtvd._cf.units import Measure
from xtvd._core.arrays import Floats
from xtvd._core.physical import sun
from xtvd._errors import notify
from xtvd._labels import Fill, Flag, Frame, Sites, Survey

_FEWEST_DAYS = 20  # from which a site tells its own noon
_HOURS = 24
# The sun's height is not used if over this share of the values exceed it by this share of the most.
_MOST_ABOVE, _CLEARLY = 0.005, 0.03


def learn_noon(frame: Frame, name: str, survey: Survey, meaning: Meaning) -> Floats | None:
    """The hour angle at which each site's values peak, (M,); None if the sun cannot be used.

    It is learnt, since the stamps may be in any time zone, and at either end of a step.
    """
    axis, sites, values = frame.time_axis, frame.sites, frame.matrix(name)
    if sites.lat is None or sites.lon is None or axis.calendar == "elapsed" or (axis.day or 0) < 1:
        return None
    noon = np.zeros(sites.size)
    if (day := axis.day or 0) >= 4:
        # By the means of each hour, so that it does not matter which hours are missing.
        angle = sun.hour_angle(*_days(frame))
        hour = (axis.ticks / day % 1 * _HOURS + 1e-6).astype(int)
        hours = (np.unique(hour)[:, None] == hour).astype(np.float32)
        sums, counts = dask.compute(hours @ np.nan_to_num(values), hours @ ~np.isnan(values))
        phases = hours @ np.exp(1j * angle) / hours.sum(1)
        own = phases @ (sums / np.maximum(counts, 1))
        east = np.exp(1j * np.radians(sites.lon))
        network = np.angle(np.nansum(own * east * survey.count) / east)
        noon = np.where(survey.count >= _FEWEST_DAYS * day / 2, np.angle(own), network)
    top = _ceiling(frame, meaning, noon, values)
    above = int((values > top + _CLEARLY * np.nanmax(survey.maximum)).sum())
    if above > _MOST_ABOVE * survey.count.sum():
        notify(
            f"{name!r} was taken for {meaning.describe()}, but does not follow the sun at its "
            "stations' positions, so its fills are not held to that. Check the positions and units."
        )
        return None
    return noon


def noon_at(places: Sites, sites: Sites, noon: Floats) -> Floats:
    """The same at other places, by the clock that most of the sites keep."""
    if places.lon is None or sites.lon is None or len(noon) != sites.size:
        return np.full(places.size, np.nan)
    clock = np.angle(np.nansum(np.exp(1j * (noon + np.radians(sites.lon)))))
    return clock - np.radians(places.lon)


def under_the_sun(fill: Fill, frame: Frame, meaning: Meaning, noon: Floats) -> Fill:
    """A fill, or its members, with no filled value above the sun's ceiling."""
    filled = (fill.flag == Flag.FILLED) | (fill.flag == Flag.OUTLIER_REPLACED)
    top = np.where(filled, _ceiling(frame, meaning, noon, fill.flag), np.inf).astype(
        fill.value.dtype
    )

    def capped(values: Any, most: Any) -> Any:
        return None if values is None else np.where(values > most, most, values)

    # A filled value is never certain, as an observed one with its sd of 0 is.
    sd = None if fill.sd is None else capped(fill.sd, top / 2 + 1e-3 * fill.sd)
    return replace(fill, value=capped(fill.value, top), sd=sd, quantile=capped(fill.quantile, top))


def _days(frame: Frame) -> tuple[Floats, float]:
    """Each step's time in days since 1970, and the days in a year."""
    day = frame.time_axis.day or 1.0
    return frame.time_axis.ticks / day, (frame.time_axis.year or 1.0) / day


def _ceiling(frame: Frame, meaning: Meaning, noon: Floats, like: Any) -> Any:
    """In the variable's units. Unless those are an irradiance's, it is 0 or infinite."""
    (days, year), step = _days(frame), 1 / (frame.time_axis.day or 1.0)
    if frame.sites.lat is None:
        return np.inf
    times = by_step(sun.hour_angle(days, year), like), by_step(days, like)
    top = sun.ceiling(*times, step if step <= 1 / 4 else 1.0, year, frame.sites.lat, noon)
    if meaning.scale is not None and meaning.scale.measure == Measure.IRRADIANCE:
        return meaning.scale.from_reference(top)
    return np.where(top == 0, 0, np.inf)
