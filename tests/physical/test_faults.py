"""Stuck sensors, impossible values, blank seasons and the night."""

import warnings

import numpy as np
import pytest
import xarray as xr
from weather import FAST, persistent, rms, showers, stations, with_outages

import xtvd


@pytest.fixture(scope="module")
def spoilt():
    truth = stations("h", temp=((285 + 3 * persistent(0, 600, memory=0.95, own=0.2)).round(1), "K"))
    truth.temp[99] += 0.05  # so that the repeats start there
    ds = with_outages(truth, share=0.05)
    ds.temp[99, :3], ds.temp[300, 4] = truth.temp[99, :3], 12.0
    ds.temp[100:160, :3] = truth.temp.values[99, :3]  # together, so that they vouch for each other
    return truth, ds


def test_a_plain_fit_names_them(spoilt):
    with pytest.warns(xtvd.XtvdWarning) as caught:
        out = spoilt[1].copy().tvd.reconstruct(**FAST)
    said = " ".join(str(one.message) for one in caught)
    assert "repeats one value for long at 3 stations" in said
    assert "such as 12 at station 's4'" in said
    assert out.temp_flag.max() == 1


def test_a_robust_fit_is_as_if_they_were_gaps(spoilt):
    truth, ds = spoilt
    bad = (ds.temp == 12) | (ds.temp * 0).copy(
        data=np.pad(np.ones((60, 3)), ((100, 440), (0, 2)))
    ).astype(bool)
    model, clean = (
        ds.tvd.fit(robust=True, **FAST),
        ds.where(~bad).tvd.reconstruct(robust=True, **FAST),
    )
    kept, replaced = (
        model.reconstruct(ds),
        model.reconstruct(ds.chunk(time=130), replace_outliers=True),
    )
    assert (kept.temp_flag.values[bad] == 4).all()
    assert (replaced.temp_flag.values[bad] == 2).all()
    xr.testing.assert_equal(kept.temp.where(ds.temp.notnull()), ds.temp)
    xr.testing.assert_allclose(replaced.temp.where(bad), clean.temp.where(bad), atol=1e-3)
    assert rms((replaced.temp - truth.temp).where(bad)) < 1


def test_a_short_freeze_of_the_whole_network(spoilt):
    ds = spoilt[0].copy(deep=True)
    ds.temp[400:407] = ds.temp.values[399]
    assert (ds.tvd.reconstruct(robust=True, **FAST).temp_flag[400:407] == 4).all()


def test_dry_spells_calms_and_fog_are_not_stuck():
    rain, wind, damp = (
        showers(1, 500),
        np.exp(persistent(2, 500)).round(1),
        (80 + 6 * persistent(3, 500)).round(),
    )
    rain[100:200], wind[100:200], damp[100:200] = 0, 0, 99
    ds = with_outages(stations("h", pr=(rain, "mm"), ff=(wind, "m/s"), rh=(damp.clip(0, 100), "%")))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*stuck")
        ds.tvd.fit(**FAST | {"max_iter": 2, "tol": 1})


@pytest.mark.parametrize(("name", "units", "flag"), [("snow_depth", "cm", 3), ("ozone", "ppb", 1)])
def test_a_season_that_is_never_reported(name, units, flag):
    ds = stations(**{name: (np.maximum(30 + 20 * persistent(4, 1096), 0).round(), units)})
    ds[name] = ds[name].where(~ds.time.dt.month.isin([6, 7, 8, 9]) | (ds.station != "s2"))
    ds[name][10:14, 2] = np.nan
    with pytest.warns(
        xtvd.XtvdWarning, match=r"1 station \('s2'\), mostly in Jun, Jul, Aug, Sep\."
    ):
        flags = ds.tvd.reconstruct(**FAST)[f"{name}_flag"][:, 2]
    assert (flags.sel(time="2011-08") == flag).all()
    assert (flags[10:14] == 1).all()


@pytest.mark.parametrize(("noon", "units", "unit"), [(18.7, "W m-2", 1), (12.5, "MJ m-2", 0.0036)])
def test_radiation_follows_the_sun_on_any_clock(noon, units, unit):
    """Around an equinox at 40 N, where the day lasts twelve hours."""
    hours = np.arange(24 * 20)[:, None]
    height = 0.77 * np.cos(2 * np.pi * (hours - noon) / 24) * np.ones(5)
    light = unit * 1000 * height.clip(0) * (0.6 + 0.2 * persistent(5, 480)).clip(0.1, 1)
    light[3, 0] = -3 * unit
    truth = stations("h", "2010-03-11", solar_radiation=(light, units))
    ds = with_outages(truth, 30, 0.2)
    model, gap = ds.tvd.fit(**FAST), ds.solar_radiation.isnull().values
    out, members = (
        model.reconstruct(ds).solar_radiation.values,
        model.sample(ds, 5).solar_radiation.values,
    )
    assert not out[gap & (height < -0.3)].any()
    assert not members[:, gap & (height < -0.3)].any()
    assert members[:, gap].min() == 0
    assert out[gap].mean() == pytest.approx(light[gap].mean(), rel=0.1)


@pytest.mark.parametrize(("n_stations", "error"), [(4, -55), (20, -55), (20, 20)])
def test_a_small_network_does_not_take_one_gross_error_for_a_pattern(n_stations, error):
    ds = xtvd.open_sample("colorado")[["tasmax"]].sel(time=slice("1990", "1997"))
    ds = ds.dropna("station", thresh=94).isel(station=slice(n_stations))
    ds["tasmax"][42, 3] += error
    flags = ds.tvd.reconstruct(robust=True, dynamics="constant", tol=1e-3).tasmax_flag
    assert np.argwhere(flags.values == 4).tolist() == [[42, 3]]
