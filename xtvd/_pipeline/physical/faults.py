"""Finds the values that a fit must not see, and the seasons that a station never reports."""

import calendar
from functools import partial
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.columns import cells_within
from xtvd._blocks.jobs import Job, finished
from xtvd._cf.quantities import Nature
from xtvd._cf.recognition import Meaning
from xtvd._core.arrays import Bools, Ints
from xtvd._core.physical.patterns import Patterns
from xtvd._core.preprocess.scaling import Scaling
from xtvd._errors import notify
from xtvd._labels import Frame, Survey
from xtvd._labels.wording import counted, listing, moment
from xtvd._pipeline.physical.treatment import value_range

_SATURATED = 0.96  # of the full humidity: in fog, a sensor may rest a little under it
_FAINT = 0.01  # of the highest value: a sensor may rest under it, at night or in a drizzle
_SEASON, _REPEATS = 3, 3  # months in a row, or years that lack one month


def months_of_year(frame: Frame) -> Ints:
    """Each step's month from 0 to 11, as equal twelfths of a year; 0 if there are no months."""
    year, ticks = frame.time_axis.year, frame.time_axis.ticks
    if year is None or year < 12:
        return np.zeros(len(ticks), int)
    return np.floor(ticks * 12 / year + 1e-6).astype(int) % 12


def patterns_of(frame: Frame, name: str, survey: Survey, meaning: Meaning) -> Patterns:
    """Look through a variable once."""
    quantity, high = meaning.quantity, value_range(survey).high
    low, top = quantity.bounds
    may_rest = low + _FAINT * abs(high), _SATURATED * (1 if high < 1.2 < top < 101 else top)
    if quantity.steady and quantity.name != "other":
        may_rest = np.inf, -np.inf
    elif quantity.name == "other":
        may_rest = (
            max(np.nanmin(survey.minimum), value_range(survey).low),
            np.nanmax(survey.maximum),
        )
    read = partial(Patterns.of, seasons=months_of_year(frame), may_rest=may_rest)
    matrix, size = frame.matrix(name), frame.sites.size
    job = Job(matrix, np.arange(size), Scaling(np.zeros(size), np.ones(size)), read)
    ((_, patterns),) = finished([job], on_cluster=is_lazy(matrix))
    return patterns


def impossible_sites(survey: Survey, limits: tuple[float, float]) -> Bools:
    """Which sites have a value outside the limits, (M,)."""
    return (survey.minimum < limits[0]) | (survey.maximum > limits[1])


def faulty_cells(matrix: Any, stuck: Ints, limits: tuple[float, float]) -> Any:
    """The stuck and the impossible values of an (N, M) matrix."""
    return (
        (cells_within(stuck, matrix) & ~np.isnan(matrix))
        | (matrix < limits[0])
        | (matrix > limits[1])
    )


def note_faults(frame: Frame, name: str, survey: Survey, meaning: Meaning, stuck: Ints) -> None:
    """Warn a fit that is not robust of what a robust one would set aside."""
    cure = "They are taken as real. Set `robust` to flag them and keep them out of the fit."
    if len(stuck):
        site, first, last = stuck[np.argmax(stuck[:, 2] - stuck[:, 1])]
        count, when = counted(len({*stuck[:, 0]}), "station"), frame.stamps.data
        notify(
            f"{name!r} repeats one value for long at {count}, as a stuck sensor does; the "
            f"longest at {frame.sites.mention(site)} from {moment(when[first])} to "
            f"{moment(when[last])}. {cure}"
        )
    if len(sites := np.flatnonzero(impossible_sites(survey, meaning.limits))):
        site, (low, high) = sites[0], meaning.limits
        value = survey.minimum[site] if survey.minimum[site] < low else survey.maximum[site]
        notify(
            f"{name!r} has values outside the physical limits of {meaning.describe()}, {low:g} to "
            f"{high:g}, such as {value:g} at {frame.sites.mention(site)}. {cure}"
        )


def note_coarse_gauges(frame: Frame, name: str, coarse: Ints) -> None:
    labels = frame.sites.labels[np.unique(coarse[:, 0])]
    notify(
        f"{name!r} is reported at a longer interval than the record's step at "
        f"{listing(labels, 20)}. Each such reading seems to be the sum since the one before. So it "
        "is kept out of the fit, and the steps between are left missing. Resample the record to "
        "that interval to use it."
    )


def unreported_seasons(
    frame: Frame, name: str, meaning: Meaning, patterns: Patterns
) -> Bools | None:
    """Warn of the seasons that stations never report. Gives those that are to stay missing."""
    months, counts = months_of_year(frame), patterns.by_season
    if len(counts) < 12 or frame.time_axis.size < (frame.time_axis.year or 0):
        return None
    years = np.bincount(months[np.flatnonzero(np.diff(months, prepend=-1))])
    # A value or two may stray into a season through the uneven lengths of the months.
    empty = (counts <= 0.04 * np.median(counts, axis=0, keepdims=True)) & counts.any(0)
    empty |= (counts <= 0.04 * counts.max(0)) & counts.any(0) & (counts.max(0) > 50)
    long = np.all([np.roll(empty, shift, axis=0) for shift in range(_SEASON)], axis=0)
    sites = long.any(0) | ((empty & (years >= _REPEATS)[:, None]).any(0) & (counts.max(0) > 0))
    if not sites.any():
        return None
    blank = empty & sites
    usual = np.flatnonzero(blank.sum(1) >= blank.sum(1).max() / 2).tolist()
    found = (
        f"{name!r} is hardly ever reported in some seasons at "
        f"{counted(int(sites.sum()), 'station')} ({listing(frame.sites.labels[sites])}), mostly in "
        f"{', '.join(calendar.month_abbr[month + 1] for month in usual)}."
    )
    if meaning.quantity.blank_for_none:
        notify(f"{found} Those stay missing. If a blank means none, write zeros with fillna(0).")
        return blank
    amount = " If a blank means none, write zeros first." * (
        meaning.quantity.nature == Nature.AMOUNT
    )
    notify(f"{found} Fills in those seasons rest on other stations and seasons alone.{amount}")
    return None


def note_blank_zeros(name: str, survey: Survey, meaning: Meaning, n_steps: int) -> None:
    """Warn of a variable such as snow depth that has many blanks, and never a 0."""
    share = survey.count.sum() / np.sum(np.where(survey.count > 0, n_steps, 0))
    if meaning.quantity.blank_for_none and not survey.zeros.any() and share < 0.75:
        notify(
            f"{name!r} is never 0, so its blanks may mean none and be no gaps. They are filled as "
            "gaps. If they mean none, write zeros with fillna(0)."
        )
