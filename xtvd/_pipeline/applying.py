"""Maps `fill_window` over a labelled record, and leaves missing what the user does not want filled.

The fits that come here hold the record's states. `sites` is the model's site for each of its own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.runs import gap_lengths
from xtvd._blocks.windows import map_windows
from xtvd._core.arrays import Ints
from xtvd._core.kernels.threads import spans
from xtvd._labels import Fill, Flag, Frame, Survey
from xtvd._labels.wording import listing
from xtvd._pipeline.empty_sites import with_empty_sites
from xtvd._pipeline.fill import fill_window
from xtvd._pipeline.new_record import aligned
from xtvd._pipeline.options import FillOptions, SampleOptions
from xtvd._pipeline.outputs import layout_of
from xtvd._pipeline.results import GroupFit
from xtvd._pipeline.task import FillTask

_MEMBERS_A_TASK = 10
# Of all the members in a batch. Each takes about 30 bytes while it is drawn.
_CELLS_A_BATCH = 2**22


def fill_group(
    fit: GroupFit, frame: Frame, surveys: dict[str, Survey], sites: Ints, options: FillOptions
) -> dict[str, Fill]:
    """The fill of each variable of a group."""
    fit, levels = with_empty_sites(fit, frame, sites, options.fill_empty), options.quantiles
    task = FillTask(
        fit, fit.group.regressors(frame), sites, options.signal, options.replace_outliers, levels
    )
    return run_fill(task, frame, surveys, options)


def run_fill(
    task: FillTask, frame: Frame, surveys: dict[str, Survey], limits: FillOptions
) -> dict[str, Fill]:
    """The fill of each variable of a task that draws no members."""
    fills = {}
    for name, arrays in _by_variable(task, frame).items():
        fill, too_long = Fill(**arrays, levels=task.quantiles), _too_long(frame, name, limits)
        fills[name] = _limited(fill, too_long, surveys[name], limits)
    return fills


def members_at_once(cells: int) -> int:
    """How many members of this size to draw together. Each batch solves its windows again."""
    return max(1, _CELLS_A_BATCH // cells)


def member_source(
    fit: GroupFit,
    frame: Frame,
    surveys: dict[str, Survey],
    sites: Ints,
    seed: int,
    limits: FillOptions,
) -> Callable[[range], dict[str, Fill]]:
    """A function that gives the members of some numbers, as `sample_group` would give them."""
    fit = with_empty_sites(fit, frame, sites, fill_empty=False)
    task = FillTask(fit, fit.group.regressors(frame), sites, seed=seed)
    too_long = {name: _too_long(frame, name, limits) for name in fit.group.names}

    def draw(members: range) -> dict[str, Fill]:
        fills = {}
        for name, arrays in _by_variable(replace(task, members=members), frame).items():
            fill = Fill(arrays["members"], None, arrays["flag"])
            fills[name] = _limited(fill, too_long[name], surveys[name], limits)
        return fills

    return draw


def sample_group(
    fit: GroupFit,
    frame: Frame,
    surveys: dict[str, Survey],
    sites: Ints,
    draws: SampleOptions,
    limits: FillOptions,
) -> dict[str, Fill]:
    """The members, (n, N, M), and the flags of each variable of a group."""
    fit = with_empty_sites(fit, frame, sites, fill_empty=False)
    task = FillTask(fit, fit.group.regressors(frame), sites, seed=draws.seed)
    # A task draws a few members, to bound its memory. In memory, all are drawn together.
    lazy = any(is_lazy(frame.dataset[name]) for name in fit.group.inputs)
    batches = [
        _by_variable(replace(task, members=range(part.start, part.stop)), frame)
        for part in spans(draws.n, _MEMBERS_A_TASK if lazy else draws.n)
    ]
    fills = {}
    for name in fit.group.names:
        parts = [batch[name]["members"] for batch in batches]
        members = parts[0] if len(parts) == 1 else np.concatenate(parts)
        fill = Fill(members, None, batches[0][name]["flag"])
        fills[name] = _limited(fill, _too_long(frame, name, limits), surveys[name], limits)
    return fills


def _by_variable(task: FillTask, frame: Frame) -> dict[str, dict[str, Any]]:
    """Each variable's arrays, by their names in `layout_of`."""
    group, width = task.fit.group, len(task.sites)
    inputs, work = aligned(group, frame, task.sites), f"fill of {listing(group.names)}"
    layout, windows = layout_of(task, inputs.dtype), task.fit.windows
    arrays = map_windows(fill_window, task, inputs, windows, layout, width * len(group.names), work)
    return {
        name: {key: array[..., k * width : (k + 1) * width] for key, array in arrays.items()}
        for k, name in enumerate(group.names)
    }


def _too_long(frame: Frame, name: str, options: FillOptions) -> Any:
    """The cells, (N, M), of the gaps that exceed `max_gap`; None if there is no such limit."""
    if options.max_gap is None:
        return None
    return gap_lengths(frame.matrix(name)) > frame.time_axis.steps(options.max_gap)


def _limited(fill: Fill, too_long: Any, survey: Survey, options: FillOptions) -> Fill:
    """The fill without the cells that the user does not want filled."""
    filled, unwanted = fill.flag == Flag.FILLED, [] if too_long is None else [too_long]
    if not options.extrapolate:
        # Made from the flags, so that it is lazy where they are.
        steps = np.zeros_like(fill.flag, np.int32) + np.arange(len(fill.flag), dtype="i4")[:, None]
        unwanted.append((steps < survey.first) | (steps > survey.last))
    if options.max_sd is not None:
        unwanted.append(fill.sd > options.max_sd)
    for cells in unwanted:
        dropped, nan = filled & cells, fill.value.dtype.type(np.nan)
        fill = replace(
            fill,
            value=np.where(dropped, nan, fill.value),
            sd=None if fill.sd is None else np.where(dropped, nan, fill.sd),
            flag=np.where(dropped, np.int8(Flag.LEFT_MISSING), fill.flag),
            quantile=None if fill.quantile is None else np.where(dropped, nan, fill.quantile),
        )
    return fill
