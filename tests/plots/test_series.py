import dask
import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xtvd
from xtvd._plots import DatasetPlots


def band_at(band, x):
    corners = np.concatenate([path.vertices for path in band.get_paths()])
    heights = corners[np.isclose(corners[:, 0], x, rtol=0), 1]
    return heights.min(), heights.max()


def test_observations_fill_and_band_are_the_data(filled, drawn):
    ax = DatasetPlots(filled).series("B")
    values = filled.tas.sel(station="B")
    observed = values.where(filled.tas_flag.sel(station="B") == 0)
    np.testing.assert_array_equal(drawn(ax, "observed").get_ydata(), observed)
    fill = drawn(ax, "filled").get_ydata()
    assert np.flatnonzero(np.isfinite(fill)).tolist() == list(range(9, 21))
    np.testing.assert_array_equal(fill[9:21], values[9:21])
    band = band_at(drawn(ax, "90% interval"), mdates.date2num(filled.time.values[12]))
    assert band == pytest.approx(values.values[12] + np.array([-1, 1]) * 1.645 * 0.6, abs=1e-3)
    assert ax.get_title("left") == "Bree (B)"
    assert ax.get_ylabel() == "air temperature (°C)"


def test_a_gap_of_one_step_has_a_visible_band(filled, drawn):
    (path,) = drawn(DatasetPlots(filled).series("D"), "90% interval").get_paths()
    assert np.ptp(path.vertices[:, 0]) == 2


def test_quantiles_replace_the_normal_band(filled, drawn):
    shift = xr.DataArray([0, -1, 5], {"quantile": [0.5, 0.1, 0.9]})
    ax = DatasetPlots(filled.assign(tas_quantile=filled.tas + shift)).series("B")
    band = band_at(drawn(ax, "10% to 90% quantiles"), mdates.date2num(filled.time.values[12]))
    assert band == pytest.approx(filled.tas.values[12, 1] + np.array([-1, 5]))


def test_outliers_are_marked(filled, drawn):
    filled.tas_flag[3, 0], filled.tas_flag[7, 0] = 2, 4
    ax = DatasetPlots(filled).series("A")
    assert drawn(ax, "outlier replaced").get_ydata() == filled.tas.values[3, 0]
    assert drawn(ax, "outlier kept").get_ydata() == filled.tas.values[7, 0]


def test_stations_are_found_by_identifier_name_or_place_in_the_callers_axes(filled):
    _, axes = plt.subplots(3)
    result = DatasetPlots(filled).series(["A", "geel", {"lon": 365.5, "lat": 51}], ax=axes)
    assert list(result) == list(axes)
    assert [ax.get_title("left") for ax in axes] == ["Aalst (A)", "Geel (C)", "Bree (B)"]


def test_a_grid_cell_is_found_by_its_coordinates(grid, drawn):
    ax = DatasetPlots(grid).series({"lat": 38.2, "lon": -3.9})
    np.testing.assert_array_equal(drawn(ax, "observed").get_ydata(), grid.tas[:, 4, 2])


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.transpose("station", "time").rename(time="date", station="site"),
        lambda ds: ds.convert_calendar("noleap"),
        lambda ds: ds.assign_coords(time=np.arange(60) / 2),
        lambda ds: ds.assign_coords(time=ds.time - ds.time[0]),
        lambda ds: ds.drop_vars("time").rename(time="step"),
        lambda ds: ds.reset_coords(),
        lambda ds: ds.sel(station="B"),
    ],
    ids=["renamed", "noleap", "numbers", "durations", "bare", "no coords", "selected"],
)
def test_any_layout_and_clock_draws_the_same_fill(filled, drawn, change):
    line = drawn(DatasetPlots(change(filled)).series("Bree"), "filled")
    np.testing.assert_array_equal(line.get_ydata()[10:20], filled.tas[10:20, 1])
    assert (np.diff(line.get_xdata()) > 0).all()


def test_only_the_chunks_that_are_drawn_are_computed(filled):
    blocks = []

    def watch(block, block_id=None):
        blocks.append(block_id)
        return block

    lazy = filled.chunk(time=31, station=1)
    lazy.tas.data = lazy.tas.data.map_blocks(watch, meta=np.empty((0, 0)))
    with dask.config.set(scheduler="sync"):
        DatasetPlots(lazy).series("C", time="2001-02")
    assert blocks == [(1, 2)]


def test_a_simulation_shows_its_truth(drawn):
    ds = xtvd.simulate.signal()
    np.testing.assert_array_equal(
        drawn(DatasetPlots(ds).series(), "truth").get_ydata(), ds.truth[:, 0]
    )


def test_dollars_in_names_are_not_mathtext(filled):
    filled = filled.assign_coords(name=("station", [r"$\nonsense{$"] * 5))
    filled.tas.attrs = {"long_name": "$a^$", "units": "$_$"}
    ax = DatasetPlots(filled).series("A")
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == r"\$a^\$ (\$_\$)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"Give a station.*Aalst \(A\)"),
        ({"station": "Bre"}, r"no station 'Bre'.*Bree \(B\)"),
        ({"station": "Gent"}, "Several stations.*D, E"),
        ({"station": {"x": 1}}, "'lon' and 'lat'"),
        ({"station": "A", "variable": "pr"}, "no variable 'pr'.*'tas'"),
        ({"station": "A", "time": "1999"}, "2001-01-01 to 2001-03-01"),
        ({"station": ["A", "B"], "ax": [None]}, "2 panels"),
        ({"station": []}, "1 to 12 stations"),
    ],
)
def test_bad_requests_name_the_cure(filled, options, message):
    with pytest.raises(xtvd.InputError, match=message):
        DatasetPlots(filled).series(**options)
    assert not plt.get_fignums()
