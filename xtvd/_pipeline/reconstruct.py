"""Applies fitted groups to a labelled record."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xtvd._blocks.jobs import Job, results_of
from xtvd._blocks.records import take_columns
from xtvd._blocks.runs import gap_lengths
from xtvd._blocks.windows import fill_windows
from xtvd._core.arrays import Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.preprocess.covariates import columns_of
from xtvd._labels import Fill, Flag, Frame, Survey
from xtvd._labels.wording import listing
from xtvd._pipeline.fill import Filler, FillRequest
from xtvd._pipeline.group import Group, side_by_side
from xtvd._pipeline.options import FillOptions, SampleOptions
from xtvd._pipeline.results import RegionFit
from xtvd._pipeline.spatial import with_empties

_MEMBERS_A_TASK = 10


def _places(group: Group, sites: Ints) -> Ints:
    """Where these of the model's sites lie among the group's inputs, laid side by side."""
    return (group.n_sites * np.arange(len(group.inputs))[:, None] + sites).ravel()


def aligned(group: Group, frame: Frame, sites: Ints) -> Any:
    """The frame's inputs at the model's sites, given the model's site for each of its own."""
    source = np.full(len(group.digest), -1)
    source[_places(group, sites)] = np.arange(len(group.inputs) * len(sites))
    return take_columns(side_by_side(frame, group.inputs), source)


def is_fitted_to(
    group: Group, frame: Frame, surveys: dict[str, Survey], sites: Ints, offset: int
) -> bool:
    """Whether the frame holds the very values and covariates that the group was fitted to."""
    digest = np.zeros_like(group.digest)
    digest[_places(group, sites)] = np.concatenate([surveys[n].digest for n in group.inputs])
    if offset or not np.array_equal(digest, group.digest):
        return False
    smoothed = group.regions[0].fitted.smoothed
    fitted = smoothed.mean[1:, smoothed.variance.shape[1] :]
    given = group.regressors(frame).matrix
    return fitted.shape == given.shape and np.allclose(fitted, given, rtol=0, atol=1e-9)


def resmoothed(group: Group, frame: Frame, sites: Ints, offset: int) -> Group:
    """The group with the states of another record, which starts `offset` steps after its own."""
    matrix, regressors = (
        columns_of(aligned(group, frame, sites), group.links),
        group.regressors(frame),
    )
    smoothing = partial(RegionFit.smoothing, regressors=regressors, offset=offset)
    results = results_of(
        [
            Job(matrix, r.columns, group.scaling[r.columns], partial(smoothing, r.fitted))
            for r in group.regions
        ]
    )
    regions = (replace(old, fitted=new) for old, new in zip(group.regions, results, strict=True))
    return replace(group, regions=tuple(regions))


def fill_group(
    group: Group, frame: Frame, surveys: dict[str, Survey], sites: Ints, options: FillOptions
) -> dict[str, Fill]:
    """The fill of each variable of a group that holds the frame's states."""
    group = with_empties(group, frame, sites, options.fill_empty)
    request = FillRequest(options.signal, options.replace_outliers, options.quantiles)
    return {
        name: _limited(
            Fill(**arrays, levels=options.quantiles), frame, name, surveys[name], options
        )
        for name, arrays in _by_variable(group, frame, sites, request).items()
    }


def sample_group(
    group: Group,
    frame: Frame,
    surveys: dict[str, Survey],
    sites: Ints,
    draws: SampleOptions,
    limits: FillOptions,
) -> dict[str, Fill]:
    """Each variable's members, (n, N, M), and flags, for a group that holds the frame's states."""
    group = with_empties(group, frame, sites, fill_empty=False)
    # A task draws a few members, to bound its memory. In memory, all are drawn together.
    lazy = any(frame.dataset[name].chunks for name in group.inputs)
    requests = [
        FillRequest(members=range(part.start, part.stop), seed=draws.seed)
        for part in spans(draws.n, _MEMBERS_A_TASK if lazy else draws.n)
    ]
    batches = [_by_variable(group, frame, sites, request) for request in requests]
    fills = {}
    for name in group.names:
        parts = [batch[name]["members"] for batch in batches]
        members = parts[0] if len(parts) == 1 else np.concatenate(parts)
        fill = Fill(members, None, batches[0][name]["flag"])
        fills[name] = _limited(fill, frame, name, surveys[name], limits)
    return fills


def _by_variable(
    group: Group, frame: Frame, sites: Ints, request: FillRequest
) -> dict[str, dict[str, Any]]:
    regressors, width = group.regressors(frame), len(sites)
    stages = group.geographies, group.fallbacks
    filler = Filler(group.regions, group.links, group.scaling, regressors, sites, request, *stages)
    arrays = fill_windows(filler, aligned(group, frame, sites), f"fill of {listing(group.names)}")
    return {
        name: {
            key: array[..., index * width : (index + 1) * width] for key, array in arrays.items()
        }
        for index, name in enumerate(group.names)
    }


def _limited(fill: Fill, frame: Frame, name: str, survey: Survey, options: FillOptions) -> Fill:
    """The fill without the cells that the user does not want filled."""
    filled, unwanted = fill.flag == Flag.FILLED, []
    if options.max_gap is not None:
        unwanted.append(gap_lengths(frame.matrix(name)) > frame.time_axis.steps(options.max_gap))
    if not options.extrapolate:
        # Made from the flags, so that it is lazy where they are.
        steps = (
            np.zeros_like(fill.flag, np.int32)
            + np.arange(frame.time_axis.size, dtype="i4")[:, None]
        )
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
