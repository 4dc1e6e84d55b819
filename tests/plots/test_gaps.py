import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb

import xtvd
from xtvd._plots import DatasetPlots
from xtvd._plots.availability import COLOURS


def pixels(ax):
    return np.asarray(ax.images[0].get_array())[..., :3]


def has_colour(ax, kind):
    return np.isclose(pixels(ax), to_rgb(COLOURS[kind]), atol=0.01).all(axis=-1)


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_each_cell_has_the_colour_of_its_flag(filled):
    filled.tas_flag[50:, 4] = 3
    ax = DatasetPlots(filled).gaps(order="file")
    for kind, flag in [("observed", 0), ("filled", 1), ("missing", 3)]:
        np.testing.assert_array_equal(has_colour(ax, kind), flag == filled.tas_flag.T)
    assert texts(ax.get_legend().texts) == ["observed 86.3%", "filled 10.3%", "missing 3.3%"]


@pytest.mark.parametrize(("order", "rows"), [("coverage", "ACDBE"), ("lat", "CBEDA")])
def test_rows_are_ordered_and_named(filled, order, rows):
    ax = DatasetPlots(filled).gaps(order=order)
    names = {"A": "Aalst", "B": "Bree", "C": "Geel"}  # D and E share a name
    assert texts(ax.get_yticklabels()) == [names.get(row, row) for row in rows]
    assert has_colour(ax, "filled")[rows.index("B")].sum() == 10


def test_unfilled_data_show_their_skipped_steps_as_missing(filled):
    raw = filled.tas.where(filled.tas_flag == 0)
    with pytest.warns(xtvd.XtvdWarning, match="step"):
        ax = DatasetPlots(raw.drop_isel(time=[3, 4])).gaps(order="file")
    raw[3:5] = np.nan
    np.testing.assert_array_equal(has_colour(ax, "missing"), raw.T.isnull())


def test_a_large_network_is_binned_alike_for_any_chunks():
    values = np.ones((1601, 5000), "f4")
    values[:800, ::2] = np.nan
    ds = xr.Dataset({"tas": (("time", "station"), values)}, {"time": np.arange(1601)})
    whole, chunked = (DatasetPlots(d).gaps() for d in (ds, ds.chunk(time=700, station=1999)))
    np.testing.assert_array_equal(pixels(whole), pixels(chunked))
    assert max(pixels(whole).shape) <= 750
    assert has_colour(whole, "missing").mean() == pytest.approx(0.25, abs=0.01)
    assert whole.get_ylim() == (5000, 0)


def test_land_is_left_out_of_a_grid(grid):
    grid.tas_flag[:, :, :2] = 3
    assert pixels(DatasetPlots(grid).gaps()).shape == (36, 4, 3)


def test_an_unknown_order_lists_the_known(filled):
    with pytest.raises(xtvd.InputError, match=r"'coverage'.*'lat'"):
        DatasetPlots(filled).gaps(order="height")


def test_a_large_network_has_some_of_its_rows_named():
    ds = xtvd.open_sample("colorado")
    ax = DatasetPlots(ds).gaps(order="file")
    rows = ax.get_yticks().astype(int)
    assert len(rows) > 20
    for text, own in zip(texts(ax.get_yticklabels()), ds.station[rows], strict=True):
        assert text in (own.item(), own.station_name.item())
