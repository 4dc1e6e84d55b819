"""New sites, empty stations and short records, on a network whose truth is known."""

from dataclasses import replace

import dask
import numpy as np
import pytest
import xarray as xr
from small_problems import QUICK, network, with_gaps

import xtvd

pytestmark = pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")

OPTIONS = QUICK | {"n_states": 5, "neighbours": 8}
EMPTY, SHORT, LONG = slice(0, 10), slice(10, 16), slice(16, None)


@pytest.fixture(scope="module")
def truth():
    """Across the date line, with a lapse rate, and a season that grows to the east."""
    ds = network(n_steps=730, n_stations=80, reach=20.0)
    height = xr.DataArray(np.random.default_rng(1).uniform(0, 1500, 80), dims="station")
    season = np.cos(2 * np.pi * ds.time.dt.dayofyear / 365.25)
    ds["tas"] = (ds.tas - 0.006 * height - season * ds.lon).assign_attrs(ds.tas.attrs)
    return ds.assign_coords(lon=(ds.lon + 357) % 360 - 180, elevation=height)


@pytest.fixture(scope="module")
def gappy(truth):
    ds = with_gaps(truth)
    ds.tas[:, EMPTY] = ds.tas[:165, SHORT] = ds.tas[225:, SHORT] = np.nan
    return ds


@pytest.fixture(scope="module")
def model(gappy):
    return gappy.tvd.fit(**OPTIONS)


@pytest.fixture(scope="module")
def places(truth):
    return truth.coords.to_dataset().isel(station=slice(16))


@pytest.fixture(scope="module")
def predicted(model, gappy, places):
    return model.predict(gappy, at=places)


def rms(error):
    return float(np.sqrt((error**2).mean(skipna=False)))


def test_new_sites_beat_their_nearest_station_and_have_honest_error_bars(truth, predicted):
    error, others = predicted.tas - truth.tas, truth.isel(station=LONG)
    east = (truth.lon.values[:16, None] - others.lon.values + 180) % 360 - 180
    nearest = np.hypot(0.7 * east, truth.lat.values[:16, None] - others.lat.values).argmin(1)
    level = (truth.tas + 0.006 * truth.elevation).values
    assert rms(error) < 0.85 * np.sqrt(np.mean((level[:, LONG][:, nearest] - level[:, :16]) ** 2))
    assert 0.85 < (abs(error) < 1.645 * predicted.tas_sd).mean() < 0.95
    assert predicted.tas.units == predicted.tas_sd.units == "degC"


def test_a_grid_of_places_follows_height_and_is_less_sure_further_away(model, gappy):
    axes = {"lat": [48.0, 53.0, 60.0, 80.0], "lon": [180.0, -180.0]}
    at = xr.Dataset({"elevation": (("lat", "lon"), [[0.0, 1000.0]] * 4)}, axes)
    out = model.predict(gappy, at=at)
    assert out.tas.dims == ("time", "lat", "lon")
    assert (out.tas_sd.mean("time").diff("lat") > 0).all()
    assert out.tas[:, 0].diff("lon").mean() == pytest.approx(-6, abs=0.5)


def test_places_without_a_height_or_a_position_say_so(model, gappy, places, predicted):
    at = places.assign_coords(lat=places.lat.where(places.station != "s03")).drop_vars("elevation")
    with pytest.warns(xtvd.XtvdWarning) as caught:
        out = model.predict(gappy, at=at)
    assert all(any(word in str(w.message) for w in caught) for word in ("elevation", "s03"))
    assert list(out.station[out.tas.isnull().any("time")]) == ["s03"]
    assert out.tas_sd.mean() > 2 * predicted.tas_sd.mean()


def test_empty_stations_are_filled_only_when_asked(model, gappy, predicted):
    assert (model.reconstruct(gappy).tas_flag[:, EMPTY] == 3).all()
    filled = model.reconstruct(gappy, fill_empty=True)
    assert (filled.tas_flag[:, EMPTY] == 1).all()
    for name in ("tas", "tas_sd"):
        np.testing.assert_allclose(filled[name][:, EMPTY], predicted[name][:, EMPTY], atol=1e-3)


def test_short_records_borrow_and_long_ones_are_untouched(truth, gappy, model, predicted):
    filled = model.reconstruct(gappy)
    alone = xtvd.Model(without_later_stages(model)).reconstruct(gappy)
    winter = {"time": truth.time.dt.month.isin([12, 1, 2]), "station": SHORT}
    borrowed, own, new = (rms((x.tas - truth.tas)[winter]) for x in (filled, alone, predicted))
    assert borrowed < min(0.7 * own, 1.02 * new)
    np.testing.assert_allclose(filled.tas[:, LONG], alone.tas[:, LONG], atol=1e-5)


def without_later_stages(model):
    return replace(model._contents, fits=tuple(replace(fit, stages=((),)) for fit in model._fits))


def test_a_saved_model_predicts_the_same_and_lazily(model, gappy, places, predicted, tmp_path):
    model.save(tmp_path / "model.nc")
    lazy = xtvd.load(tmp_path / "model.nc").predict(gappy.chunk(time=200, station=30), at=places)
    assert dask.is_dask_collection(lazy.tas.data)
    lazy.to_netcdf(tmp_path / "places.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "places.nc"), predicted, atol=1e-4)


def test_a_part_of_the_record_serves(model, gappy, places, truth):
    part = gappy.isel(time=slice(400, 500), station=slice(70, 20, -1))
    out = model.predict(part, at=places.isel(station=0))
    assert out.tas.dims == ("time",)
    assert rms(out.tas - truth.tas[:, 0]) < 1.2


def test_joint_fits_by_regions_keep_an_amount_above_zero(truth, gappy, places):
    rain = np.maximum(truth.tas - truth.tas.mean("time") - 3, 0)
    rain.attrs = {"units": "mm"}
    ds = gappy.assign(pr=rain.where(gappy.tas.notnull()))
    out = ds.tvd.fit(joint=True, regions=2, **OPTIONS).predict(ds, at=places)
    assert (out.pr >= 0).all()
    assert rms(out.pr - rain) < 0.3 * rain.std()
    assert rms(out.tas - truth.tas) < 1


def test_what_is_needed_is_said(model, gappy, places):
    with pytest.raises(xtvd.InputError, match="`lon` and `lat`"):
        model.predict(gappy, at=places.drop_vars("lon"))
    with pytest.raises(xtvd.InputError, match="must be a Dataset"):
        model.predict(gappy, at=[(2.0, 48.0)])
    nowhere = gappy.drop_vars(["lon", "lat"]).isel(time=slice(100), station=slice(5, 25))
    lost = nowhere.tvd.fit(**OPTIONS)
    assert lost.reconstruct(nowhere).tas[:, -5:].notnull().all()
    with pytest.raises(xtvd.InputError, match="`predict` needs a longitude"):
        lost.predict(nowhere, at=places)
    with pytest.raises(xtvd.InputError, match="`fill_empty` needs a longitude"):
        lost.reconstruct(nowhere, fill_empty=True)
