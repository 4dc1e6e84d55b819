"""Directions are filled on the circle."""

import numpy as np
import pytest
import xarray as xr
from weather import FAST, persistent, stations, with_outages

import xtvd


def turned(angles, turn=360):
    return (angles + turn / 2) % turn - turn / 2


@pytest.fixture(scope="module")
def wind():
    east, north = 2 * persistent(0, 720, own=0.25), 3 + 2 * persistent(1, 720, own=0.25)
    angles = np.degrees(np.arctan2(east, north)) % 360
    truth = stations("h", vane_dir=(angles, "degrees"), ws=(np.hypot(east, north), "m/s"))
    ds = with_outages(truth, together=True)
    return truth, ds, ds.tvd.fit(**FAST)


def test_the_fill_and_its_angular_sd(wind):
    truth, ds, model = wind
    assert model.variables == ("vane_dir", "ws")
    assert "vane_dir taken for wind direction, weighed by ws" in repr(model)
    out, gap = model.reconstruct(ds, quantiles=[0.05, 0.95]), ds.vane_dir.isnull().values
    errors = turned(out.vane_dir - truth.vane_dir).values[gap]
    assert np.abs(errors).mean() < 12
    assert 0.84 < np.mean(np.abs(errors) < 1.645 * out.vane_dir_sd.values[gap]) < 0.96
    assert 0 <= out.vane_dir_quantile.min() <= out.vane_dir_quantile.max() <= 360
    xr.testing.assert_equal(out.vane_dir.where(~gap), ds.vane_dir)
    members = model.sample(ds, 60).vane_dir
    spread = np.sqrt((turned(members - out.vane_dir) ** 2).mean("member")).values[gap]
    assert np.median(spread / out.vane_dir_sd.values[gap]) == pytest.approx(1, abs=0.1)


def test_a_daily_mean_is_the_circular_one(wind):
    truth, ds, model = wind
    daily = model.aggregate(ds, "D", n=40)
    east, north = (
        wave(np.radians(truth.vane_dir)).resample(time="D").mean() for wave in (np.sin, np.cos)
    )
    errors, sd = turned(daily.vane_dir - np.degrees(np.arctan2(east, north))), daily.vane_dir_sd
    assert abs(errors.where(sd == 0)).max() < 1e-6
    assert 0.75 < (abs(errors) < 1.645 * sd).where(sd > 0).mean() < 0.98
    with pytest.raises(xtvd.InputError, match="is a direction"):
        model.aggregate(ds, "D", how="max")


def test_a_saved_model_chunks_new_places_and_a_validation(wind, tmp_path):
    truth, ds, model = wind
    model.save(tmp_path / "model.nc")
    lazy = xtvd.load(tmp_path / "model.nc").reconstruct(ds.chunk(time=200))
    xr.testing.assert_allclose(lazy.compute(), model.reconstruct(ds), atol=1e-3)
    place = xr.Dataset(coords={"lon": -99.8, "lat": 40.2})
    assert abs(turned(model.predict(ds, place).vane_dir - truth.vane_dir[:, 2])).mean() < 15
    assert "states" in model.posterior("vane_dir")
    assert ds.tvd.cross_validate(variables="vane_dir", **FAST).mae.max() < 60


def test_radians_about_south_and_a_code():
    truth = stations(
        "h", bearing=(turned(np.pi + persistent(2, 400, own=0.2) / 2, 2 * np.pi), "rad")
    )
    ds = with_outages(truth)
    ds.bearing[0, 0] = 17.0
    with pytest.warns(xtvd.XtvdWarning, match="off the circle"):
        out = ds.tvd.reconstruct(**FAST)
    assert (out.bearing[0, 0], out.bearing_flag[0, 0]) == (17, 4)
    assert abs(out.bearing[1:]).max() <= np.pi
    assert abs(turned(out.bearing - truth.bearing, 2 * np.pi)[1:]).max() < 0.6
