"""Saved models."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from small_problems import network, with_gaps

import xtvd
from xtvd._model.storage import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize(
    "options",
    [
        {"dynamics": "varying"},
        {"dynamics": "switching", "neighbours": 0, "noise": "station"},
        {"dynamics": "constant", "robust": True, "transform": "log", "bounds": (-50, None)},
    ],
    ids=str,
)
def test_a_loaded_model_gives_identical_results(tmp_path, options):
    gappy = with_gaps(network(150, 5)).rename(tas="a/b c")
    model = gappy.tvd.fit(tol=1e-3, restarts=1, **options)
    model.save(tmp_path / "model.nc")
    loaded = xtvd.load(tmp_path / "model.nc")
    for ds in (gappy, gappy.isel(time=slice(30, None))):
        xr.testing.assert_equal(loaded.reconstruct(ds), model.reconstruct(ds))
    xr.testing.assert_equal(loaded.sample(gappy, 2), model.sample(gappy, 2))
    xr.testing.assert_identical(loaded.posterior(), model.posterior())
    xr.testing.assert_identical(loaded.history(), model.history())
    assert repr(loaded) == repr(model)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("kind", ["varying", "switching"])
def test_every_format_still_opens_and_fills_as_it_did(version, kind):
    model = xtvd.load(SAVED / f"format_{version}_{kind}.nc")
    then = xr.load_dataset(SAVED / f"format_{version}_{kind}_fill.nc")
    now = model.reconstruct(then)
    for name in model.variables:
        np.testing.assert_allclose(now[name], then[name], atol=1e-3)
        np.testing.assert_allclose(now[f"{name}_sd"], then[f"{name}_sd"], atol=1e-3)
        assert (now[f"{name}_flag"] == 1).any()


def test_files_that_are_not_models(tmp_path, model, gappy):
    path = tmp_path / "model.nc"
    with pytest.raises(xtvd.InputError, match="no model file"):
        xtvd.load(path)
    gappy.to_netcdf(path)
    with pytest.raises(xtvd.InputError, match="not an xtvd model"):
        xtvd.load(path)
    model.save(path)
    with netCDF4.Dataset(path, "a") as file:
        file.xtvd_format_version = FORMAT_VERSION + 1
    with pytest.raises(xtvd.InputError, match="Upgrade"):
        xtvd.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(xtvd.InputError, match="damaged"):
        xtvd.load(path)
