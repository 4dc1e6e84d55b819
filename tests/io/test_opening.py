"""Paths, archives, joining, laziness and limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import pytest
import station_files as files
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import InputError, XtvdWarning, open_stations
from xtvd._io import input_files
from xtvd._io.readers import detect

YEARS = {
    f"00000{n}-99999-{year}.op": files.op_file(f"00000{n}", year, temp=9 * n + 31).encode()
    for year in (2019, 2020)
    for n in range(4)
}


def zip_bytes(members):
    whole = io.BytesIO()
    with zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return whole.getvalue()


def check_years(ds):
    assert dict(ds.sizes) == {"time": 10, "station": 4}
    assert_allclose(ds.tas.sel(time=["2019-01-01", "2020-01-01"]), [[0, 5, 10, 15]] * 2)


def test_folders_and_globs(put, tmp_path):
    for name, data in YEARS.items():
        put(f"data [old]/{name[-7:-3]}/{name}", data)
    put("data [old]/README.txt", "About these files")
    put("data [old]/.DS_Store", b"\0\0")
    check_years(open_stations(tmp_path / "data [old]"))
    check_years(open_stations(f"{tmp_path}/**/*.op"))
    assert len(input_files([tmp_path, f"{tmp_path}/*/2019/*"])) == 8
    with pytest.raises(InputError, match="No file matches"):
        open_stations(tmp_path / "*.dly")


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize(
    "pack",
    [
        lambda m: files.tar_bytes({name: gzip.compress(data) for name, data in m.items()}),
        lambda m: files.tar_bytes(m, "w:gz"),
        lambda m: bz2.compress(files.tar_bytes(m)),
        lambda m: lzma.compress(b"".join(m.values()), preset=0),
        zip_bytes,
        lambda m: zip_bytes({"../inner.tar": files.tar_bytes(m), "__MACOSX/._x": b"\0"}),
    ],
    ids=["tar", "tgz", "tbz", "xz", "zip", "nested"],
)
def test_archives_are_told_by_content_and_never_unpacked(put, tmp_path, pack, chunks):
    check_years(open_stations(put("download", pack(YEARS)), chunks))
    assert [path.name for path in tmp_path.iterdir()] == ["download"]


@pytest.mark.parametrize(
    "data",
    [
        files.tar_bytes(YEARS)[:2000],
        files.tar_bytes(YEARS)[:3072],
        files.tar_bytes(YEARS, "w:gz")[:-6],
        zip_bytes(YEARS)[:-30],
    ],
    ids=["within a member", "between members", "tgz", "zip"],
)
def test_a_truncated_archive_is_named(put, data):
    with pytest.raises(InputError, match="cut is truncated or corrupt"):
        open_stations(put("cut", data))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zip_bytes({"a.csv": data})])
def test_what_expands_too_far_is_refused(put, pack, monkeypatch):
    monkeypatch.setattr("xtvd._io.sources._ALWAYS_ALLOWED", 2**16)
    path = put("big", pack(b"0" * 2**21))
    with pytest.raises(InputError, match="more than 200 times"):
        open_stations(path)
    monkeypatch.setattr("xtvd._io.sources.MAX_FILE_BYTES", 2**10)
    with pytest.raises(InputError, match="size limit"):
        open_stations(path)


@pytest.mark.parametrize("chunks", [None, {"station": 1}])
def test_bad_files_are_skipped_only_on_request(put, chunks):
    path = put("a.tar", files.tar_bytes({**YEARS, "000001-cut.op": files.op_file()[:-9].encode()}))
    with pytest.raises(InputError, match=r"a\.tar/000001-cut\.op, line 6"):
        open_stations(path, chunks)
    with pytest.warns(XtvdWarning, match=r"Skipped.*000001-cut\.op, line 6"):
        ds = open_stations(path, chunks, skip_bad=True)
    check_years(ds)
    assert "000001-cut.op" in ds.attrs["skipped_files"]


@pytest.mark.parametrize("chunks", [{"station": 3}, {"time": 4}, {"time": 3, "station": 1}, 2, -1])
def test_any_chunks_give_the_same_values(put, chunks):
    path = put("a.zip", zip_bytes(YEARS))
    lazy = open_stations(path, chunks, variables=["tas", "pr"])
    assert lazy.tas.chunks == lazy.tas.compute().chunk(chunks).chunks
    xr.testing.assert_identical(lazy.compute(), open_stations(path, variables=["tas", "pr"]))


def test_a_chunk_parses_only_its_own_files(put, monkeypatch, capsys):
    monkeypatch.setattr("xtvd._io.sources._BATCH_FILES", 1)
    ds = open_stations([put(*file) for file in YEARS.items()], {"station": 1}, progress=True)
    assert "8/8" in capsys.readouterr().err
    read, real = [], detect.read_file
    monkeypatch.setattr(detect, "read_file", lambda *args: read.append(args[0]) or real(*args))
    with dask.config.set(scheduler="sync"):
        ds[["tas", "pr"]].isel(station=2).compute()
    assert sorted(name[-20:] for name in read) == ["000002-99999-2019.op", "000002-99999-2020.op"]


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize("header", ["station,date,tas\nA,", "date,A\n"], ids=["long", "wide"])
def test_repeated_stamps(put, header, chunks):
    def table(*rows):
        return header + ("\nA," if "station" in header else "\n").join(rows)

    rows = "2020-01-02,2", "2020-01-01,1", "2020-01-02,2.0", "2020-01-02,"
    assert_array_equal(open_stations(put("tas.csv", table(*rows)), chunks).tas, [[1], [2]])
    message = "Station A has two different values of tas at 2020-01-02"
    with pytest.raises(InputError, match=message):
        open_stations(put("tas_1.csv", table(*rows, "2020-01-02,3")), chunks).compute()
    paths = [put("tas.csv", table(*rows)), put("tas_2.csv", table("2020-01-02,3"))]
    with pytest.raises(InputError, match=rf"{message}: 2 and 3, in .*tas\.csv and .*tas_2\.csv"):
        open_stations(paths, chunks).compute()


def column(dates):
    return pd.DataFrame({"A": 1.0}, pd.DatetimeIndex(dates, name="date")).to_csv()


@pytest.mark.parametrize("stray", ["1920-01-05", "2120-01-05"])
def test_a_stray_stamp_is_named(put, stray):
    dates = [*pd.date_range("2020", periods=30, freq="h"), stray]
    with pytest.raises(InputError, match=rf"a\.csv has the stamp {stray}, 100 years"):
        open_stations(put("a.csv", column(dates)))


def test_monthly_and_daily_files_are_not_mixed(put):
    monthly = put("tas.csv", column(pd.date_range("2020", periods=12, freq="MS")))
    with pytest.raises(InputError, match=r"a\.op is daily, but .*tas\.csv is monthly"):
        open_stations([monthly, put("a.op", files.op_file())])


def test_an_array_too_big_for_memory_is_refused_before_it_is_made(put, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2**30))
    count = 20_000
    stamps = (np.datetime64("2000-01-01") + np.arange(count)).astype(str)
    rows = "".join(f"{i},{stamp},1\n" for i, stamp in enumerate(stamps.tolist()))
    with pytest.raises(InputError, match=r"20,000 stamps at 20,000 stations.*chunks"):
        open_stations(put("a.csv", "station,date,tas\n" + rows))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "temp"}, "No file has the variable 'temp'. Choose from: tas, tasmax"),
        ({"variables": []}, "`variables` must be"),
        ({"dayfirst": "yes"}, "`dayfirst` must be"),
        ({"chunks": {"site": 2}}, "`chunks` names 'site'"),
        ({"chunks": "big"}, "Cannot use chunks"),
    ],
)
def test_bad_options(put, options, message):
    with pytest.raises(InputError, match=message):
        open_stations(put("a.op", files.op_file()), **options)


def tar_of(data):
    return files.tar_bytes({"inner": data})


def zip_of(data):
    return zip_bytes({"inner": data})


@pytest.mark.parametrize("outer", [zip_of, tar_of, gzip.compress])
@pytest.mark.parametrize("inner", [zip_of, tar_of, bz2.compress])
def test_three_layers_are_read_and_four_are_not(put, outer, inner):
    two = inner(inner(files.op_file().encode()))
    assert open_stations(put("three", outer(two))).sizes["time"] == 5
    with pytest.raises(InputError, match="more than 3 layers"):
        open_stations(put("four", outer(inner(two))))


@pytest.mark.parametrize("pack", [bytes, zip_of, tar_of, gzip.compress])
def test_a_file_over_the_limit_is_refused_before_any_is_read(put, pack, monkeypatch):
    monkeypatch.setattr("xtvd._io.sources.MAX_FILE_BYTES", 2000)
    monkeypatch.setattr(detect, "contents", None)
    paths = [put("a", files.op_file()), put("b", pack(files.op_file(days=30).encode()))]
    with pytest.raises(InputError, match="size limit"):
        open_stations(paths)


def test_netcdf_on_disk_has_no_size_limit(put, tmp_path, monkeypatch):
    open_stations(put("a", files.op_file())).to_netcdf(tmp_path / "a.nc")
    monkeypatch.setattr("xtvd._io.sources.MAX_FILE_BYTES", 2000)
    assert open_stations(tmp_path / "a.nc").sizes["time"] == 5
