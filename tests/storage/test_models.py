"""Saved models."""

import netCDF4
import pytest
import xarray as xr
from small_problems import QUICK, network, with_gaps

import xtvd
from xtvd._storage.model_file import FORMAT_VERSION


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


def test_files_that_are_not_models(tmp_path):
    path, gappy = tmp_path / "model.nc", with_gaps(network(60, 4))
    model = gappy.tvd.fit(**QUICK)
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
