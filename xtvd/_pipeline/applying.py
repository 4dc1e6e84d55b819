"""Maps `fill_window` over a labelled record, and leaves missing what is not wanted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.runs import gap_lengths
from xtvd._blocks.windows import map_windows
from xtvd._core.arrays import Ints
from xtvd._core.kernels.threads import spans
from xtvd._labels import Fill, Frame, Survey
from xtvd._labels.wording import listing
from xtvd._pipeline.empty_sites import with_empty_sites
from xtvd._pipeline.fill import fill_window
from xtvd._pipeline.memory import drawing
from xtvd._pipeline.new_record import aligned
from xtvd._pipeline.options import FillOptions, SampleOptions
from xtvd._pipeline.outputs import layout_of
from xtvd._pipeline.physical.record import Fills, ModelledRecord
from xtvd._pipeline.results import GroupFit
from xtvd._pipeline.task import FillTask

_MEMBERS_A_TASK = 10
# Of all the members in a batch. Each takes about 30 bytes while it is drawn.
_CELLS_A_BATCH = 2**22


def members_at_once(cells: int) -> int:
    """How many members of this size to draw together. Each batch solves its windows again."""
    return max(1, _CELLS_A_BATCH // cells)


@dataclass(frozen=True, eq=False)
class AppliedModel:
    """A record, and the fits that hold its states."""

    record: ModelledRecord
    surveys: dict[str, Survey]  # of the record as it was given
    fits: list[GroupFit]
    sites: Ints  # the model's site for each of the record's

    def tasks(self, options: FillOptions, seed: int = 0) -> list[FillTask]:
        """One for each group."""
        frame, asked = (
            self.record.frame,
            (options.signal, options.replace_outliers, options.quantiles),
        )
        fits = [with_empty_sites(fit, frame, self.sites, options.fill_empty) for fit in self.fits]
        return [FillTask(f, f.group.regressors(frame), self.sites, *asked, seed=seed) for f in fits]

    def fills(self, options: FillOptions) -> Fills:
        """The fill of each variable."""
        modelled = _run(self.tasks(options), self.record.frame)
        fills = self._restored(modelled, lambda: modelled, options.replace_outliers)
        return self._limiter(options)(fills)

    def member_source(self, seed: int, limits: FillOptions) -> Callable[[range], Fills]:
        """A function that gives each variable's members of some numbers, (n, N, M), and flags."""
        tasks, frame, limited = self.tasks(limits, seed), self.record.frame, self._limiter(limits)
        means = cache(lambda: _run(tasks, frame))

        def draw(members: range) -> Fills:
            drawn = _run([replace(task, members=members) for task in tasks], frame)
            return limited(self._restored(drawn, means))

        return draw

    def members(self, draws: SampleOptions, limits: FillOptions) -> Fills:
        """All the members that are asked for."""
        # A task draws a few members, to bound its memory. In memory, all are drawn together.
        source, lazy = self.member_source(draws.seed, limits), is_lazy(self.record.frame.dataset)
        parts = spans(draws.n, _MEMBERS_A_TASK if lazy else draws.n)
        first, *rest = (source(range(part.start, part.stop)) for part in parts)
        if not rest:
            return first
        return {
            name: replace(fill, value=np.concatenate([own[name].value for own in (first, *rest)]))
            for name, fill in first.items()
        }

    def _restored(self, fills: Fills, means: Callable[[], Fills], replaces: bool = False) -> Fills:
        groups = [fit.group for fit in self.fits]
        return self.record.restored(fills, means, groups, self.sites, replaces)

    def _limiter(self, options: FillOptions) -> Callable[[Fills], Fills]:
        too_long = {n: _too_long(self.record.given, n, options) for n in self.record.treatments}
        return lambda fills: {
            name: _limited(fill, too_long[name], self.surveys[name], options)
            for name, fill in fills.items()
        }


def _run(tasks: list[FillTask], frame: Frame) -> Fills:
    """The fills, or the members, of the modelled variables."""
    fills = {}
    for task in tasks:
        group, width = task.fit.group, len(task.sites)
        inputs, work = aligned(group, frame, task.sites), f"fill of {listing(group.names)}"
        layout, total = layout_of(task, inputs.dtype), width * len(group.names)
        windows, need = task.fit.windows, drawing(task.fit, len(task.members))
        arrays = map_windows(fill_window, task, inputs, windows, layout, total, work, need)
        for k, name in enumerate(group.names):
            own = {key: array[..., k * width : (k + 1) * width] for key, array in arrays.items()}
            drawn = own.pop("members", None)
            fills[name] = (
                Fill(**own, levels=task.quantiles)
                if drawn is None
                else Fill(drawn, None, own["flag"])
            )
    return fills


def _too_long(frame: Frame, name: str, options: FillOptions) -> Any:
    """The cells, (N, M), of the gaps that exceed `max_gap`; None if there is no such limit."""
    if options.max_gap is None:
        return None
    return gap_lengths(frame.matrix(name)) > frame.time_axis.steps(options.max_gap)


def _limited(fill: Fill, too_long: Any, survey: Survey, options: FillOptions) -> Fill:
    """The fill without the cells that the user does not want filled."""
    unwanted = [] if too_long is None else [too_long]
    if not options.extrapolate:
        # Made from the flags, so that it is lazy where they are.
        steps = np.zeros_like(fill.flag, np.int32) + np.arange(len(fill.flag), dtype="i4")[:, None]
        unwanted.append((steps < survey.first) | (steps > survey.last))
    if options.max_sd is not None:
        unwanted.append(fill.sd > options.max_sd)
    for cells in unwanted:
        fill = fill.without(cells)
    return fill
