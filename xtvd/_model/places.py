"""Series at places that the record does not hold."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xtvd._blocks.windows import fill_windows
from xtvd._core.arrays import Floats, Ints
from xtvd._core.filling import Request
from xtvd._core.link import Link
from xtvd._core.problem import Calendar
from xtvd._core.spatial.atlas import Atlas
from xtvd._core.spatial.covariance import HEIGHT
from xtvd._core.spatial.predicting import WeatherFiller, lend, predict
from xtvd._core.threads import spans
from xtvd._errors import InputError, notify
from xtvd._labels import Frame, Sites, assemble_places, find_positions
from xtvd._labels.wording import counted, listing
from xtvd._model.geographies import places_of, require_geography
from xtvd._model.group import Group
from xtvd._model.reconstruct import aligned

_BLOCK_CELLS = 2**21


def read_places(at: Any) -> Sites:
    """Check the places that a prediction is asked for."""
    example = "xr.Dataset(coords={'lon': ('place', [2.35]), 'lat': ('place', [48.85])})"
    if not isinstance(at, xr.Dataset | xr.DataArray):
        raise InputError(f"`at` must be a Dataset, not {type(at).__name__}. Give, say, {example}.")
    if isinstance(at, xr.DataArray):
        at = at.to_dataset(name="values" if at.name is None or at.name in at.coords else at.name)
    lon, lat, elevation = find_positions(at)
    if lon is None or lat is None:
        raise InputError(
            f"The places need `lon` and `lat` in degrees, but hold {listing(list(at.variables))}. "
            f"Give, say, {example}."
        )
    # Heights go first: their layout is the one that the caller chose for a grid.
    dims = [str(d) for array in (elevation, lat, lon) if array is not None for d in array.dims]
    places = Sites.from_coords(at, list(dict.fromkeys(dims)))
    if places.lon is None or places.lat is None or np.isnan(places.lon + places.lat).all():
        raise InputError(
            "None of the places has a usable `lon` and `lat`. Give them in degrees, with "
            "latitudes from -90 to 90."
        )
    if (lost := np.isnan(places.lon + places.lat)).any():
        notify(
            f"There is no usable position for {counted(int(lost.sum()), 'place')}, which will be "
            f"missing: {listing(places.labels[lost], 20)}."
        )
    return places


def predict_places(
    groups: list[Group], frame: Frame, sites: Ints, places: Sites, history: str
) -> xr.Dataset:
    """The variables of groups that hold the frame's states, at these places."""
    results = {}
    for group in groups:
        atlases = [require_geography(group, name, "`predict`").atlas for name in group.names]
        calendar, everywhere = group.calendar(frame), np.arange(group.n_sites)
        parts = group.regions, group.links, group.scaling, calendar, everywhere, Request()
        filler = WeatherFiller(*parts, group.geographies)
        weather = fill_windows(filler, aligned(group, frame, sites))["weather"]
        for index, (name, atlas) in enumerate(zip(group.names, atlases, strict=True)):
            columns = slice(index * group.n_sites, (index + 1) * group.n_sites)
            points = places_of(places, atlas.datum)
            _note_heights(name, points)
            link, scale = group.links[index], float(group.scaling.scale[columns.start])
            dtype = frame.dataset[name].dtype
            series = _series(weather[..., columns], calendar, atlas, points, link, scale, dtype)
            results[name] = series[0], series[1]
    return assemble_places(frame, places, results, history)


def _note_heights(name: str, points: Floats) -> None:
    if count := int(np.sum(np.isnan(points[:, HEIGHT]) & ~np.isnan(points[:, 0]))):
        notify(
            f"The fit of {name!r} uses heights, and there is none for {counted(count, 'place')}. "
            "Those of the nearest sites stand in, with a wider sd. Give an `elevation` in metres."
        )


def _series(
    weather: Any,
    calendar: Calendar,
    atlas: Atlas,
    points: Floats,
    link: Link,
    scale: float,
    dtype: np.dtype[Any],
) -> Any:
    """The value and the sd, (2, N, T), a block at a time: at once for numpy, lazily for dask."""
    lazy = dask.is_dask_collection(weather)
    task: Callable[[Any], Any] = dask.delayed if lazy else lambda function: function
    heights = weather.chunks[1] if lazy else [s.stop - s.start for s in spans(len(weather[0]), 512)]
    edges = np.cumsum([0, *heights])
    rows = [slice(int(start), int(stop)) for start, stop in pairwise(edges)]
    blocks = (
        weather.to_delayed(optimize_graph=False).ravel() if lazy else [weather[:, r] for r in rows]
    )
    shared = dask.delayed(atlas, traverse=False) if lazy else atlas
    out: Any = [] if lazy else np.empty((2, edges[-1], len(points)), dtype)
    for part in spans(len(points), _BLOCK_CELLS // max(heights)):
        placed = ~np.isnan(points[part, 0])
        # A place with no position is computed at some donor's, and then blanked.
        own = np.where(placed[:, None], points[part], atlas.places[atlas.donors[0]])
        loan, column = task(lend)(shared, own), []
        for steps, block in zip(rows, blocks, strict=True):
            result = task(_block)(block, calendar[steps], loan, link, scale, placed, dtype)
            if lazy:
                shape = 2, steps.stop - steps.start, len(own)
                column.append(da.from_delayed(result, shape, dtype))
            else:
                out[:, steps, part] = result
        if lazy:
            out.append(da.concatenate(column, axis=1))
    return da.concatenate(out, axis=2) if lazy else out


def _block(*arguments: Any) -> Floats:
    *inputs, placed, dtype = arguments
    return np.where(placed, predict(*inputs), np.nan).astype(dtype)
