"""What CF attributes say about a file's numbers: differences, heights, codes, bounds and datums."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import XtvdWarning, open_stations
from xtvd._cli import main
from xtvd._io import open_input, write
from xtvd._labels import find_positions

NAN = np.nan
DIMS = ("time", "station")
CRS = {"grid_mapping_name": "latitude_longitude", "semi_major_axis": 6378388.0}
ON_SCALE = {"units_metadata": "temperature: on_scale"}
CHUNKS = pytest.mark.parametrize("chunks", [None, {"time": 2}])


def stations(start="2020-01-01", days=3, ids="AB", **options):
    noise = np.random.default_rng(0).normal(size=(days, len(ids) + 1))
    return xr.Dataset(
        {"tas": (DIMS, 3 * noise[:, :1] + noise[:, 1:], {"units": "degC"})},
        {
            "time": xr.date_range(start, periods=days, **options),
            "station": ("station", list(ids), {"cf_role": "timeseries_id"}),
            "lat": ("station", 50.0 + np.arange(len(ids))),
            "lon": ("station", 8.0 + np.arange(len(ids))),
        },
    )


def linked(ds, hour=9, crs=CRS):
    """With days that end at this hour, and with a datum."""
    ends = ds.indexes["time"] + pd.Timedelta(hours=hour)
    ds = ds.assign(span=(("time", "side"), np.stack([ends - pd.Timedelta(days=1), ends], 1)))
    ds = ds.assign(crs=((), 0, crs), tas=ds.tas.assign_attrs(grid_mapping="crs"))
    ds.time.attrs["bounds"], ds.time.encoding["units"] = "span", "hours since 2000-01-01"
    return ds


@pytest.fixture
def saved(tmp_path):
    def save(ds, name="a.nc"):
        ds.to_netcdf(tmp_path / name)
        return tmp_path / name

    return save


@CHUNKS
def test_differences_in_fahrenheit_take_no_offset(saved, chunks):
    differences = {
        "tas_sd": ON_SCALE,
        "tas_signal_sd": ON_SCALE,
        "tas_adjustment": ON_SCALE | {"xtvd_breaks": '[["A","2020",1.0,9.0,1.8,1.0]]'},
        "e": ON_SCALE | {"standard_name": "air_temperature standard_error"},
        "a": {"standard_name": "air_temperature_anomaly"},
        "r": {"cell_methods": "time: range"},
        "x": {"units_metadata": "temperature: difference"},
        "x_signal": {},
    }
    values = {"tas": ON_SCALE, "tas_signal": {}, "tas_quantile": {}}
    ds = stations()
    for name, attrs in (differences | values).items():
        ds[name] = DIMS, np.full((3, 2), 41.0), attrs | {"units": "degF"}
    ds["bias"] = "station", [41.0, 41.0], {"units": "degF"}
    ds = open_stations(saved(ds), chunks)
    for name in ds:
        assert_allclose(ds[name], 5 if name in values else 41 / 1.8, err_msg=name)
    assert ",5.0,1.0," in ds.tas_adjustment.xtvd_breaks


@pytest.mark.parametrize(
    ("name", "dims", "attrs", "metres"),
    [
        ("height", (), {}, NAN),
        ("height", "station", {"standard_name": "height"}, NAN),
        ("alt", "station", {"long_name": "vertical distance above the surface"}, NAN),
        ("height", "station", {"long_name": "sensor height"}, NAN),
        ("height", "station", {"standard_name": "height", "long_name": "station altitude"}, 2),
        ("height", "station", {"units": "m"}, 2),
        ("alt", "station", {"units": "kilometres"}, 2000),
        ("alt", "station", {"units": "km above sea level"}, 2000),
        ("alt", "station", {"units": "feet above sea level"}, 0.6096),
        ("alt", "station", {"units": "ft"}, 0.6096),
    ],
)
def test_elevation_is_in_metres_above_the_sea(saved, name, dims, attrs, metres):
    ds = stations().assign_coords({name: (dims, [2.0, 2.0] if dims else 2.0, attrs)})
    read, in_memory = open_stations(saved(ds)), find_positions(ds)[2]
    assert_allclose(read.elevation, metres)
    assert_allclose(NAN if in_memory is None else in_memory, metres)
    assert (name in read) == np.isnan(metres)


@pytest.mark.parametrize(("height", "elevation"), [(2.0, NAN), (412.0, 412)])
def test_the_bare_height_of_a_lone_station(saved, height, elevation):
    ds = stations().isel(station=0).assign_coords(height=height)
    assert_allclose(open_stations(saved(ds)).elevation, elevation)


def test_positions_in_radians(saved):
    ds = stations().assign_coords(lat=("station", np.radians([50, 51]), {"units": "radians"}))
    assert_allclose(open_stations(saved(ds)).lat, [50, 51])


def with_integers(path, kind, rows, **attrs):
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable("n", kind, DIMS)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[: len(rows)] = np.array(rows).astype(kind)
    return path


@pytest.mark.parametrize("opener", [open_input, open_stations])
@pytest.mark.parametrize("kind", ["i2", "u2", "i4", "u4", "i8"])
@pytest.mark.parametrize(
    "attrs", [{}, {"scale_factor": 2.0}, {"missing_value": 99}, {"_Unsigned": "true"}]
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_unwritten_integers_are_gaps(saved, opener, kind, attrs):
    ds = opener(with_integers(saved(stations()), kind, [[1, 2]], **attrs), {"time": 2})
    assert_array_equal(ds.n / attrs.get("scale_factor", 1), [[1, 2], [NAN, NAN], [NAN, NAN]])


def test_a_late_unwritten_cell_is_found_and_whole_integers_stay_so(saved, monkeypatch):
    monkeypatch.setattr("xtvd._io.integers._CELLS_AT_ONCE", 4)
    assert open_stations(with_integers(saved(stations()), "i2", [[1, 2]] * 2)).n[2].isnull().all()
    assert open_stations(with_integers(saved(stations(), "b"), "i2", [[1, 2]] * 3)).n.dtype == "i2"


@pytest.mark.parametrize("opener", [open_input, open_stations])
@pytest.mark.parametrize(
    "attrs",
    [
        {"_Unsigned": "true", "valid_range": np.int8([0, -56])},
        {"_Unsigned": "True", "valid_max": np.int8(-56)},
        {"_Unsigned": "true", "valid_range": np.int16([0, 200])},
        {"_Unsigned": "true", "missing_value": np.int8(-2)},
        {"_Unsigned": "true", "valid_range": np.int8([0, -56]), "scale_factor": 0.5},
        {"valid_range": np.int16([0, 200])},
    ],
)
def test_unsigned_bytes(saved, opener, attrs):
    ds = opener(with_integers(saved(stations()), "i1", [[0, 127], [128, 200], [254, 1]], **attrs))
    assert_array_equal(ds.n / attrs.get("scale_factor", 1), [[0, 127], [128, 200], [NAN, 1]])


@CHUNKS
@pytest.mark.parametrize("options", [{}, {"calendar": "noleap", "use_cftime": True}])
def test_bounds_and_datum_outlast_a_join(saved, tmp_path, chunks, options):
    parts = [("2020-01-04", 3, "AB"), ("2020-01-01", 3, "AB"), ("2020-01-02", 3, "C")]
    paths = [saved(linked(stations(*p, **options)), f"{i}.nc") for i, p in enumerate(parts)]
    write(open_stations(paths, chunks), tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as ds:
        assert_array_equal(ds[ds.time.bounds], linked(stations(days=6, **options)).span)
        assert CRS.items() <= ds[ds.tas.grid_mapping].attrs.items()


def test_bounds_and_datum_of_ragged_rows(saved):
    whole = linked(stations())
    ds = whole.isel(time=xr.Variable("obs", [0, 1, 1, 2])).drop_vars("tas")
    ds["size"] = "station", [2, 2], {"sample_dimension": "obs"}
    ds["tas"] = "obs", [1.0, 2.0, 3.0, 4.0], {"grid_mapping": "crs: y lon"}
    ds = open_stations(saved(ds.rename(lat="y").assign(y=lambda d: d.y.assign_attrs(units="degN"))))
    assert_array_equal(ds.span, whole.span)
    assert (ds.tas.grid_mapping, ds.crs.attrs) == ("crs: lat lon", CRS)


def test_bounds_in_months(saved):
    time = ("time", [0.5, 1.5, 2.5], {"units": "months since 2020-01-01", "bounds": "span"})
    ds = stations().assign(time=time, span=(("time", "side"), [[0, 1], [1, 2], [2, 3]]))
    ends = pd.date_range("2020-02-01", periods=3, freq="MS")
    assert_array_equal(open_stations(saved(ds)).span[:, 1], ends)


@pytest.mark.parametrize(
    "other", [stations(ids="C"), linked(stations(ids="C"), 6, CRS | {"semi_major_axis": 6e6})]
)
def test_bounds_and_datums_that_disagree_are_left_out(saved, other):
    with pytest.warns(XtvdWarning) as notices:
        ds = open_stations([saved(linked(stations())), saved(other, "b.nc")])
    assert all(what in str([n.message for n in notices]) for what in ("bounds", "grid mapping"))
    assert list(ds) == ["tas"]
    assert not {"bounds", "grid_mapping"} & {*ds.time.attrs, *ds.tas.attrs}


@pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_fill_of_several_files_keeps_both(saved, tmp_path, suffix):
    whole, out = linked(stations(days=60, ids="ABCD")), tmp_path / f"out{suffix}"
    paths = [saved(whole.isel(time=slice(30))), saved(whole.isel(time=slice(32, 60)), "b.nc")]
    assert not main(["fill", *map(str, paths), "-o", str(out), "--max-iter", "3"])
    with xr.open_dataset(out, decode_coords="all") as ds:
        assert_array_equal(ds[ds.time.encoding["bounds"]], whole.span)
        assert ds.tas.encoding["grid_mapping"] == ds.tas_sd.encoding["grid_mapping"] == "crs"
        assert ds.tas.notnull().all()


def test_labels_that_differ_only_in_case_are_named(saved):
    with pytest.warns(XtvdWarning, match="A and a differ only in case"):
        ds = open_stations([saved(stations()), saved(stations(ids="a"), "b.nc")])
    assert ds.station.values.tolist() == ["A", "B", "a"]
