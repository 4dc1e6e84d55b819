"""Keeps the totals that a record knows: those over several days, and running ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dask
import numpy as np

from xtvd._blocks.columns import along_time, by_step
from xtvd._cf.attributes import MULTI_DAY
from xtvd._cf.quantities import QUANTITIES
from xtvd._cf.recognition import Meaning
from xtvd._cf.units import scale_of
from xtvd._core.arrays import Bools, Floats
from xtvd._core.physical.patterns import RESET_SHARE
from xtvd._core.physical.totals import LONGEST_TOTAL, Shares, between_readings, under_totals
from xtvd._labels import Fill, Frame
from xtvd._labels.stamps import read_stamps
from xtvd._pipeline.physical.treatment import others_on_sites

# A member takes this much of the fill's timing, in case it is dry throughout a total.
_OF_THE_FILL = 1e-4
_USUAL_RESET = 0.6  # the share of the totals that fall at a time of the schedule

# From the amounts, their sds and some more (n, m) matrices.
_Sharing = Callable[..., Shares]


def multi_day_names(name: str, meaning: Meaning | None, held: list[str]) -> tuple[str, str] | None:
    """The variables that hold a variable's totals over several days, and their numbers of days."""
    spelt = {other.lower(): other for other in held}
    known = meaning.quantity.multi_day if meaning else ()
    for total, days in [
        tuple(name.lower() + suffix for suffix in MULTI_DAY),
        *[known] * bool(known),
    ]:
        if total in spelt:
            return spelt[total], spelt.get(days, "")
    return None


def is_multi_day(name: str, held: list[str]) -> bool:
    """Whether a variable is such a total or such a number of days, and so has no gaps to fill."""
    own = [other.lower() + suffix for other in held for suffix in MULTI_DAY]
    return name.lower() in own or any(name.lower() in entry.multi_day for entry in QUANTITIES)


def multi_day_totals(frame: Frame, name: str, meaning: Meaning) -> list[Any] | None:
    """The totals in the variable's units, and their days, each (N, M); None if it has none."""
    if (names := multi_day_names(name, meaning, others_on_sites(frame))) is None:
        return None
    totals, scale = (
        frame.matrix(names[0]),
        scale_of(str(frame.dataset[names[0]].attrs.get("units", ""))),
    )
    if scale and meaning.scale and scale.measure == meaning.scale.measure:
        totals = totals * (scale.factor / meaning.scale.factor)
    days = frame.matrix(names[1]) if names[1] else totals * np.nan
    return [totals, days * (frame.time_axis.day or 1)]


def keeping_multi_day(
    fill: Fill, mean: Callable[[], Fill], observed: Any, totals: list[Any]
) -> Fill:
    """A fill, or its members, with each total shared out among its days."""
    return _shared(under_totals, fill, mean, [observed, *totals], LONGEST_TOTAL)


def increments(readings: Any) -> Any:
    """What a running total gained in each step; NaN where that is not known."""
    before = np.concatenate([readings[:1] * np.nan, readings[:-1]])
    return np.where(readings < RESET_SHARE * before, np.nan, np.maximum(readings - before, 0))


def accumulated(fill: Fill, mean: Callable[[], Fill], readings: Any, resets: Bools) -> Fill:
    """A running total's fill or members, from those of its increments."""
    scheduled = np.zeros_like(readings, bool) | by_step(resets, readings)
    shared = _shared(between_readings, fill, mean, [readings, scheduled], None)
    signal = None if fill.signal is None else fill.signal * np.nan
    return replace(shared, signal=signal, signal_sd=signal)


def scheduled_resets(frame: Frame, readings: Any) -> Bools:
    """The steps at which the totals usually start again, (N,).

    A schedule may go by the day, the week, the month or the year, or be the network's at one step.
    """
    before, after = readings[:-1], readings[1:]
    telling = (before > 0) & ~np.isnan(after)
    falls, chances = (
        np.append(0, counts)
        for counts in dask.compute((telling & (after < before)).sum(1), telling.sum(1))
    )
    resets = (falls >= 2) & (falls > _USUAL_RESET * chances)
    for phases in _phases(frame):
        phase = np.unique(phases, return_inverse=True)[1]
        fell, could = np.bincount(phase, falls), np.bincount(phase, chances)
        resets |= ((np.bincount(phase, falls > 0) >= 2) & (fell > _USUAL_RESET * could))[phase]
    return resets


def _phases(frame: Frame) -> list[np.ndarray]:
    """Each step's time since the start of its day, week, month and year."""
    stamps, encodings = read_stamps(str(frame.time_axis.times.name), frame.stamps)
    if (own := next((one for one in encodings if one.has_months), None)) is None:
        return []
    numbers, day = own.numbers(stamps), 86400 * 10**6
    months = own.months(numbers)
    within = numbers - own.month_starts(months)
    return [numbers % day, numbers % (7 * day), within, within + 32 * day * (months % 12)]


def _shared(
    sharing: _Sharing, fill: Fill, mean: Callable[[], Fill], known: list[Any], reach: int | None
) -> Fill:
    levels = () if fill.quantile is None else fill.levels

    def results(value: Floats, sd: Floats, *others: Floats) -> Floats:
        shares = sharing(value, sd, *others[: len(known)])
        out = np.stack([value, sd, *others[len(known) :]])
        out[:, shares.cells] = [shares.value(), shares.sd(), *map(shares.quantile, levels)]
        return out

    def drawn(member: Floats, usual: Floats, *others: Floats) -> Floats:
        shares, out = sharing(member + _OF_THE_FILL * usual, 0 * usual, *others), member.copy()
        out[shares.cells] = shares.value()
        return out[None]

    if fill.sd is None:
        usual = mean().value
        members = [along_time(drawn, [member, usual, *known], 1, reach) for member in fill.value]
        return replace(fill, value=np.concatenate(members))
    quantiles = [] if fill.quantile is None else list(fill.quantile)
    out = along_time(results, [fill.value, fill.sd, *known, *quantiles], 2 + len(levels), reach)
    return replace(fill, value=out[0], sd=out[1], quantile=out[2:] if quantiles else None)
