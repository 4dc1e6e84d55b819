"""Cloudy fields whose truth is known."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter

import xtvd

SIZE = 24


def smooth(rng, n_steps, *widths):
    field = gaussian_filter(rng.normal(size=(n_steps, SIZE, SIZE)), widths)
    return field / field.std()


def cloudy(truth, rng):
    """On a curvilinear grid, with an image that is all cloud."""
    clear = smooth(rng, len(truth), 0, 2, 2) < 0.3
    clear[4] = False
    y, x = np.indices((SIZE, SIZE)) / 10
    coords = {
        "time": pd.date_range("2020-05-01", periods=len(truth)),
        "lon": (("y", "x"), x + 0.3 * y),
        "lat": (("y", "x"), 40 + y - 0.2 * x**2),
    }
    return xr.Dataset({"sst": (("time", "y", "x"), np.where(clear, truth, np.nan))}, coords)


@pytest.fixture(scope="module")
def sea():
    """Ten steps of eddies, with land, a lake outside the mask and a bay that is never seen."""
    rng = np.random.default_rng(0)
    truth = 18 + smooth(rng, 1, 0, 3, 3) + smooth(rng, 10, 1.5, 2, 2) / 2
    truth += 0.05 * rng.normal(size=truth.shape)
    ds, wanted = cloudy(truth, rng), np.ones((SIZE, SIZE), bool)
    wanted[:, :4] = False
    ds.sst[:, 3:, :4] = ds.sst[:, 10:13, 10:13] = np.nan
    ds = ds.assign(sea=(("y", "x"), wanted))
    model = ds.tvd.fit(mask="sea")
    return truth, ds, model, model.reconstruct(ds)


def test_ten_cloudy_steps_beat_interpolation_with_honest_error_bars(sea):
    truth, ds, _, filled = sea
    seen, gap = ds.sst.notnull().values, (ds.sst.isnull() & ds.sea).values
    nearest = griddata(np.argwhere(seen), truth[seen], np.argwhere(gap), method="nearest")
    error = (filled.sst.values - truth)[gap]
    assert np.sqrt(np.mean(error**2)) < 0.7 * np.sqrt(np.mean((nearest - truth[gap]) ** 2))
    assert 0.82 < np.mean(np.abs(error) < 1.645 * filled.sst_sd.values[gap]) < 0.97


def test_the_mask_decides_which_cells_are_filled(sea):
    truth, ds, model, filled = sea
    xr.testing.assert_equal(filled.sst[:, :, :4], ds.sst[:, :, :4])
    bay = np.s_[:, 10:13, 10:13]
    assert (filled.sst_flag[bay] == 1).all()
    assert np.abs(filled.sst[bay] - truth[bay]).mean() < 0.25
    assert (model.sample(ds, 3).sst.std("member")[bay] > 0).all()


def test_a_saved_model_fills_chunks_the_same(sea, tmp_path):
    _, ds, model, filled = sea
    model.save(tmp_path / "model.nc")
    lazy = xtvd.load(tmp_path / "model.nc").reconstruct(ds.chunk(time=3, x=10))
    assert dask.is_dask_collection(lazy.sst.data)
    xr.testing.assert_allclose(lazy.compute(), filled, atol=1e-4)


@pytest.mark.parametrize("regions", [1, 2])
def test_standing_patterns_are_left_to_the_model_and_land_stays_missing(regions):
    """Patterns as fine as the cells defeat kriging, but two states hold them exactly."""
    rng = np.random.default_rng(0)
    truth = np.tensordot(rng.normal(size=(60, 2)), rng.normal(size=(2, SIZE, SIZE)), 1)
    truth += 0.1 * rng.normal(size=truth.shape)
    ds = cloudy(truth, rng)
    ds.sst[:, :2] = np.nan
    model = ds.tvd.fit(n_states=4, tol=1e-3, regions=regions)
    filled = model.reconstruct(ds)
    assert (filled.sst_flag[:, :2] == 3).all()
    error = np.delete((filled.sst - truth).where(ds.sst.isnull())[:, 2:].values, 4, axis=0)
    assert np.sqrt(np.nanmean(error**2)) < 0.13
    assert model.reconstruct(ds, fill_empty=True).sst.notnull().all()


def test_members_are_as_smooth_as_the_sea_and_know_the_mean_under_a_cloud(sea):
    truth, ds, model, filled = sea
    members = model.sample(ds, 60).sst.values[..., 4:]
    truth, gap = truth[..., 4:], ds.sst.isnull().values[..., 4:]
    pairs = gap[..., 1:] & gap[..., :-1]
    assert np.diff(members)[:, pairs].std() == pytest.approx(np.diff(truth)[pairs].std(), rel=0.2)
    sd = filled.sst_sd.values[..., 4:]
    assert np.mean(members.var(0, ddof=1)[gap] / sd[gap] ** 2) == pytest.approx(1, abs=0.15)
    # The mean of the gaps in each of 60 blocks, wherever they are ten or more.
    shape, axes = (10, 3, 8, 2, 10), (-3, -1)
    errors = ((members - truth) * gap).reshape(60, *shape).sum(axes)
    errors = errors[:, gap.reshape(shape).sum(axes) >= 10]
    assert 0.7 < np.sqrt(np.mean(errors.mean(0) ** 2 / errors.var(0))) < 1.4
