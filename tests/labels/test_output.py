"""The assembled output: what it keeps, what it says, and that it can be written."""

import copy

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from labels.label_records import chunk_data, fill_with, grid, network, no_compute

from xtvd._errors import XtvdWarning
from xtvd._labels import Flag, tidy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def written(ds, path):
    if path.suffix == ".zarr":
        ds.to_zarr(path)
        return xr.open_zarr(path).load()
    ds.to_netcdf(path)
    return xr.load_dataset(path)


def cluttered():
    ds = network()
    return ds.assign(
        qc=(ds.tas.dims, np.ones((40, 4), np.int8), {"flag_values": np.int8([0, 1])}),
        remark=("time", ["fine"] * 40),
        checked=("time", np.ones(40, bool)),
        visited=("time", ds.time.values),
        owner=("station", list("wxyz")),
    ).assign_attrs(history="made up", project="test")


def test_the_input_is_kept_and_never_changed():
    ds = cluttered().transpose()
    ds["tas"] = ds.tas.astype(np.float32)
    before = copy.deepcopy(ds)
    filled = fill_with(ds, extras=True)
    xr.testing.assert_identical(ds, before)
    assert not any(variable.encoding for variable in ds.variables.values())
    for name in set(ds.variables) - {"tas"}:
        xr.testing.assert_identical(filled[name], ds[name])
    seen = ds.tas.notnull().values
    assert filled.tas.values[seen].tobytes() == ds.tas.values[seen].tobytes()
    assert filled.tas_quantile.dims == ("quantile", "station", "time")
    assert filled["quantile"].values.tolist() == [0.1, 0.9]
    assert filled.attrs["project"] == "test"
    assert filled.attrs["history"].startswith("made up\n")
    assert filled.attrs["history"].endswith("filled for a test")


def test_cf_attributes():
    filled = fill_with(network())
    assert filled.tas.attrs["ancillary_variables"] == "tas_sd tas_flag"
    assert filled.tas_sd.attrs["standard_name"] == "air_temperature standard_error"
    assert filled.tas_sd.attrs["units"] == "degC"
    flag = filled.tas_flag
    assert flag.attrs["flag_values"].dtype == flag.dtype
    assert dict(zip(flag.flag_values, flag.flag_meanings.split(), strict=True)) == {
        0: "observed",
        1: "filled",
        2: "outlier_replaced",
        3: "left_missing",
        4: "outlier_kept",
    }
    unknown = fill_with(network().rename(tas="reading"))
    assert "standard_name" not in unknown.reading_sd.attrs
    assert unknown.reading_sd.attrs["long_name"]


@pytest.mark.parametrize(
    ("chunks", "source", "target"),
    [
        (None, "in.nc", "out.nc"),
        (None, "in.zarr", "out.zarr"),
        ({"time": 15}, "in.nc", "out.zarr"),
        ({"time": 15}, "in.zarr", "out.nc"),
    ],
)
def test_a_packed_file_with_absent_rows_round_trips(chunks, source, target, tmp_path):
    ds = cluttered().drop_isel(time=[3, 20, 21])
    ds.tas.attrs["valid_range"] = np.int16([-30000, 30000])
    ds.tas.encoding = {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768}
    if source == "in.nc":
        ds.tas.encoding |= {"zlib": True, "chunksizes": (37, 2)}
    written(ds, tmp_path / source)
    with xr.open_dataset(tmp_path / source, chunks=chunks) as opened:
        filled = fill_with(opened, 1234.5)
        back = written(filled, tmp_path / target)
        xr.testing.assert_equal(back, filled)
    assert back.tas.max() == 1234.5
    assert back.qc.isnull().sum() == 12
    assert back.remark.values[2:5].tolist() == ["fine", "", "fine"]
    if target == "out.nc":
        with netCDF4.Dataset(tmp_path / target) as raw:  # which, unlike xarray, obeys valid_range
            assert not np.ma.is_masked(raw["tas"][:])
            assert raw["qc"].dtype == raw["qc"].flag_values.dtype
            assert raw["qc"].dtype.kind == "i"


@pytest.mark.parametrize(
    "encoding",
    [
        {"units": "days since 2001-01-01", "dtype": "int16"},
        {"units": "days since 1900-01-01", "dtype": "float32"},
        {"units": "seconds since 2001-01-01", "dtype": "int16"},
        {"units": "hours since 2001-01-01", "dtype": "int64"},
        {},
    ],
)
def test_the_time_encoding_holds_inserted_steps(encoding, tmp_path, recwarn):
    time = pd.date_range("2001-01-01", periods=40, freq="h")
    ds = network(time).drop_isel(time=[5, 6])
    ds.time.encoding = encoding
    back = written(fill_with(ds), tmp_path / "out.nc")
    np.testing.assert_array_equal(back.time, time)
    assert [w for w in recwarn if w.category is not XtvdWarning] == []


def test_our_own_output_is_filled_afresh(tmp_path):
    ds = network()
    first = fill_with(ds, 1.0, extras=True)
    row = int(ds.tas[:, 0].notnull().argmax("time"))
    first.tas_flag[row, 0] = Flag.OUTLIER_KEPT
    first = written(first, tmp_path / "out.nc")
    assert tidy(first).variables == ("tas",)
    with no_compute():
        second = fill_with(chunk_data(first, time=9), 2.0)
    xr.testing.assert_equal(second, fill_with(ds, 2.0))
    assert second.tas.attrs["ancillary_variables"] == "tas_sd tas_flag"
    with pytest.warns(XtvdWarning, match="filled before"):
        tidy(first.tas)


def test_earlier_fills_outside_the_mask_keep_their_flags():
    first = fill_with(grid(), 1.0)
    second = fill_with(first.assign(sea=first.lon > -3.15), 2.0, mask="sea")
    names = ["sst", "sst_sd", "sst_flag"]
    xr.testing.assert_equal(second[names].isel(lon=[0, 1]), first[names].isel(lon=[0, 1]))


def test_a_providers_flag_is_neither_obeyed_nor_overwritten():
    ds = network()
    ds["tas_flag"] = xr.ones_like(ds.tas, np.int8).drop_attrs()
    with pytest.warns(XtvdWarning, match="tas_flag_input"):
        filled = fill_with(ds)
    np.testing.assert_array_equal(filled.tas, ds.tas.fillna(7.125))
    np.testing.assert_array_equal(filled.tas_flag_input, ds.tas_flag)


def test_a_file_gains_the_attributes_that_cf_asks_for(tmp_path):
    ds = network()
    ds.lon.attrs["units"] = "degrees East"
    written(fill_with(written(ds, tmp_path / "in.nc")), tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as raw:
        assert (raw["lon"].units, raw["time"].standard_name) == ("degrees_east", "time")
        assert "_FillValue" not in raw["time"].ncattrs()
        for variable in raw.variables.values():
            assert {"long_name", "standard_name"} & set(variable.ncattrs())
            assert variable.dtype != np.int64


def test_a_stacked_dimension_keeps_its_index():
    ds = grid().stack(cell=("lat", "lon"))
    filled = fill_with(ds.drop_isel(time=3))
    assert filled.unstack("cell").sst.shape == (12, 5, 6)


def test_graphs_stay_in_proportion_to_the_chunks():
    ds = network(pd.date_range("2001-01-01", periods=5000)).drop_isel(time=range(7, 4990, 13))
    with no_compute():
        filled = fill_with(chunk_data(ds.isel(time=slice(None, None, -1)), time=500))
    assert len(filled.tas.data.dask) < 30 * 10
