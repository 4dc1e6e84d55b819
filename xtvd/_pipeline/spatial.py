"""Decides what a group learns over space, and which of its empty sites are filled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.threads import using_cores
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.records.record import Record
from xtvd._core.records.sphere import cartesian
from xtvd._core.spatial.climatology import FEWEST_DONORS, with_heights
from xtvd._core.spatial.covariance import HEIGHT
from xtvd._core.spatial.model import FEW_VALUES, SpatialModel
from xtvd._core.spatial.network import NetworkRecord, RegionSignal
from xtvd._core.ssm.settings import Regressors, default_states
from xtvd._core.uncertainty.held_out import HeldOutPredictions
from xtvd._errors import InputError, failures_named, notify
from xtvd._labels import Frame, Sites
from xtvd._labels.wording import counted, listing
from xtvd._pipeline import selection
from xtvd._pipeline.fill import Region
from xtvd._pipeline.group import Group
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.progress import CheckpointObserver, Progress
from xtvd._pipeline.settings import settings_for

# Stations with few steps are kriged like a grid, if there are this many to learn a covariance from.
_FEWEST_FOR_A_FIELD = 50

# A grid keeps the defaults of a network while it is no larger than one, and long enough for them.
_MOST_CELLS, _FEWEST_STEPS = 1000, 300
_STEPS_A_STATE = 3
_STATES = 24, 12  # at most, for records of under and over this many cells:
_LARGE = 5e6


def places_of(sites: Sites, datum: float) -> Floats:
    """Each site's x, y, z and height above `datum`, in km; NaN where unknown.

    The heights are all 0 if `datum` is NaN.
    """
    places = np.full((sites.size, 4), np.nan)
    if sites.lon is not None and sites.lat is not None:
        places[:, :HEIGHT] = cartesian(sites.lon, sites.lat)
    if np.isnan(datum):
        places[:, HEIGHT] = 0
    elif sites.elevation is not None:
        places[:, HEIGHT] = sites.elevation / 1000 - datum
    return places


def lightened(options: FitOptions, frame: Frame, count: Ints) -> FitOptions:
    """The options with a small model for their defaults, where kriging will do most of the work.

    `count` holds the number of values of each variable at each site.
    """
    n_steps, n_cells = frame.time_axis.size, int(count.any(0).sum())
    small = n_cells <= _MOST_CELLS and n_steps >= _FEWEST_STEPS
    if small or not _is_field(frame.sites, count, options):
        return options
    n_states = np.clip(n_steps // _STEPS_A_STATE, 2, _STATES[n_steps * n_cells > _LARGE])
    light = {
        "dynamics": "constant",
        "n_states": min(int(n_states), default_states(n_steps, n_cells, 1)),
        "neighbours": 0,
        "restarts": 1,
    }
    changes: dict[str, Any] = {k: v for k, v in light.items() if getattr(options, k) == "auto"}
    return replace(options, **changes)


class Learnt(NamedTuple):
    """What a `SpatialProblem` gives. A checkpoint holds it as a tuple; format 1 has its first item only."""

    spatial_model: SpatialModel | None
    scored: HeldOutPredictions | None = (
        None  # cells that were withheld from a field, by the variable's sites
    )
    failure: str | None = None  # what broke down numerically


@dataclass(frozen=True)
class SpatialProblem:
    """All that one variable's geography is learnt from, besides its record and the regions."""

    columns: Ints
    scaling: Scaling
    regressors: Regressors
    transformed: bool
    places: Floats
    datum: float
    field: Bools | None
    origin: float
    borrow: bool
    options: FitOptions  # as the regions are fitted with

    @classmethod
    def of(
        cls, group: Group, index: int, frame: Frame, count: Ints, options: FitOptions
    ) -> "SpatialProblem | None":
        """For a variable of the group; None if its sites have no positions."""
        sites, field = frame.sites, None
        if not _has_positions(sites, count[index]):
            return None
        if _is_field(sites, count, options):
            field = frame.wanted if sites.is_grid else None
            field = np.zeros(sites.size, bool) if field is None else field
        datum = _datum(sites, count[index])
        places = places_of(sites, datum)
        places = with_heights(places, places, np.flatnonzero(~np.isnan(places).any(1)))[0]
        columns = index * sites.size + np.arange(sites.size)
        scaling, transformed = group.scaling[columns], not group.links[index].transform.is_identity
        origin = float(np.median(scaling.centre[count[index] > 0]))
        known = columns, scaling, group.regressors(frame), transformed, places, datum, field, origin
        return cls(*known, options.neighbours != 0, lightened(options, frame, count))

    def learn(self, regions: Sequence[RegionSignal], record: Record) -> Learnt:
        """Learn the geography from the variable's record and the regions' fits of it."""
        shift, first = (self.scaling.centre - self.origin) / self.scaling.scale, self.columns[0]
        network = NetworkRecord(
            record, regions, int(first), shift, self.regressors, self.transformed
        )
        known = self.places, self.datum, self.borrow, self.field
        try:
            found = SpatialModel.learn(
                network, *known, partial(_refit, self.options), self.options.seed
            )
        except np.linalg.LinAlgError as error:
            return Learnt(None, None, str(error))
        return Learnt(found[0] and replace(found[0], origin=self.origin), found[1])


def _refit(
    options: FitOptions, record: Record, regressors: Regressors, positions: Floats
) -> Region:
    """A quick fit of a small record, in one window."""
    n_steps, n_sites = record.shape
    quick = replace(options, dynamics="constant", max_iter=min(options.max_iter, 30), robust=False)
    settings, columns = settings_for(quick, regressors, n_sites, n_steps), np.arange(n_sites)
    settings = replace(settings, check=False)
    groups = columns * (options.noise == "station")
    observer = CheckpointObserver(Progress("", False), None)
    result = selection.fit(record, regressors, groups, positions, settings, observer)
    return Region(columns, np.ones(n_sites), *result)


def with_empties(group: Group, frame: Frame, sites: Ints, fill_empty: bool) -> Group:
    """The group, made to fill the frame's sites that it never saw: all, or those in a grid's mask.

    `sites` is the model's site for each of the frame's.
    """
    asked = np.full(len(sites), fill_empty)
    if frame.wanted is not None and (fill_empty or frame.sites.is_grid):
        asked = frame.wanted
    unseen = np.ones(len(group.scaling.centre), bool)
    unseen[np.concatenate([region.columns for region in group.regions])] = False
    centre, geographies = group.scaling.centre.copy(), list(group.geographies)
    for index, name in enumerate(group.names):
        columns = index * group.n_sites + sites
        if not (empty := asked & unseen[columns]).any():
            continue
        if not fill_empty and not any(group.geographies[index : index + 1]):
            notify(f"{name!r} has no value at some cells of the mask. {_need('Filling them')}")
            continue
        spatial_model = require_geography(group, name, "`fill_empty`")
        lost = empty & np.isnan(spatial_model.climatology.places[sites, 0])
        if lost.any():
            notify(
                f"{name!r} has neither a value nor a position at {counted(int(lost.sum()), 'site')}"
                f", which will stay missing: {listing(frame.sites.labels[lost], 20)}."
            )
        empty &= ~lost
        with using_cores(), failures_named(f"fill of the empty sites of {name!r}"):
            geographies[index] = spatial_model = spatial_model.lending_to(sites[empty])
        # A transform's correction asks what is usual at a site.
        level = spatial_model.climate[sites[empty], 0]
        centre[columns[empty]] = spatial_model.origin + level * group.scaling.scale[columns[empty]]
    scaling = replace(group.scaling, centre=centre)
    return replace(group, scaling=scaling, geographies=tuple(geographies))


def require_geography(group: Group, name: str, feature: str) -> SpatialModel:
    """The geography of a variable, without which this feature cannot work."""
    spatial_model = group.geographies[group.names.index(name)] if group.geographies else None
    if spatial_model is None:
        raise InputError(f"The model does not know where {name!r} was measured. {_need(feature)}")
    return spatial_model


def _need(feature: str) -> str:
    return (
        f"{feature} needs a longitude and a latitude for at least {FEWEST_DONORS} sites with "
        "values, on one level. Give the data `lon` and `lat` coordinates in degrees, and fit again."
    )


def _has_positions(sites: Sites, count: Ints) -> bool:
    """Whether the sites with values are told apart by their positions; levels of a grid are not."""
    positions = places_of(sites, np.nan)[count > 0]
    positions = positions[~np.isnan(positions[:, 0])]
    needed = max(FEWEST_DONORS, 0.6 * len(positions) * sites.is_grid)
    return bool(len(np.unique(positions, axis=0)) >= needed)


def _is_field(sites: Sites, count: Ints, options: FitOptions) -> bool:
    most, is_grid = count.max(0), sum(size > 1 for size in sites.shape) > 1
    few = np.median(most[most > 0]) < FEW_VALUES and np.count_nonzero(most) >= _FEWEST_FOR_A_FIELD
    return options.neighbours != 0 and bool(is_grid or few) and _has_positions(sites, most)


def _datum(sites: Sites, count: Ints) -> float:
    """The median height in km, or NaN if too few are known, or they hardly differ."""
    heights = places_of(sites, 0.0)[count > 0]
    known = heights[~np.isnan(heights).any(1), HEIGHT]
    if len(known) < max(len(heights) / 2, 1) or np.ptp(known) < 0.01:
        return np.nan
    return float(np.median(known))
