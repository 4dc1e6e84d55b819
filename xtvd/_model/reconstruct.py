"""Applies fitted groups to a labelled record."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xtvd._blocks.records import take_columns
from xtvd._blocks.regions import map_regions
from xtvd._blocks.runs import gap_lengths
from xtvd._blocks.windows import fill_windows
from xtvd._core.arrays import Ints
from xtvd._core.filling import Filler
from xtvd._core.fitted import Fitted
from xtvd._core.problem import Calendar
from xtvd._labels import Fill, Flag, Frame, Survey
from xtvd._model.group import Group, side_by_side
from xtvd._model.options import FillOptions


def columns_of(group: Group, sites: Ints) -> Ints:
    """The group's columns for each of its variables at these of the model's sites."""
    n_sites = len(group.digest) // len(group.names)
    return (n_sites * np.arange(len(group.names))[:, None] + sites).ravel()


def aligned(group: Group, frame: Frame, sites: Ints) -> Any:
    """The frame's values in the group's columns, given the model's site for each of its own."""
    source = np.full(len(group.digest), -1)
    source[columns_of(group, sites)] = np.arange(len(group.names) * len(sites))
    return take_columns(side_by_side(frame, group.names), source)


def is_fitted_to(
    group: Group, frame: Frame, surveys: dict[str, Survey], sites: Ints, offset: int
) -> bool:
    """Whether the frame holds the very values and covariates that the group was fitted to."""
    digest = np.zeros_like(group.digest)
    digest[columns_of(group, sites)] = np.concatenate([surveys[n].digest for n in group.names])
    if offset or not np.array_equal(digest, group.digest):
        return False
    smoothed = group.regions[0].fitted.smoothed
    fitted = smoothed.mean[1:, smoothed.variance.shape[1] :]
    given = group.calendar(frame).regressors
    return fitted.shape == given.shape and np.allclose(fitted, given, rtol=0, atol=1e-9)


def resmoothed(group: Group, matrix: Any, calendar: Calendar, offset: int) -> Group:
    """The group with the states of another record, which starts `offset` steps after its own."""
    jobs = [
        (region.columns, partial(Fitted.smoothing, region.fitted, calendar=calendar, offset=offset))
        for region in group.regions
    ]
    results = map_regions(matrix, group.scaling, jobs)
    regions = (replace(old, fitted=new) for old, new in zip(group.regions, results, strict=True))
    return replace(group, regions=tuple(regions))


def fill_group(
    group: Group, frame: Frame, surveys: dict[str, Survey], sites: Ints, options: FillOptions
) -> dict[str, Fill]:
    """The fill of each variable of a group that holds the frame's states."""
    wanted, width = columns_of(group, sites), len(sites)
    filler = Filler(group.regions, group.scaling, group.calendar(frame), wanted, options.signal)
    arrays = fill_windows(filler, aligned(group, frame, sites))
    fills = {}
    for index, name in enumerate(group.names):
        own = {
            key: array[..., index * width : (index + 1) * width] for key, array in arrays.items()
        }
        fills[name] = _limited(Fill(**own), frame, name, surveys[name], options)
    return fills


def _limited(fill: Fill, frame: Frame, name: str, survey: Survey, options: FillOptions) -> Fill:
    """The fill without the cells that the user does not want filled."""
    filled, unwanted = fill.flag == Flag.FILLED, []
    if options.max_gap is not None:
        unwanted.append(gap_lengths(frame.matrix(name)) > frame.clock.steps(options.max_gap))
    if not options.extrapolate:
        # Made from the flags, so that it is lazy where they are.
        steps = (
            np.zeros_like(fill.flag, np.int32) + np.arange(frame.clock.size, dtype="i4")[:, None]
        )
        unwanted.append((steps < survey.first) | (steps > survey.last))
    if options.max_sd is not None:
        unwanted.append(fill.sd > options.max_sd)
    for cells in unwanted:
        dropped, nan = filled & cells, fill.value.dtype.type(np.nan)
        fill = replace(
            fill,
            value=np.where(dropped, nan, fill.value),
            sd=np.where(dropped, nan, fill.sd),
            flag=np.where(dropped, np.int8(Flag.LEFT_MISSING), fill.flag),
        )
    return fill
