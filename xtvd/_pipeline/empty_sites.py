"""Sites that had no value in the fit are filled by kriging, if the user or a grid's mask asks."""

from dataclasses import replace

import numpy as np

from xtvd._core.arrays import Ints
from xtvd._core.kernels.threads import using_cores
from xtvd._core.spatial.climatology import FEWEST_DONORS
from xtvd._core.spatial.model import SpatialModel
from xtvd._errors import InputError, failures_named, notify
from xtvd._labels import Frame
from xtvd._labels.wording import counted, listing
from xtvd._pipeline.results import GroupFit


def with_empty_sites(fit: GroupFit, frame: Frame, sites: Ints, fill_empty: bool) -> GroupFit:
    """The fit, made to fill the frame's sites that it never saw: all, or those in a grid's mask.

    `sites` is the model's site for each of the frame's.
    """
    asked, group = np.full(len(sites), fill_empty), fit.group
    if frame.wanted is not None and (fill_empty or frame.sites.is_grid):
        asked = frame.wanted
    centre, stages = group.scaling.centre.copy(), list(fit.stages)
    for index, name in enumerate(group.names):
        columns = group.columns_of(name).start + sites
        if not (empty := asked & fit.unfitted[columns]).any():
            continue
        if not fill_empty and fit.stage(name, SpatialModel) is None:
            notify(f"{name!r} has no value at some cells of the mask. {_need('Filling them')}")
            continue
        old = require_spatial_model(fit, name, "`fill_empty`")
        lost = empty & np.isnan(old.climatology.places[sites, 0])
        if lost.any():
            notify(
                f"{name!r} has neither a value nor a position at {counted(int(lost.sum()), 'site')}"
                f", which will stay missing: {listing(frame.sites.labels[lost], 20)}."
            )
        empty &= ~lost
        with using_cores(), failures_named(f"fill of the empty sites of {name!r}"):
            new = old.with_empty(sites[empty])
        stages[index] = tuple(new if stage is old else stage for stage in stages[index])
        # The skew calibration asks for a site's mean, and these sites have only a kriged one.
        level = new.climate[sites[empty], 0]
        centre[columns[empty]] = new.origin + level * group.scaling.scale[columns[empty]]
    group = replace(group, scaling=replace(group.scaling, centre=centre))
    return replace(fit, group=group, stages=tuple(stages))


def require_spatial_model(fit: GroupFit, name: str, feature: str) -> SpatialModel:
    """The spatial model of a variable, without which this feature cannot work."""
    if (model := fit.stage(name, SpatialModel)) is None:
        raise InputError(f"The model does not know where {name!r} was measured. {_need(feature)}")
    return model


def _need(feature: str) -> str:
    return (
        f"{feature} needs a longitude and a latitude for at least {FEWEST_DONORS} sites with "
        "values, on one level. Give the data `lon` and `lat` coordinates in degrees, and fit again."
    )
