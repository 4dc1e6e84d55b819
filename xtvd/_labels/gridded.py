"""Brings a covariate with its own grid and step, such as a reanalysis, to a record's cells."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xtvd._cf.time import DAY
from xtvd._core.arrays import Floats, Ints
from xtvd._core.records.sphere import cartesian
from xtvd._errors import InputError
from xtvd._labels.frame import Frame, tidy
from xtvd._labels.positions import find_positions
from xtvd._labels.stamps import read_stamps
from xtvd._labels.wording import listing
from xtvd._labels.year_parts import part_holding

INTERPOLATED = "xtvd_interpolated"  # the attribute that marks the result


def at_cells(frame: Frame, grid: xr.DataArray) -> xr.Variable:
    """The covariate on the record's time and space dimensions, in memory; NaN beyond its ends."""
    lone = [dim for dim, size in grid.sizes.items() if size == 1]
    source = tidy(grid.squeeze(lone).rename("covariate"))
    title = "The covariate" if grid.name is None else f"The covariate {grid.name!r}"
    sites, weights = _sources(frame, source, title)
    used, places = np.unique(sites, return_inverse=True)
    columns, places = np.asarray(source.matrix("covariate")[:, used]), places.reshape(sites.shape)
    # A corner with no value, such as the sea in a land reanalysis, gives its weight to the others.
    total = sum(
        w * np.nan_to_num(columns[:, own]) for own, w in zip(places.T, weights.T, strict=True)
    )
    share = sum(w * ~np.isnan(columns[:, own]) for own, w in zip(places.T, weights.T, strict=True))
    values = _on_steps(frame, source, total / np.where(share > 0, share, np.nan), title)
    if np.isnan(values).all():
        raise InputError(f"{title} has no value at these stations and times. Check its period.")
    variable = frame.unstack(values.astype(np.float32), frame.variables[0])
    variable.attrs = {k: grid.attrs[k] for k in ("units", "long_name") if k in grid.attrs}
    variable.attrs[INTERPOLATED] = "to the sites and the steps"
    return variable


def _sources(frame: Frame, source: Frame, title: str) -> tuple[Ints, Floats]:
    """The source's sites that each of the record's M takes, and their weights, each (M, K)."""
    sites, size = frame.sites, frame.sites.size
    if not source.space_dims:
        return np.zeros((size, 1), int), np.ones((size, 1))
    if source.space_dims == frame.space_dims and not sites.is_grid:
        return source.sites.locate(sites)[:, None], np.ones((size, 1))
    if (
        sites.lon is None
        or sites.lat is None
        or source.sites.lon is None
        or source.sites.lat is None
    ):
        raise InputError(f"{title} cannot be interpolated. Give it and the data `lon` and `lat`.")
    if (lost := np.isnan(sites.lon + sites.lat)).any():
        raise InputError(f"{title} needs a position for {listing(sites.labels[lost])}. Add them.")
    points = np.nan_to_num(cartesian(source.sites.lon, source.sites.lat))
    tree = KDTree(points)
    distances, near = tree.query(cartesian(sites.lon, sites.lat), [*range(1, min(4, tree.n) + 1)])
    spacing = tree.query(points[near[:, 0]], [min(5, tree.n)])[0][:, 0]
    if (outside := distances[:, 0] > spacing).any():
        raise InputError(
            f"{title} does not reach {listing(sites.labels[outside])}. Give it a wider area, or "
            "leave those stations out."
        )
    lon, lat, _ = find_positions(source.sites.coords)
    if (
        lon is None
        or lat is None
        or {*lon.dims, *lat.dims} != {*source.space_dims}
        or not (lon.ndim == lat.ndim == 1 and lon.dims != lat.dims)
    ):
        return near, 1 / (distances + 1e-6 * spacing[:, None]) ** 2
    corners = {
        lon.dims[0]: _brackets(lon.values, sites.lon, 360),
        lat.dims[0]: _brackets(lat.values, sites.lat),
    }
    (rows, by_row), (columns, by_column) = (corners[dim] for dim in source.space_dims)
    flat = rows[:, :, None] * source.sites.shape[1] + columns[:, None]
    return flat.reshape(size, 4), (by_row[:, :, None] * by_column[:, None]).reshape(size, 4) + 1e-9


def _brackets(axis: Floats, points: Floats, period: float | None = None) -> tuple[Ints, Floats]:
    """The two entries of an axis around each point, and their linear weights, each (M, 2)."""
    offsets = axis - points[:, None]
    if period is not None:
        offsets = (offsets + period / 2) % period - period / 2
    sides = np.stack(
        [np.where(offsets <= 0, -offsets, np.inf), np.where(offsets > 0, offsets, np.inf)], 1
    )
    weights = 1 / (sides.min(2) + 1e-12)
    return sides.argmin(2), weights / weights.sum(1, keepdims=True)


def _on_steps(frame: Frame, source: Frame, values: Floats, title: str) -> Floats:
    """From the source's steps to the record's: the mean over a day or more, and else linearly."""
    if frame.time_axis.calendar != source.time_axis.calendar:
        raise InputError(f"{title} is in another calendar than the data. Use convert_calendar.")
    (starts, ends), (given_starts, given_ends) = _periods(frame), _periods(source)
    given, step = (given_starts + given_ends) / 2, source.time_axis.year or 0
    if (ends > starts).all() and step >= (frame.time_axis.year or 0):
        first, stop = np.searchsorted(given, [starts, ends])
        sums, counts = (
            np.vstack([np.zeros(values.shape[1]), np.cumsum(x, axis=0, dtype=float)])
            for x in (np.nan_to_num(values), ~np.isnan(values))
        )
        count = counts[stop] - counts[first]
        needed: Any = 0.75 * step / (frame.time_axis.year or 1)
        if parts := frame.time_axis.parts:
            needed *= (ends - starts)[:, None] / (parts.days * DAY)
        enough = (count > 0) & (count >= needed)
        return (sums[stop] - sums[first]) / np.where(enough, count, np.nan)
    wanted = (starts + ends) / 2
    place = np.interp(wanted, given, np.arange(len(given)))
    before, share = np.floor(place).astype(int), (place % 1)[:, None]
    mixed = (1 - share) * values[before] + share * values[np.ceil(place).astype(int)]
    reach = np.diff(given).max(initial=0)
    return np.where(
        ((wanted >= given[0] - reach) & (wanted <= given[-1] + reach))[:, None], mixed, np.nan
    )


def _periods(frame: Frame) -> tuple[Floats, Floats]:
    """When each step starts and ends. One of under a day is taken for a moment."""
    axis = frame.time_axis
    stamps, (encoding, *_) = read_stamps(str(axis.times.name), axis.times.variable)
    numbers = encoding.numbers(stamps)
    if axis.unit == "months":
        months = encoding.months(numbers)
        return encoding.month_starts(months) * 1.0, encoding.month_starts(
            months + int(axis.step)
        ) * 1.0
    if (edges := axis.part_edges()) is not None:
        own = part_holding(edges, numbers[:1]) + np.arange(axis.size)
        return edges[own] * 1.0, edges[own + 1] * 1.0
    if axis.day is None or axis.day > 1:
        return numbers * 1.0, numbers * 1.0
    return numbers // DAY * float(DAY), (numbers // DAY + 1 / axis.day) * DAY
