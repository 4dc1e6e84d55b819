"""Series at places that the record does not hold."""

from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import spans
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.spatial.covariance import HEIGHT
from xtvd._errors import InputError, notify
from xtvd._labels import Fill, Sites, assemble_places, find_positions
from xtvd._labels.wording import counted, listing
from xtvd._pipeline.applying import AppliedModel
from xtvd._pipeline.positions import places_of
from xtvd._pipeline.predict import PlacePredictor, sites_weather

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


def predict_places(applied: AppliedModel, places: Sites, history: str) -> xr.Dataset:
    """The record's variables at these places."""
    frame, sites, results = applied.record.frame, applied.sites, {}
    for fit in applied.fits:
        group = fit.group
        predictors = {n: PlacePredictor.of(fit, n, frame.dataset[n].dtype) for n in group.names}
        weather, regressors = sites_weather(fit, frame, sites), group.regressors(frame)
        compute = _lazily if is_lazy(weather) else _at_once
        for name, predictor in predictors.items():
            points = places_of(places, predictor.climatology.datum)
            _note_heights(name, points)
            value, sd = compute(predictor, weather[..., group.columns_of(name)], regressors, points)
            results[name] = Fill(value, sd, np.ones_like(value, np.int8))
    series = {n: (f.value, f.sd) for n, f in applied.record.at_places(results, places).items()}
    return assemble_places(applied.record.given, places, series, history)


def _note_heights(name: str, points: Floats) -> None:
    if count := int(np.sum(np.isnan(points[:, HEIGHT]) & ~np.isnan(points[:, 0]))):
        notify(
            f"The fit of {name!r} uses heights, and there is none for {counted(count, 'place')}. "
            "Those of the nearest sites stand in, with a wider sd. Give an `elevation` in metres."
        )


def _at_once(
    predictor: PlacePredictor, weather: Floats, regressors: Regressors, points: Floats
) -> Floats:
    """The value and the sd, (2, N, T)."""
    rows = spans(weather.shape[1], _BLOCK_STEPS)
    out = np.empty((2, weather.shape[1], len(points)), predictor.dtype)
    for part in spans(len(points), _BLOCK_CELLS // (rows[0].stop + 1)):
        kriging = predictor.weights_at(points[part])
        for steps in rows:
            out[:, steps, part] = predictor.series(weather[:, steps], regressors[steps], kriging)
    return out


def _lazily(
    predictor: PlacePredictor, weather: da.Array, regressors: Regressors, points: Floats
) -> da.Array:
    """The same, with a task for each window and each batch of places."""
    shared, columns = dask.delayed(predictor, traverse=False), []
    blocks = weather.to_delayed(optimize_graph=False).ravel()
    rows = [slice(*ends) for ends in pairwise(accumulate(weather.chunks[1], initial=0))]
    for part in spans(len(points), _BLOCK_CELLS // max(weather.chunks[1])):
        kriging, column = shared.weights_at(points[part]), []
        for steps, block in zip(rows, blocks, strict=True):
            series = shared.series(block, dask.delayed(regressors[steps], traverse=False), kriging)
            shape = 2, steps.stop - steps.start, part.stop - part.start
            column.append(da.from_delayed(series, shape, predictor.dtype))
        columns.append(da.concatenate(column, axis=1))
    return da.concatenate(columns, axis=2)
