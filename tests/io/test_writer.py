"""The writer: exact values, whole files or none, and no harm to inputs."""

import csv
import os
import time

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import pytest
import station_files as files
import xarray as xr
from numpy.testing import assert_array_equal

from xtvd import InputError, open_stations
from xtvd._io import atomic_path, check_output, write

SUFFIXES = [".nc", ".zarr", ".csv", ".parquet"]
DIMS = ("time", "station")


@pytest.fixture
def filled():
    rng = np.random.default_rng(0)
    flag = (rng.random((50, 30)) < 0.2).astype(np.int8)
    return xr.Dataset(
        {
            "tas": (DIMS, rng.normal(size=flag.shape), {"units": "degC"}),
            "tas_sd": (DIMS, 0.25 * flag),
            "tas_flag": (DIMS, flag),
        },
        {
            "time": pd.date_range("2000-01-01", periods=50, freq="7h"),
            "station": [f"{i:03}" for i in range(30)],
            "lat": ("station", np.linspace(-5, 5, 30)),
        },
    )


def read_back(path):
    if path.suffix in (".nc", ".zarr"):
        return xr.load_dataset(path, engine="zarr" if path.suffix == ".zarr" else None)
    if path.suffix == ".parquet":
        table = pd.read_parquet(path)
    else:
        table = pd.read_csv(
            path,
            dtype={"station": str},
            parse_dates=["time"],
            converters={"tas": float, "lat": lambda text: float(text or "nan")},
        )
    ds = table.set_index(list(DIMS)).to_xarray()
    return ds.assign_coords(lat=ds.lat.isel(time=0, drop=True))


@pytest.mark.parametrize("chunks", [None, {"station": (7, 20, 3)}])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_values_come_back_exactly(filled, tmp_path, suffix, chunks, monkeypatch):
    monkeypatch.setattr("xtvd._io.long_table._ROWS_AT_ONCE", 400)
    filled.attrs |= {"converged": True, "options": {"a": 1}, "nothing": None}
    filled.time.encoding["units"] = "days since 1900-01-01"
    path = tmp_path / f"out{suffix}"
    write(filled.isel(time=[0]), path)
    write(filled.chunk(chunks) if chunks else filled, path)
    xr.testing.assert_equal(read_back(path), filled)
    assert os.listdir(tmp_path) == [path.name]
    assert filled.attrs["converged"] is True


def test_netcdf_has_what_cf_requires(filled, tmp_path):
    filled = filled.assign_coords(station=["Zürich", *filled.station.values[1:]])
    write(filled, tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file.Conventions == "CF-1.11"
        assert (file["station"].ndim, file["station"][0]) == (2, "Zürich")
        assert "_FillValue" not in file["time"].ncattrs()
        assert (file["time"].standard_name, file["lat"].units) == ("time", "degrees_north")
        assert file["tas"].filters()["zlib"]
    xr.testing.assert_equal(read_back(tmp_path / "out.nc"), filled)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_fill_outside_the_sources_packing_does_not_wrap(filled, tmp_path, suffix):
    filled.tas[0, 0] = 5000.123
    filled.tas.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    write(filled, tmp_path / f"out{suffix}")
    assert_array_equal(read_back(tmp_path / f"out{suffix}").tas, filled.tas)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_chunk_is_computed_once(filled, tmp_path, suffix):
    calls = []
    lazy = filled.chunk(station=10)
    base = lazy.tas.data.map_blocks(lambda x: calls.append(1) or x, meta=np.empty((0, 0)))
    write(lazy.assign(tas=(DIMS, base), tas_sd=(DIMS, base * 2)), tmp_path / f"out{suffix}")
    assert len(calls) == 3


def test_reading_and_writing_on_a_distributed_client(put, tmp_path):
    from distributed import Client

    paths = [put(f"{n}.op", files.op_file(f"00000{n}", temp=n)) for n in range(3)]
    expected = open_stations(paths, variables="tas")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local):
        lazy = open_stations(paths, {"station": 1}, variables="tas")
        for suffix in SUFFIXES:
            write(lazy, tmp_path / f"out{suffix}")
    for suffix in SUFFIXES:
        assert_array_equal(read_back(tmp_path / f"out{suffix}").tas, expected.tas)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupt_keeps_the_older_file(filled, tmp_path, suffix):
    def interrupt(block, block_id):
        if block_id == (0, 1):
            raise KeyboardInterrupt
        time.sleep(0.05)
        return block

    path = tmp_path / f"out{suffix}"
    write(filled, path)
    broken = da.zeros((50, 30), chunks=(50, 10)).map_blocks(interrupt, meta=np.empty((0, 0)))
    with pytest.raises(KeyboardInterrupt):
        write(filled.assign(tas=(DIMS, broken)), path)
    time.sleep(0.1)
    assert os.listdir(tmp_path) == [path.name]
    xr.testing.assert_equal(read_back(path), filled)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_is_a_clear_error(filled, put, tmp_path, suffix):
    resource = pytest.importorskip("resource", reason="needs a limit on the size of files")
    older = put(f"out{suffix}", "older")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(InputError, match="Free some space"):
            write(filled, older)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir(tmp_path) == [older.name]
    assert older.read_text() == "older"


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_an_input_is_never_overwritten(filled, put, tmp_path, link):
    source = target = put("in.nc", "precious")
    if link:
        link(source, target := tmp_path / "other.nc")
    with pytest.raises(InputError, match="would overwrite the input"):
        write(filled, target, inputs=[source])
    assert source.read_text() == "precious"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.xlsx", r"\.nc, \.zarr or \.csv"),
        ("absent/out.nc", "does not exist"),
        ("photos.zarr", "a folder has that name"),
        ("in.zarr/out.nc", "would overwrite the input"),
        ("in.zarr", "would overwrite the input"),
        ("x" * 300 + ".nc", "Cannot write"),
    ],
    ids=range(6),
)
def test_refusals_come_before_the_work(put, tmp_path, name, message):
    put("photos.zarr/cat.jpg", "")
    store = put("in.zarr/zarr.json", "{}").parent
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, [store])


def test_atomic_path_writes_through_a_link_and_keeps_permissions(put, tmp_path):
    real = put("real.html", "old")
    real.chmod(0o600)
    (tmp_path / "link.html").symlink_to(real)
    with atomic_path(tmp_path / "link.html") as scratch:
        scratch.write_text("new")
        assert real.read_text() == "old"
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_text_runs_as_a_formula(tmp_path, separator):
    names = ["=1+1", "+x", "-x", "@SUM(A1)", "\t=1", " =1", 'a;=1,"=2', "a\n=1", "＝1"]
    ds = xr.Dataset(
        {"=v": (DIMS, np.full((1, 9), 1.5)), "note": (DIMS, [names])},
        {"time": pd.to_datetime(["2000"]), "station": names, "name": ("station", names)},
    )
    write(ds, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@＝"))]


def test_a_table_has_quantiles_in_columns_and_any_calendar(tmp_path):
    time = xr.date_range("2000-02-30", periods=1, calendar="360_day", use_cftime=True)
    ds = xr.Dataset(
        {
            "v": (("x", "t"), np.float32([[-0.1], [np.nan]])),
            "v_quantile": (("quantile", "x", "t"), [[[1], [2]], [[3], [4]]]),
        },
        {"t": time, "quantile": [0.05, 0.95]},
    )
    write(ds, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "t,x,v,v_quantile_0.05,v_quantile_0.95",
        "2000-02-30T00:00:00,0,-0.1,1,3",
        "2000-02-30T00:00:00,1,,2,4",
    ]


@pytest.mark.parametrize("variables", [None, "tas"])
def test_our_own_table_is_read_with_its_flags(filled, tmp_path, variables):
    filled = filled.assign_coords(station=["=A", *filled.station.values[1:]])
    write(filled, tmp_path / "out.csv")
    ds = open_stations(tmp_path / "out.csv", variables=variables)
    assert_array_equal(ds.station, filled.station)
    assert_array_equal([ds.tas, ds.tas_flag], [filled.tas, filled.tas_flag])
    assert ds.tas_flag.flag_meanings == "observed filled outlier_replaced left_missing outlier_kept"


def test_the_quantiles_of_a_lone_series_are_columns_of_a_table(tmp_path):
    values = np.arange(6.0).reshape(2, 3)
    ds = xr.Dataset(
        {"x": ("time", [1.0, 2, 3]), "x_quantile": (("quantile", "time"), values)},
        {"time": pd.date_range("2000", periods=3), "quantile": [0.1, 0.9]},
    )
    write(ds, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_array_equal(table[["x_quantile_0.1", "x_quantile_0.9"]].T, values)


def test_parquet_is_read_again_as_csv_is_and_keeps_its_text(filled, tmp_path):
    filled = filled.assign_coords(station=["=1+1", "NA", 'a,"b"', *filled.station.values[3:]])
    for suffix in (".csv", ".parquet"):
        write(filled, tmp_path / f"out{suffix}")
    again = open_stations(tmp_path / "out.parquet")
    xr.testing.assert_identical(again, open_stations(tmp_path / "out.csv"))
    assert again.tas.ancillary_variables == "tas_sd tas_flag"
    assert_array_equal(again.tas, filled.tas)
    assert pd.read_parquet(tmp_path / "out.parquet").station[0] == "=1+1"


@pytest.mark.parametrize(
    "time",
    [
        xr.date_range("2000-02-29", periods=2, calendar="360_day", use_cftime=True),
        pd.date_range("2000-02-29", periods=2, tz="Europe/Oslo"),
    ],
)
def test_parquet_keeps_calendars_and_zones(time, tmp_path):
    write(xr.Dataset({"tas": ("time", [1, np.nan])}, {"time": time}), tmp_path / "out.parquet")
    stamps = pd.read_parquet(tmp_path / "out.parquet").time
    assert [str(s).replace(" ", "T") for s in stamps] == [s.isoformat() for s in time]
