"""Statistics of each period of a record, with error bars from members.

Each window's task draws its members a few at a time, and keeps only their statistics in its parts
of the periods. A period is summarised as soon as its last window is done.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.windows import Layout, map_windows
from xtvd._cf.quantities import Nature
from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import spans, using_cores
from xtvd._core.physical.directions import wrapped
from xtvd._core.records.ensemble import summarise_members
from xtvd._core.records.periods import JOINS, PeriodParts
from xtvd._core.records.windows import Window
from xtvd._errors import InputError, failures_named
from xtvd._labels import Flag, Frame, assemble
from xtvd._labels.periods import TimePeriods
from xtvd._labels.statistics import Aggregate
from xtvd._labels.wording import listing
from xtvd._pipeline.applying import AppliedModel, members_at_once
from xtvd._pipeline.fill import fill_window
from xtvd._pipeline.memory import drawing
from xtvd._pipeline.new_record import aligned
from xtvd._pipeline.options import AggregateOptions, FillOptions
from xtvd._pipeline.physical import directions
from xtvd._pipeline.physical.record import ModelledRecord
from xtvd._pipeline.task import FillTask

# Each batch solves its window again. Windows are of bounded size, so this many always fit.
_FEWEST_MEMBERS = 4


@dataclass(frozen=True)
class _PeriodTask:
    """A task's members, to be reduced by the statistic that `hows` gives each of its variables."""

    draw: FillTask
    hows: tuple[str, ...]
    parts: tuple[PeriodParts, ...]  # for each window


def aggregate_record(
    applied: AppliedModel, periods: TimePeriods, options: AggregateOptions, limits: FillOptions
) -> dict[str, Aggregate]:
    """The aggregate of each variable."""
    record, frame, windows = applied.record, applied.record.given, applied.fits[0].windows
    hows = {name: _how(record, name, options) for name in record.treatments}

    def reduced(how: str, matrix: Any) -> Any:
        """From (..., N, M) to (..., P, M). A mean is left as a weighted sum."""
        totals = _Totals(how)
        for window in windows:
            part = PeriodParts.of(periods.edges, periods.weights, window.steps)
            shape = *matrix.shape[:-2], len(part.starts), matrix.shape[-1]
            totals.add(
                _mapped(partial(part.reduce, how), matrix[..., window.steps, :], shape), part
            )
        return totals.joined()

    def statistic(name: str, values: Any) -> Any:
        if (treatment := record.treatments[name]).nature == Nature.DIRECTION:
            angles = directions.in_radians(treatment, values)
            return np.arctan2(reduced("mean", np.sin(angles)), reduced("mean", np.cos(angles)))
        found = reduced(hows[name], values)
        return found / weights if hows[name] == "mean" else found

    weights = np.add.reduceat(periods.weights, periods.edges[:-1])[:, None]
    spreads = _model_spreads(applied, periods, hows, options)
    spreads = {n: own / weights if hows[n] == "mean" else own for n, own in spreads.items()}
    drawn: dict[str, list[Any]] = {name: [] for name in hows if name not in spreads}
    if drawn:
        source, size = (
            applied.member_source(options.seed, limits),
            frame.time_axis.size * frame.sites.size,
        )
        for batch in spans(options.n, _batch_size(size * len(hows))):
            members = source(range(batch.start, batch.stop))
            for name, parts in drawn.items():
                parts.append(statistic(name, members[name].value))

    found = {}
    for name, fill in applied.fills(limits).items():
        value, flag, treatment = fill.value, fill.flag, record.treatments[name]
        if frame.wanted is not None:  # outside the mask, the values are as they came
            filled = assemble(frame, {name: fill}, "")
            value, flag = (frame.stack(filled[name + suffix].variable) for suffix in ("", "_flag"))
        exact, is_direction = statistic(name, value), treatment.nature == Nature.DIRECTION
        if name in drawn:
            statistics = np.concatenate(drawn[name])
            statistics = exact + wrapped(statistics - exact) if is_direction else statistics
            spreads[name] = _summarised(statistics, options.quantiles)
        kept = (flag == Flag.OBSERVED) | (flag == Flag.OUTLIER_KEPT) | (flag == Flag.ADJUSTED)
        observed = reduced("sum", kept) / periods.sizes[:, None]
        # The fill is smoother than the weather, so its own extremes would be too mild.
        centre = spreads[name][0] if hows[name] in ("min", "max") else exact
        summary = np.concatenate([centre[None], spreads[name][1:]])
        certain = np.stack([exact, np.zeros_like(exact), *[exact] * len(options.quantiles)])
        summary = np.where(observed == 1, certain, summary)
        if is_direction:
            angles, sd = directions.on_circle(treatment, summary), summary[1:2]
            summary = np.concatenate(
                [angles[:1], sd / directions.in_radians(treatment, 1), angles[2:]]
            )
        given = periods.spanned[:, None] & (observed >= options.min_observed)
        given = given & ~np.isnan(exact) & ~np.isnan(summary[1])
        found[name] = Aggregate(hows[name], np.where(given, summary, np.nan), observed)
    return found


def _batch_size(cells: int) -> int:
    return max(members_at_once(cells), _FEWEST_MEMBERS)


def _how(record: ModelledRecord, name: str, options: AggregateOptions) -> str:
    nature = record.treatments[name].nature
    usual = {Nature.DIRECTION: "mean", Nature.RUNNING_TOTAL: "max"}.get(nature)
    how = options.how_of(name, record.given.dataset[name].attrs, usual)
    if nature == Nature.DIRECTION and how != "mean":
        raise InputError(
            f"{name!r} is a direction, which has a mean and no {how}. Give `how` by variable."
        )
    return how


def _model_spreads(
    applied: AppliedModel, periods: TimePeriods, hows: dict[str, str], options: AggregateOptions
) -> dict[str, Any]:
    """The `_summaries` of the variables whose members need not be drawn whole."""
    record = applied.record
    found: dict[str, Any] = {}
    plain = [name for name in hows if not record.is_reshaped(name)]
    for task in applied.tasks(FillOptions(), options.seed):
        names, windows = task.fit.group.names, task.fit.windows
        if {*names} & {*plain}:
            parts = tuple(PeriodParts.of(periods.edges, periods.weights, w.steps) for w in windows)
            own = tuple(hows.get(name, "mean") for name in names)
            drawn = _PeriodTask(replace(task, members=range(options.n)), own, parts)
            found |= dict(
                zip(names, _summaries(drawn, record.frame, options.quantiles), strict=True)
            )
    return {name: found[name] for name in plain}


def _summarised(members: Any, levels: tuple[float, ...]) -> Any:
    """The mean, the sd and the quantiles along the first axis."""
    shape = 2 + len(levels), *members.shape[1:]
    return _mapped(partial(summarise_members, levels=levels), members, shape)


def _summaries(task: _PeriodTask, frame: Frame, levels: tuple[float, ...]) -> list[Any]:
    """For each variable, the members' mean, sd and quantiles in each period, (2 + Q, P, M)."""
    totals = [_Totals(how, partial(_summarised, levels=levels)) for how in task.hows]
    for part, arrays in zip(task.parts, _window_statistics(task, frame), strict=True):
        for total, array in zip(totals, arrays, strict=True):
            total.add(array, part)
    return [total.joined() for total in totals]


def _window_statistics(task: _PeriodTask, frame: Frame) -> Iterator[Iterable[Any]]:
    """For each window in turn, each variable's statistics, (members, p, M)."""
    fit, sites = task.draw.fit, task.draw.sites
    inputs, work = aligned(fit.group, frame, sites), f"fill of {listing(fit.group.names)}"
    if not is_lazy(inputs):
        for index, window in enumerate(fit.windows):
            with using_cores(), failures_named(work):
                arrays = _reduce_window(task, index, inputs[window.read])
            yield arrays.values()
        return
    # These windows read what the fit's do, and give a row for each part of a period.
    stops = np.cumsum([len(part.starts) for part in task.parts]).tolist()
    rows = [slice(*pair) for pair in zip([0, *stops], stops, strict=False)]
    windows = [Window(own, window.read) for own, window in zip(rows, fit.windows, strict=True)]
    layout: Layout = dict.fromkeys(fit.group.names, (np.dtype(float), (len(task.draw.members),)))
    at_once = _batch_size(inputs[fit.windows[0].read].size)
    need = drawing(fit, min(at_once, len(task.draw.members)))
    lazy = map_windows(_reduce_window, task, inputs, windows, layout, len(sites), work, need)
    for own in rows:
        yield [array[:, own] for array in lazy.values()]


def _reduce_window(task: _PeriodTask, index: int, inputs: Floats) -> dict[str, Floats]:
    """Each variable's statistic of each member in one window, (members, p, M)."""
    draw, part, names = task.draw, task.parts[index], task.draw.fit.group.names
    n, width = len(draw.members), len(draw.sites)
    out: dict[str, Floats] = {name: np.empty((n, len(part.starts), width)) for name in names}
    for batch in spans(n, _batch_size(inputs.size)):
        members = fill_window(replace(draw, members=draw.members[batch]), index, inputs)["members"]
        for k, (name, how) in enumerate(zip(names, task.hows, strict=True)):
            out[name][batch] = part.reduce(how, members[..., k * width : (k + 1) * width])
        del members  # before the next batch is drawn
    return out


class _Totals:
    """Joins the parts of periods, window by window, and applies `finish` to those that end."""

    def __init__(self, how: str, finish: Callable[[Any], Any] = lambda whole: whole) -> None:
        self._join, self._finish = JOINS[how], finish
        self._unfinished: Any = None
        self._finished: list[Any] = []

    def add(self, statistics: Any, parts: PeriodParts) -> None:
        """Take the next window's statistics, (..., p, M)."""
        if self._unfinished is not None:
            first = self._join(self._unfinished, statistics[..., :1, :])
            rest = [statistics[..., 1:, :]] if len(parts.starts) > 1 else []
            statistics = np.concatenate([first, *rest], axis=-2)
        self._unfinished = statistics[..., -1:, :].copy() if parts.continues else None
        if count := len(parts.starts) - parts.continues:
            self._finished.append(self._finish(statistics[..., :count, :]))

    def joined(self) -> Any:
        """All the periods, (..., P, M)."""
        return np.concatenate(self._finished, axis=-2)


def _mapped(function: Callable[[Floats], Floats], array: Any, shape: tuple[int, ...]) -> Any:
    """What a function gives for a whole array, as lazily as that is held."""
    if not is_lazy(array):
        return function(array)
    return array.rechunk(-1).map_blocks(function, chunks=shape, meta=np.empty((0,) * len(shape)))
