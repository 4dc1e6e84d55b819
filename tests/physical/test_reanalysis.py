"""A reanalysis as a covariate: beside one series, with gaps, and on a grid of its own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from weather import FAST, persistent, rms, stations, with_outages

import xtvd


@pytest.fixture(scope="module")
def lone():
    hours, rng = np.arange(1440), np.random.default_rng(0)
    air = 12 + 4 * persistent(0, 1440, 1, memory=0.97)[:, 0]
    guide = air + 1.5 * np.sin(2 * np.pi * hours / 24) - 2 + rng.normal(0, 0.4, 1440)
    truth = xr.Dataset(
        {"tas": ("time", air)}, {"time": pd.date_range("2020", periods=1440, freq="h")}
    )
    return truth, with_outages(truth, 60, 0.2, seed=1).assign(era=("time", guide))


def test_its_bias_follows_the_hour(lone):
    truth, ds = lone
    out = ds.tvd.reconstruct(covariates="era", **FAST)
    assert rms((out.tas - truth.tas).where(ds.tas.isnull())) < 0.44


def test_the_sd_widens_where_it_has_gaps_too(lone):
    truth, ds = lone
    both = ds.tas.isnull() & (ds.time > ds.time[720])
    with pytest.warns(xtvd.XtvdWarning, match="'era' lacks"):
        out = (
            ds.assign(era=ds.era.where(~both))
            .chunk(time=500)
            .tvd.reconstruct(covariates="era", **FAST)
            .compute()
        )
    errors = out.tas - truth.tas
    assert rms(errors.where(ds.tas.isnull() & ~both)) < 0.5
    assert rms(errors.where(both)) > 1.5
    assert 0.6 < rms((errors / out.tas_sd).where(both)) < 1.5
    assert out.era.isnull().sum() == both.sum()


def plane(lon, lat, time):
    days = (time - np.datetime64("2010-01-01")) / np.timedelta64(1, "D")
    return (days + 2 * lat + 3 * ((lon + 180) % 360 - 180)).rename("t2m").assign_attrs(units="K")


def grid_of(freq, periods):
    axes = {"lon": np.arange(258.0, 263), "lat": np.arange(42.0, 38, -1)}
    return xr.Dataset(coords=axes | {"time": pd.date_range("2010", periods=periods, freq=freq)})


@pytest.mark.parametrize(
    ("own", "given", "later"), [("h", "6h", 0), ("D", "6h", 0.375), ("D", "D", 0)]
)
def test_a_grid_is_interpolated_in_space_and_time(own, given, later):
    ds, grid = stations(own, tas=(persistent(1, 30), "K")), grid_of(given, 200)
    found = ds.tvd.interpolate_grid(plane(grid.lon, grid.lat, grid.time))
    np.testing.assert_allclose(found, plane(ds.lon, ds.lat, ds.time) + later, atol=1e-3)
    with pytest.raises(xtvd.InputError, match="does not reach 's0'"):
        ds.assign_coords(lon=ds.lon + 20).tvd.interpolate_grid(plane(grid.lon, grid.lat, grid.time))


def test_a_grid_carries_a_blackout_and_stays_with_the_model(tmp_path):
    truth, axes = stations(tas=(5 * persistent(2, 400, own=0.05), "degC")), grid_of("D", 400)
    grid = (truth.tas.mean("station") + 273 + 0 * axes.lon + 0 * axes.lat).assign_attrs(units="K")
    ds = truth.isel(time=slice(300)).copy(deep=True)
    ds.tas[100:140] = np.nan
    ds.tvd.fit(covariates=grid.rename("tas"), **FAST).save(tmp_path / "model.nc")
    model = xtvd.load(tmp_path / "model.nc")
    assert rms((model.reconstruct(ds).tas - truth.tas)[100:140]) < 0.4
    xr.testing.assert_allclose(ds.tvd.reconstruct().tas, model.reconstruct(ds).tas)
    later = with_outages(truth.isel(time=slice(300, None)))
    with pytest.raises(xtvd.InputError, match="interpolate_grid"):
        model.reconstruct(later)
    later = later.assign_coords(tas_covariate=later.tvd.interpolate_grid(grid))
    assert rms(model.reconstruct(later).tas - truth.tas) < 0.2
