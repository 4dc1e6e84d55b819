"""The CF timeSeries layouts, written with netCDF4 as the conventions' appendix H lays them out."""

import gzip

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import InputError, open_stations
from xtvd._io import open_input

NAN = np.nan
EXPECTED = [[1.0, NAN], [2.0, 4.0], [3.0, NAN]]
LAYOUTS = ["orthogonal", "incomplete", "contiguous", "indexed"]


def make(path, layout, calendar="standard", first_day=0, ids=("007", "B"), units="degC"):
    """Station 0 has three days, and station 1 the middle one; packed, with one invalid value."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.featureType = "timeSeries"
        for dim, size in {"site": 2, "letter": 4, "step": 3, "obs": 5}.items():
            file.createDimension(dim, size)

        def add(name, kind, dims, values, **attrs):
            variable = file.createVariable(name, kind, dims)
            variable.set_auto_maskandscale(False)
            variable[:] = values
            variable.setncatts(attrs)

        letters = np.array(ids, "S4").view("S1").reshape(2, 4)
        add("code", "S1", ("site", "letter"), letters, cf_role="timeseries_id")
        add("y", "f8", ("site",), [50, 60], units="degrees_north")
        add("x", "f8", ("site",), [5, 6], standard_name="longitude")
        add("z", "f8", ("site",), [100, 200], standard_name="surface_altitude", units="m")
        unwritten = netCDF4.default_fillvals["i4"] - first_day
        time_dims, time, dims, packed = {
            "orthogonal": (("step",), [0, 1, 2], ("site", "step"), [[0, 2, 4], [-99, 6, 500]]),
            "incomplete": (
                ("site", "step"),
                [[0, 1, 2], [1, 2, unwritten]],
                ("site", "step"),
                [[0, 2, 4], [6, 500, -99]],
            ),
            "contiguous": (("obs",), [0, 1, 2, 1, 2], ("obs",), [0, 2, 4, 6, 500]),
            "indexed": (("obs",), [2, 1, 1, 0, 2], ("obs",), [4, 6, 2, 0, 500]),
        }[layout]
        since = {"units": "days since 2000-02-28", "calendar": calendar}
        add("t", "i4", time_dims, np.add(time, first_day), **since)
        packing = {"scale_factor": 0.5, "add_offset": 1.0, "missing_value": np.int16(-99)}
        add("tas", "i2", dims, packed, units=units, valid_range=np.int16([-100, 6]), **packing)
        if layout == "contiguous":
            add("row_size", "i4", ("site",), [3, 2], sample_dimension="obs")
        if layout == "indexed":
            add("which", "i4", ("obs",), [0, 1, 0, 0, 1], instance_dimension="site")
    return path


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("chunks", [None, {"time": 2, "station": 1}])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, chunks, calendar):
    ds = open_stations(make(tmp_path / "a", layout, calendar), chunks)
    assert list(ds) == ["tas"]
    assert_array_equal(ds.tas, EXPECTED)
    assert ds.station.values.tolist() == ["007", "B"]
    assert_array_equal([ds.lon, ds.lat, ds.elevation], [[5, 6], [50, 60], [100, 200]])
    assert ds.time.dt.day.values.tolist() == [28, 29, 1 if calendar == "standard" else 30]


def test_files_join_along_time_and_stations_also_when_packed(tmp_path, put):
    later = make(tmp_path / "later", "indexed", first_day=3, ids=("B", "C"))
    paths = [make(tmp_path / "a.nc", "orthogonal"), put("b.gz", gzip.compress(later.read_bytes()))]
    ds = open_stations(paths)
    assert ds.station.values.tolist() == ["007", "B", "C"]
    assert_array_equal(ds.tas.sel(station="B"), [NAN, 4, NAN, 1, 2, 3])


@pytest.mark.parametrize(
    ("other", "message"),
    [({"units": "K"}, "gives tas in K"), ({"calendar": "noleap"}, "has the noleap calendar")],
)
def test_files_that_differ_are_not_joined(tmp_path, other, message):
    paths = [make(tmp_path / "a", "orthogonal"), make(tmp_path / "b", "orthogonal", **other)]
    with pytest.raises(InputError, match=message):
        open_stations(paths)


def test_fahrenheit_becomes_celsius(tmp_path):
    ds = open_stations(make(tmp_path / "a", "orthogonal", units="degF"))
    assert_allclose(ds.tas, (np.array(EXPECTED) - 32) / 1.8)
    assert ds.tas.units == "degC"


def test_a_single_station_in_months(tmp_path):
    xr.Dataset(
        {"pr": ("time", [1.0, 2.0]), "id": ((), b"X1", {"cf_role": "timeseries_id"})},
        {"time": ("time", [0.5, 1.5], {"units": "months since 1960-12-01"}), "lat": 3.0},
    ).to_netcdf(tmp_path / "a.nc")
    ds = open_input(tmp_path / "a.nc")
    assert (ds.station.item(), ds.lat.item(), ds.pr.dims) == ("X1", 3, ("time", "station"))
    assert_array_equal(ds.time, pd.to_datetime(["1960-12-01", "1961-01-01"]))


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("opener", [open_input, open_stations])
def test_truncated_netcdf_is_not_read_as_zeros(tmp_path, put, kind, opener):
    ds = xr.Dataset(
        {"v": (("time", "s"), np.ones((9, 2)))}, {"time": pd.date_range("2000", periods=9)}
    )
    ds.to_netcdf(tmp_path / "a.nc", format=kind)
    with pytest.raises(InputError, match=r"cut\.nc is truncated"):
        opener(put("cut.nc", (tmp_path / "a.nc").read_bytes()[:-8]))


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("chunks", [None, "auto", {"y": 1}])
@pytest.mark.parametrize("name", ["grid.nc", "grid.zarr"])
def test_open_input_leaves_an_array_as_it_is(tmp_path, name, chunks):
    time = xr.date_range("2095-02-28", periods=4, calendar="360_day", use_cftime=True)
    grid = xr.Dataset(
        {
            "sst": (("t", "y", "x"), np.arange(18.0).reshape(3, 2, 3), {"units": "K"}),
            "mask": (("y", "x"), np.ones((2, 3), np.int8)),
            "t_bounds": (("t", "side"), np.stack([time[:-1], time[1:]], axis=1)),
        },
        {"t": ("t", time[:-1], {"bounds": "t_bounds"})},
        {"title": "mine"},
    )
    grid.t.encoding["units"] = "days since 2000-01-01"
    (grid.to_netcdf if name.endswith("nc") else grid.to_zarr)(tmp_path / name)
    ds = open_input(tmp_path / name, chunks, variables=["sst"])
    assert (ds.sst.chunks is None) == (chunks is None)
    xr.testing.assert_identical(ds, grid)
    with pytest.raises(InputError, match="is a grid"):
        open_stations(tmp_path / name)


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_open_input_masks_what_is_not_valid(tmp_path, chunks):
    ds = open_input(make(tmp_path / "a", "orthogonal"), chunks)
    assert_array_equal(ds.tas.T, EXPECTED)
