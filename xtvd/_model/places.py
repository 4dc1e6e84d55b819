"""Series at places that the record does not hold."""

from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xtvd._blocks.windows import fill_windows
from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._core.spatial.covariance import HEIGHT
from xtvd._core.ssm.settings import Regressors
from xtvd._errors import InputError, notify
from xtvd._labels import Frame, Sites, assemble_places, find_positions
from xtvd._labels.wording import counted, listing
from xtvd._pipeline.fill import FillRequest
from xtvd._pipeline.group import Group
from xtvd._pipeline.predict import PlacePredictor, WeatherFiller
from xtvd._pipeline.reconstruct import aligned
from xtvd._pipeline.spatial import places_of, require_geography

_BLOCK_STEPS, _BLOCK_CELLS = 512, 2**20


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
        geographies = [require_geography(group, name, "`predict`") for name in group.names]
        regressors, everywhere = group.regressors(frame), np.arange(group.n_sites)
        parts = group.regions, group.links, group.scaling, regressors, everywhere, FillRequest()
        filler = WeatherFiller(*parts, group.geographies)
        work = f"prediction of {listing(group.names)}"
        weather = fill_windows(filler, aligned(group, frame, sites), work)["weather"]
        compute = _lazily if dask.is_dask_collection(weather) else _at_once
        for index, (name, spatial_model) in enumerate(zip(group.names, geographies, strict=True)):
            points = places_of(places, spatial_model.climatology.datum)
            _note_heights(name, points)
            columns = slice(index * group.n_sites, (index + 1) * group.n_sites)
            common, dtype = spatial_model.common(group.scaling[columns]), frame.dataset[name].dtype
            lender = PlacePredictor(spatial_model.climatology, common, group.links[index], dtype)
            value, sd = compute(lender, weather[..., columns], regressors, points)
            results[name] = value, sd
    return assemble_places(frame, places, results, history)


def _note_heights(name: str, points: Floats) -> None:
    if count := int(np.sum(np.isnan(points[:, HEIGHT]) & ~np.isnan(points[:, 0]))):
        notify(
            f"The fit of {name!r} uses heights, and there is none for {counted(count, 'place')}. "
            "Those of the nearest sites stand in, with a wider sd. Give an `elevation` in metres."
        )


def _at_once(
    lender: PlacePredictor, weather: Floats, regressors: Regressors, points: Floats
) -> Floats:
    """The value and the sd, (2, N, T)."""
    rows = spans(weather.shape[1], _BLOCK_STEPS)
    out = np.empty((2, weather.shape[1], len(points)), lender.dtype)
    for part in spans(len(points), _BLOCK_CELLS // (rows[0].stop + 1)):
        kriging = lender.weights_at(points[part])
        for steps in rows:
            out[:, steps, part] = lender.series(weather[:, steps], regressors[steps], kriging)
    return out


def _lazily(
    lender: PlacePredictor, weather: da.Array, regressors: Regressors, points: Floats
) -> da.Array:
    """The same, with a task for each window and each batch of places."""
    shared, columns = dask.delayed(lender, traverse=False), []
    blocks = weather.to_delayed(optimize_graph=False).ravel()
    rows = [slice(*ends) for ends in pairwise(accumulate(weather.chunks[1], initial=0))]
    for part in spans(len(points), _BLOCK_CELLS // max(weather.chunks[1])):
        kriging, column = shared.weights_at(points[part]), []
        for steps, block in zip(rows, blocks, strict=True):
            series = shared.series(block, dask.delayed(regressors[steps], traverse=False), kriging)
            shape = 2, steps.stop - steps.start, part.stop - part.start
            column.append(da.from_delayed(series, shape, lender.dtype))
        columns.append(da.concatenate(column, axis=1))
    return da.concatenate(columns, axis=2)
