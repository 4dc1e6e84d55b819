"""Takes the offsets that the search found off a variable, and off its members."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.windows import Layout, WindowFunction, map_windows
from xtvd._core.arrays import Floats
from xtvd._core.breaks.segments import Segments
from xtvd._core.kernels.threads import spans
from xtvd._core.records.windows import Window, window_length
from xtvd._labels import Frame
from xtvd._labels.adjustments import Adjusted, with_adjustment, with_own_adjustments
from xtvd._labels.values import observations
from xtvd._pipeline.searching import VariableBreaks

# What a window needs: the findings, and the steps of every window.
_Task = tuple[VariableBreaks, list[slice]]


def adjust(frame: Frame, name: str, found: VariableBreaks) -> Frame:
    """The frame with a variable's observations brought to their stations' latest levels."""
    matrix = frame.stack(observations(frame.dataset, name))
    layout: Layout = dict.fromkeys(("value", "adjustment", "sd"), (matrix.dtype, ()))
    arrays = _by_window(_adjust_window, replace(found, draws=[]), matrix, layout, name)
    adjusted = Adjusted(**arrays, by_factor=found.by_factor, breaks=found.breaks)
    return with_adjustment(frame, name, adjusted)


def adjust_members(ds: xr.Dataset, frame: Frame, name: str, found: VariableBreaks) -> xr.Dataset:
    """Give each of the members in `ds`, which are of the adjusted `frame`, a draw of the breaks."""
    members, dims = ds.variables[name], ("member", frame.time_dim, *frame.space_dims)
    shape = members.sizes["member"], frame.time_axis.size, frame.sites.size
    layout: Layout = {"offset": (members.dtype, shape[:1])}
    if found.draws:
        found = replace(found, draws=[Segments.joined(found.draws)])
        offset = _by_window(_draw_window, found, frame.matrix(name), layout, name)["offset"]
        values = _less(members.transpose(*dims).data.reshape(shape), offset, found)
        members = frame.unstack(values, name, ("member",))
    return with_own_adjustments(ds, name, members)


def _by_window(
    function: WindowFunction[_Task], found: VariableBreaks, matrix: Any, layout: Layout, name: str
) -> dict[str, Any]:
    (n_steps, n_sites), work = matrix.shape, f"adjustment of {name!r}"
    steps = spans(n_steps, window_length(n_sites))
    windows = [Window(own, own) for own in steps]
    return map_windows(function, (found, steps), matrix, windows, layout, n_sites, work)


def _adjust_window(task: _Task, index: int, values: Floats) -> dict[str, np.ndarray]:
    found, steps = task
    offset, sd = (x.astype(values.dtype) for x in found.places.mean(found.offsets, steps[index]))
    adjusted = _less(values, offset, found)
    if found.by_factor:
        added, sd = np.nan_to_num(adjusted - values), np.nan_to_num(np.abs(adjusted) * sd)
    else:
        added, sd = (
            np.where(np.isnan(values), 0 - found.unit * offset, adjusted - values),
            found.unit * sd,
        )
    return {"value": adjusted, "adjustment": added, "sd": sd}


def _draw_window(task: _Task, index: int, values: Floats) -> dict[str, np.ndarray]:
    """What each member's offsets have over the mean ones, (members, n, M)."""
    (found, steps), (draws,) = task, task[0].draws
    mean = found.places.mean(found.offsets, steps[index])[0]
    out = np.empty((draws.draw[-1] + 1, *values.shape), values.dtype)
    for member in range(len(out)):
        moments = np.random.default_rng([*found.seed, member]).random(values.shape[1:])
        out[member] = found.places.drawn(draws.of_draw(member), moments, steps[index]) - mean
    return {"offset": out}


def _less(values: Any, offset: Any, found: VariableBreaks) -> Any:
    """Values, numpy or dask, without an offset. None is moved across a bound."""
    moved = values * np.exp(-offset) if found.by_factor else values - found.unit * offset
    lower, upper = found.transform.lower, found.transform.upper
    return np.minimum(np.maximum(moved, np.minimum(values, lower)), np.maximum(values, upper))
