"""Rain, bounds, bad readings, ensembles and helper variables, each against a known truth."""

import numpy as np
import pytest
import xarray as xr
from small_problems import QUICK, network, rmse, with_gaps

import xtvd


def weather(n_steps=1200, n_stations=15, **options):
    """Standardised anomalies."""
    tas = network(n_steps, n_stations, **options).tas.drop_attrs(deep=False)
    anomaly = tas + 8 * xr.DataArray(np.cos(2 * np.pi * np.arange(n_steps) / 365.25), dims="time")
    return (anomaly - anomaly.mean("time")) / anomaly.std("time")


def test_rain_keeps_its_sign_total_and_dry_days():
    truth = (8 * (weather() - 0.3).clip(0) ** 2).assign_attrs(units="mm").to_dataset(name="pr")
    gappy = with_gaps(truth)
    model, gap = gappy.tvd.fit(**QUICK), gappy.pr.isnull()
    filled, members = model.reconstruct(gappy, quantiles=[0.05, 0.95]), model.sample(gappy, 10).pr
    assert "sqrt transform; bounds 0 to inf" in repr(model)
    assert min(filled.pr.min(), filled.pr_quantile.min(), members.min()) == 0
    assert abs(filled.pr.where(gap).sum() / truth.pr.where(gap).sum() - 1) < 0.07
    assert abs((members == 0).where(gap).mean() - (truth.pr == 0).where(gap).mean()) < 0.03
    assert 0.92 < (truth.pr <= filled.pr_quantile.sel(quantile=0.95)).where(gap).mean() < 0.98


def test_humidity_stays_within_its_range():
    hurs = (90 + 15 * weather(400)).clip(0, 100).assign_attrs(standard_name="relative_humidity")
    gappy = with_gaps(hurs.rename("h"))
    assert gappy.tvd.reconstruct(**QUICK).h.max() == 100
    assert gappy.tvd.reconstruct(bounds=None, **QUICK).h.max() > 100


@pytest.mark.parametrize(
    ("name", "attrs", "shift", "chosen"),
    [
        ("x", {"units": "ug m-3"}, 9, True),
        ("x", {"standard_name": "wind_speed"}, 9, True),
        ("pr", {"long_name": "precipitation anomaly"}, 0, False),
        ("x", {"units": "K"}, 280, False),
        ("x", {}, 9, False),
    ],
)
def test_the_transform_follows_the_metadata(name, attrs, shift, chosen):
    array = (weather(60, 3) + shift).rename(name).assign_attrs(attrs)
    assert ("sqrt" in repr(array.tvd.fit(**QUICK))) == chosen


def test_gross_errors_are_flagged_and_a_heat_wave_is_not():
    truth = network(800, 25)
    truth.tas[500:503] += 14 * (truth.lon < 3)
    gappy, rng = with_gaps(truth), np.random.default_rng(0)
    hit = (rng.random(gappy.tas.shape) < 0.003) & gappy.tas.notnull()
    spoilt = gappy.assign(tas=gappy.tas + hit * rng.choice([-15, 20, 200], hit.shape))
    model, gap = spoilt.tvd.fit(robust=True, **QUICK), gappy.tas.isnull()
    kept, replaced = model.reconstruct(spoilt), model.reconstruct(spoilt, replace_outliers=True)
    assert (kept.tas_flag == 4).where(hit).mean() > 0.95
    assert (kept.tas_flag == 4).where(~hit).sum() <= 2
    xr.testing.assert_equal(kept.tas.where(~gap), spoilt.tas)
    np.testing.assert_array_equal(replaced.tas_flag == 2, kept.tas_flag == 4)
    assert rmse(replaced.tas, truth.tas, hit) < 2
    clean = gappy.tvd.reconstruct(**QUICK)
    assert rmse(kept.tas, truth.tas, gap) < 1.05 * rmse(clean.tas, truth.tas, gap)
    part = slice(100, 400)
    assert (model.reconstruct(spoilt.isel(time=part)).tas_flag == 4).where(hit[part]).mean() > 0.95


def test_members_give_an_outage_mean_its_error_bar():
    truth = network(1500, 20)
    slots = np.random.default_rng(0).random((50, 20)) < 0.15
    gappy = truth.where(~xr.DataArray(np.repeat(slots, 30, 0), dims=truth.tas.dims))
    model = gappy.tvd.fit(**QUICK)
    members, filled, gap = model.sample(gappy, 40).tas, model.reconstruct(gappy), gappy.tas.isnull()
    assert (members == gappy.tas).where(~gap).min() == 1
    assert (members.std("member", ddof=1) / filled.tas_sd).where(gap).mean() == pytest.approx(
        1, abs=0.05
    )
    means = members.coarsen(time=30).mean().values[:, slots]
    low, high = np.quantile(means, [0.05, 0.95], axis=0, method="weibull")
    true = truth.tas.coarsen(time=30).mean().values[slots]
    assert 0.8 < np.mean((low < true) & (true < high)) < 0.97


def test_members_of_a_blackout_move_together(truth, gappy, model):
    members = model.sample(gappy, 200).tas[:, 200]
    correlation = np.corrcoef(members.values.T)
    distance = np.hypot(*(c.values - c.values[:, None] for c in (truth.lon, truth.lat)))
    assert np.abs(correlation - np.exp(-distance / 3)).mean() < 0.15


def test_a_joint_fit_uses_the_other_variable():
    own = weather(600, 8, seed=1, reach=0.01).assign_coords(weather(600, 8).coords)
    truth = xr.Dataset({"low": weather(600, 8) + own, "high": weather(600, 8) + 1.2 * own + 9})
    gappy = truth.assign(low=with_gaps(truth.low))
    alone, joint = (gappy.tvd.reconstruct(joint=joint, **QUICK).low for joint in (False, True))
    gap = gappy.low.isnull()
    assert rmse(joint, truth.low, gap) < 0.4 * rmse(alone, truth.low, gap)


@pytest.mark.parametrize("by_station", [False, True])
def test_a_long_blackout_follows_a_covariate(by_station):
    anomaly = weather(800, 8)
    driver = 50 + 10 * weather(800, 8, seed=5, reach=0.01).assign_coords(anomaly.coords)
    driver = driver if by_station else driver.isel(station=0, drop=True)
    slopes = xr.DataArray(np.linspace(0.2, 0.5, 8), dims="station")
    truth = xr.Dataset({"y": anomaly + slopes * driver, "driver": driver})
    dark = (truth.time > truth.time[300]) & (truth.time < truth.time[360])
    gappy = truth.assign(y=truth.y.where(~dark))
    model = gappy.tvd.fit(covariates="driver", tol=1e-3)
    assert rmse(model.reconstruct(gappy).y, truth.y, dark) < 1.3  # the driver's part has sd 3.6
    found = model.posterior().coefficients.sel(regressor="driver")
    np.testing.assert_allclose(found, slopes, atol=0.03)
    with pytest.raises(xtvd.InputError, match="'driver' has an infinite value"):
        gappy.assign(driver=driver.where(~dark, np.inf)).tvd.fit(covariates="driver")
