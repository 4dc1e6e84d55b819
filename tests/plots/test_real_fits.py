"""The pictures and the page, drawn from what the pipeline really returns."""

import numpy as np
import pytest
import xarray as xr

import xtvd
from xtvd._report.page import render

pytestmark = pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")
QUICK = {"n_states": 4, "max_iter": 5, "restarts": 1, "neighbours": 0}


@pytest.fixture(scope="module")
def colorado():
    ds = xtvd.open_sample("colorado").drop_vars("tasmin")
    return ds.sel(time=slice("1975", "1994")).isel(station=slice(30))


@pytest.fixture(scope="module")
def joint(colorado):
    return colorado.tvd.fit(**QUICK, dynamics="constant", joint=True)


def test_the_band_of_rain_stops_at_zero_and_that_of_temperature_does_not(colorado, joint, drawn):
    filled = joint.reconstruct(colorado)
    for name, floor in (("pr", 0), ("tasmax", -np.inf)):
        lows = (filled[name] - 1.645 * filled[f"{name}_sd"]).where(filled[f"{name}_flag"] == 1)
        lowest = lows.min("time")
        assert lowest.min() < 0
        band = drawn(filled.tvd.plot.series(lowest.idxmin().item(), name), "90% interval")
        bottom = min(path.vertices[:, 1].min() for path in band.get_paths())
        assert bottom <= max(floor, lowest.min() + 0.01)
        assert bottom >= floor


def test_constant_dynamics_say_so(joint):
    assert "constant" in joint.plot.weights("pr").get_title("left")


@pytest.mark.parametrize("dynamics", ["varying", "switching"])
def test_a_simulated_fit_is_drawn_on_its_plane(dynamics, drawn):
    ds = xtvd.simulate.advection_diffusion(n_steps=150, n_stations=12, n_gaps=2, size=12)
    model = ds.tvd.fit(**QUICK, dynamics=dynamics, n_matrices=2)
    points = drawn(model.plot.loadings(states=0), "stations")
    np.testing.assert_array_equal(
        points.get_offsets(), np.column_stack([ds.x_position, ds.y_position])
    )
    np.testing.assert_allclose(points.get_array(), model.posterior().loadings.sel(state=0))
    np.testing.assert_array_equal(model.plot.bound().lines[0].get_ydata(), model.history().bound)
    title = np.ravel(model.plot.weights())[0].get_title("left")
    assert ("regimes" in title) == (dynamics == "switching")
    assert len(model.plot.relevance()[0].patches) == 4


def test_each_region_has_its_own_pictures(colorado, drawn):
    model = colorado.tvd.fit(**QUICK, variables="tasmax", dynamics="constant", regions=2)
    loadings = model.posterior().loadings.sel(state=0).isel(region=1)
    points = drawn(model.plot.loadings(states=0, region=1), "stations")
    np.testing.assert_allclose(points.get_array(), loadings.dropna("station"))
    for picture in (model.plot.weights, model.plot.relevance, model.plot.bound):
        picture(region=1)


def test_the_page_gives_a_stored_validation(colorado, joint, tmp_path, drawn):
    scores = colorado.tvd.cross_validate(**QUICK, variables="tasmax", dynamics="constant")
    scores.to_netcdf(tmp_path / "scores.nc")
    stored = xr.load_dataset(tmp_path / "scores.nc")
    own = scores.isel(variable=0).sel(filler="xtvd")
    line = drawn(stored.tvd.plot.errors(), "xtvd")
    np.testing.assert_array_equal(line.get_ydata(), own.rmse_by_length.dropna("gap_length"))
    page = render(joint.reconstruct(colorado).drop_vars(["pr", "pr_sd", "pr_flag"]), stored)
    assert f"<td>{float(own.coverage.sel(kind='outage')):.1%}</td>" in page
    assert own["fit"].item() in page
    assert (
        f"<td>{float(own.coverage_annual):.1%}</td>" in page.partition("Errors of annual means")[2]
    )
