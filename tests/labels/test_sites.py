"""Positions, labels and units, and matching them to a saved model's."""

import numpy as np
import pytest
import xarray as xr
from labels.label_records import grid, network

from xtvd._errors import InputError
from xtvd._labels import Sites, find_positions, require_same_units, tidy


def sites(ds):
    return tidy(ds).sites


def curvilinear():
    ds = grid().rename(lat="y", lon="x")
    lon, lat = ds.x + 0.3 * ds.y, ds.y - 0.2 * ds.x
    return ds.assign_coords(nav_lon=lon, nav_lat=lat).drop_vars(["x", "y"])


RECORDS = {
    "stations": network,
    "bytes": lambda: network().assign_coords(station=[b"a ", b"b", "ø".encode(), b"\xe5"]),
    "ids": lambda: (
        network()
        .drop_vars("station")
        .assign(wmo=("station", [7, 5, 3, 1], {"cf_role": "timeseries_id"}))
    ),
    "positions": lambda: network().drop_vars("station"),
    "bare": lambda: network().drop_vars(["station", "lon", "lat"]),
    "heights": lambda: network().drop_vars(["station", "lon"]).rename(lat="elevation"),
    "grid": grid,
    "curvilinear": curvilinear,
    "stacked": lambda: grid().stack(cell=("lat", "lon")),
    "one station": lambda: network().isel(station=1),
    "series": lambda: network().isel(station=1, drop=True),
}


@pytest.mark.parametrize("kind", RECORDS)
def test_sites_survive_saving(kind, tmp_path):
    before = sites(RECORDS[kind]())
    before.coords.to_netcdf(tmp_path / "sites.nc")
    after = Sites.from_coords(xr.load_dataset(tmp_path / "sites.nc"), before.dims)
    assert after.shape == before.shape
    assert np.unique(before.labels).size == before.size
    for field in ("labels", "lon", "lat", "elevation"):
        np.testing.assert_array_equal(getattr(after, field), getattr(before, field))
    np.testing.assert_array_equal(after.locate(before), np.arange(before.size))


@pytest.mark.parametrize("kind", ["stations", "bytes", "ids", "positions"])
def test_reordered_and_fewer_stations_are_matched(kind):
    ds = RECORDS[kind]()
    assert sites(ds).locate(sites(ds.isel(station=[3, 0, 2]))).tolist() == [3, 0, 2]
    assert sites(ds).locate(sites(ds.isel(station=2))).tolist() == [2]


def test_an_array_that_lost_its_ids_is_matched_by_position():
    ds = RECORDS["ids"]()
    assert sites(ds).locate(sites(ds.tas.isel(station=[2, 1]))).tolist() == [2, 1]


def test_a_transposed_flipped_single_precision_grid_is_matched():
    ds = grid()
    other = ds.transpose("time", "lon", "lat").isel(lat=slice(None, None, -1), lon=[1, 4])
    other = other.assign_coords(lat=other.lat.astype("f4"))
    where = sites(ds).locate(sites(other))
    np.testing.assert_array_equal(tidy(ds).matrix("sst")[:, where], tidy(other).matrix("sst"))


def test_sites_that_cannot_be_matched():
    ds, bare = network(), RECORDS["bare"]()
    with pytest.raises(InputError, match="does not know 1 station: 'Dal'"):
        sites(ds.isel(station=[0, 1, 2])).locate(sites(ds))
    twins = ds.assign_coords(station=["a", "b", "a", "c"])
    assert sites(twins).locate(sites(twins)).tolist() == [0, 1, 2, 3]
    assert sites(twins).locate(sites(twins.isel(station=[3, 1]))).tolist() == [3, 1]
    with pytest.raises(InputError, match=r"'a'.*ambiguous"):
        sites(twins).locate(sites(twins.isel(station=[0, 1])))
    with pytest.raises(InputError, match="no labels"):
        sites(bare).locate(sites(bare.isel(station=[0, 1])))


def test_positions_are_broadcast_over_grids():
    ds = grid()
    lat, lon = np.meshgrid(ds.lat, ds.lon, indexing="ij")
    np.testing.assert_array_equal(sites(ds).lon, lon.ravel())
    np.testing.assert_array_equal(sites(ds).lat, lat.ravel())
    np.testing.assert_allclose(sites(curvilinear()).lon, (lon + 0.3 * lat).ravel())
    assert sites(ds).elevation is None


def test_positions_by_attributes_and_in_other_units():
    ds = xr.Dataset(
        {
            "a": ("s", [10, -999], {"units": "degrees East"}),
            "b": ("s", [np.pi / 4, 0], {"standard_name": "latitude", "units": "radians"}),
            "STATION_ELEVATION": ("s", [1000, -999.9], {"units": "ft"}),
            "lat": ("s", [1, 2], {"standard_name": "grid_latitude"}),
            "height": 2.0,
        }
    )
    expected = [[10, np.nan], [45, 0], [304.8, np.nan]]
    np.testing.assert_allclose(find_positions(ds), expected)
    assert find_positions(ds[["lat", "height"]]) == (None, None, None)


@pytest.mark.parametrize(
    "spellings",
    [
        ("degC", "degree_Celsius", "°C", "degrees C", "Celsius", "deg_C", "C", None, ""),
        ("K", "kelvin", "degrees_K"),
        ("m s-1", "m/s", "metres per second", "m s**-1", "m.s^-1"),
        ("hPa", "mbar", "millibars"),
        ("ug m-3", "µg/m³"),
        ("mm day-1", "mm/d"),
    ],
)
def test_spellings_of_one_unit_agree(spellings):
    for spelling in spellings:
        require_same_units("x", spellings[0], spelling)


@pytest.mark.parametrize(
    ("saved", "given"),
    [("degC", "K"), ("°C", "°F"), ("hPa", "Pa"), ("mm", "0.1 mm"), ("m/s", "m s"), ("1", "%")],
)
def test_other_units_are_refused(saved, given):
    with pytest.raises(InputError, match="'tas' is in"):
        require_same_units("tas", saved, given)
