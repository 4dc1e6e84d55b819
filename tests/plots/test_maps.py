import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.collections import QuadMesh

import xtvd
from xtvd._plots import DatasetPlots, basemap
from xtvd._plots.outlines import outlines


def mesh(ax):
    return next(artist for artist in ax.collections if isinstance(artist, QuadMesh))


def to_lonlat(ax, points):
    return basemap.LONLAT.transform_points(ax.projection, *np.asarray(points).T)[:, :2]


def test_filled_stations_are_told_from_observed_ones(filled, drawn):
    filled.tas[15, 0], filled.tas_flag[15, 0] = np.nan, 3
    ax = DatasetPlots(filled).map("2001-01-16")
    day = filled.isel(time=15)
    for label, stations in [("filled", [1, 3]), ("observed", [2, 4]), ("no value", [0])]:
        places = to_lonlat(ax, drawn(ax, label).get_offsets())
        np.testing.assert_allclose(places, np.c_[day.lon, day.lat][stations], atol=1e-5)
    np.testing.assert_array_equal(drawn(ax, "filled").get_array(), day.tas[[1, 3]])
    assert drawn(ax, "filled").get_clim() == drawn(ax, "observed").get_clim()
    assert ax.get_title("left") == "2001-01-16"
    assert ax.child_axes[0].get_ylabel() == "air temperature (°C)"


@pytest.mark.parametrize(
    ("show", "expected"), [("sd", [0.6, 0.8, 0.9]), ("coverage", [100, 83.33, 100, 98.33, 50])]
)
def test_sd_and_coverage_over_the_record(filled, drawn, show, expected):
    ax = DatasetPlots(filled.chunk(time=7)).map(show=show)
    np.testing.assert_allclose(drawn(ax, "stations").get_array(), expected, atol=0.01)


def test_a_selected_step_in_plain_axes(filled, drawn):
    _, ax = plt.subplots()
    assert DatasetPlots(filled.isel(time=0)).map(ax=ax, vmin=-5, vmax=5) is ax
    np.testing.assert_allclose(drawn(ax, "observed").get_offsets(), np.c_[filled.lon, filled.lat])
    assert drawn(ax, "observed").get_clim() == (-5, 5)


@pytest.mark.parametrize(
    ("lon", "lat", "most_km"),
    [
        ([178, 179, -179, -178, 180], [-18, -17, -16, -19, -18], 600),
        ([358, 359, 1, 2, 0], [50, 51, 52, 53, 54], 600),
        ([0, 90, 180, 270, 45], [-80, -80, -80, -80, -90], 2600),
        ([4, 4, 4, 4, np.nan], [50, 50, 50, 50, -999], 600),
        ([-120, 0, 120, 30, 170], [40, 50, -30, 0, 60], 40_000),
    ],
    ids=["date line", "0 to 360", "pole", "one place", "world"],
)
def test_the_view_holds_every_station_and_little_else(filled, drawn, lon, lat, most_km):
    ax = DatasetPlots(filled.assign_coords(lon=("station", lon), lat=("station", lat))).map(
        "2001-01-01"
    )
    points = drawn(ax, "observed").get_offsets()[np.isfinite(lon)]
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    assert ((limits[:, 0] < points) & (points < limits[:, 1])).all()
    assert np.ptp(limits, axis=1).max() < 1000 * most_km


@pytest.mark.parametrize("shape", [(1.3, 1.0), (1.0, 2.0)])
def test_no_label_falls_off_the_figure(filled, shape):
    lon, lat = np.multiply.outer(shape, np.arange(5))
    ax = DatasetPlots(filled.assign_coords(lon=("station", lon), lat=("station", lat))).map(
        show="coverage"
    )
    ax.figure.draw_without_rendering()
    used, (width, height) = ax.figure.get_tightbbox(), ax.figure.get_size_inches()
    assert min(used.x0, used.y0, width - used.x1, height - used.y1) > -0.01


def test_a_grid_is_a_field_with_its_filled_cells_stippled(grid, drawn):
    ax = DatasetPlots(grid.expand_dims(depth=[0.5], axis=1)).map("2017-05-15")
    np.testing.assert_array_equal(mesh(ax).get_array(), grid.tas[1])
    dots = to_lonlat(ax, drawn(ax, "filled").get_offsets())
    assert len(dots) == 24
    assert dots[:, 1].max() == pytest.approx(36)


def test_a_curvilinear_grid_crosses_the_date_line_in_one_piece(grid):
    lon, lat = np.meshgrid(grid.lon, grid.lat)
    curved = grid.drop_vars(["lon", "lat"]).rename(lat="y", lon="x")
    curved.coords["nav_lon"] = ("y", "x"), (lon + 0.3 * (lat - 36) + 2) % 360 - 180
    curved.coords["nav_lat"] = ("y", "x"), lat + 0.2 * lon
    corners = mesh(DatasetPlots(curved).map("2017-05-14")).get_coordinates()
    widths = np.diff(corners[..., 0], axis=1)
    assert 70e3 < widths.min() < widths.max() < 110e3


def test_a_grid_without_positions_is_drawn_on_its_own_axes(grid):
    ax = DatasetPlots(grid.drop_vars(["lon", "lat"]).rename(lat="row", lon="column")).map()
    np.testing.assert_allclose(mesh(ax).get_array(), grid.tas.mean("time"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("column", "row")


def test_the_callers_projection_is_kept(grid):
    ax = plt.figure().add_subplot(projection=ccrs.PlateCarree())
    DatasetPlots(grid).map("2017-05-14", ax=ax)
    np.testing.assert_allclose(mesh(ax).get_coordinates()[0, 0], [-6.5, 33.5])


@pytest.mark.parametrize(
    ("layer", "lon", "lat"),
    [("coasts", -5.71, 50.07), ("countries", 7.59, 47.59), ("states", -109.05, 37.0)],
    ids=["Land's End", "Basel", "Four Corners"],
)
def test_the_outlines_pass_through_known_places(layer, lon, lat):
    assert shapely.distance(outlines(layer), shapely.Point(lon, lat)).min() < 0.05
    assert shapely.distance(outlines(layer), shapely.Point(180, 67)).min() > 0.5  # inland


@pytest.mark.filterwarnings("error::xtvd.XtvdWarning")
def test_a_map_shows_land_and_sea_with_no_network(filled):
    ax = DatasetPlots(filled.assign_coords(lon=filled.lon - 2)).map("2001-01-01")
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1].astype(int)
    for (lon, lat), is_sea in {(2.2, 51.2): True, (3.3, 50.85): False}.items():
        x, y = ax.transData.transform(ax.projection.transform_point(lon, lat, basemap.LONLAT))
        red, _, blue, _ = image[round(y), round(x)]
        assert (blue > red) == is_sea


def test_stations_are_named_where_they_lie(filled):
    ax = DatasetPlots(filled).map("2001-01-01")
    named = {text.get_text(): text.xy for text in ax.texts}
    assert set(named) == {"Aalst", "Bree", "Geel", "D", "E"}  # two are called Gent
    np.testing.assert_allclose(to_lonlat(ax, [named["Bree"]]), [[5.6, 51.1]], atol=1e-3)


def test_a_large_network_names_its_unusual_stations_without_overlap():
    ds = xtvd.open_sample("colorado").sel(time="1990-07")
    ax = DatasetPlots(ds).map(variable="tasmax")
    ax.figure.canvas.draw()
    coldest = ds.station_name[ds.tasmax[0].argmin("station")].item()
    assert coldest in [text.get_text() for text in ax.texts]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 8


def test_a_reopened_file_draws_the_same(filled, drawn, tmp_path):
    filled.to_netcdf(tmp_path / "filled.nc")
    with xr.open_dataset(tmp_path / "filled.nc") as reopened:
        ax = DatasetPlots(reopened).map("2001-02-20")
    assert drawn(ax, "filled").get_array() == filled.tas.values[50, 4]


def test_bad_requests_name_the_cure(filled):
    for ds, show, message in [
        (filled.drop_vars("lon"), "value", "lon and lat"),
        (filled.expand_dims(height=[2, 10]), "value", "one 'height' at a time"),
        (filled[["tas"]], "sd", "reconstruct"),
        (filled, "error", "cross_validate"),
        (filled, "median", "'value', 'sd' or 'coverage'"),
    ]:
        with pytest.raises(xtvd.InputError, match=message):
            DatasetPlots(ds).map(show=show)


def test_the_mean_of_part_of_a_period_does_not_pass_for_the_whole(filled, drawn):
    filled.tas[:20, 0], filled.tas_flag[:20, 0] = np.nan, 3
    ax = DatasetPlots(filled).map()
    np.testing.assert_allclose(drawn(ax, "observed").get_array(), filled.tas.mean("time")[1:])
    assert len(drawn(ax, "too few values").get_offsets()) == 1
    assert "that exist" in DatasetPlots(filled.tas).map().get_title("left")
