"""Providers' own files, where they lie beside the repository, against pandas and netCDF4."""

import gzip
import tarfile
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xtvd import InputError, open_stations

FORMATS = Path(__file__).resolve().parents[3] / "shared" / "formats"
pytestmark = [
    pytest.mark.skipif(not FORMATS.is_dir(), reason="the providers' files are not in ../shared"),
    pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning"),
]
REFUSED = {
    "grid_360_day.nc grid_noleap.nc scale_factor.nc": "is a grid",
    "ncCF1b.nc ncCFMA1b.nc": "Station 076.7_100 has two different values",
    "stations.txt ghcnd-stations_gm.txt isd-history.csv.gz": "only a list of stations",
    "monthly_summary_USW00094728.csv": "monthly summary",
}


def test_every_file_opens_or_gets_its_message():
    messages = {name: text for names, text in REFUSED.items() for name in names.split()}
    for path in sorted(FORMATS.glob("*/*")):
        if path.name in messages:
            with pytest.raises(InputError, match=messages[path.name]):
                open_stations(path)
        elif path.suffix != ".tar":
            assert open_stations(path).sizes["time"] > 1, path


def test_gsod_archive():
    ds = open_stations(FORMATS / "gsod/gsod_1944.tar", variables=["tas", "pr"])
    with tarfile.open(FORMATS / "gsod/gsod_1944.tar") as tar:
        for member in tar.getmembers()[::40]:
            text = gzip.decompress(tar.extractfile(member).read()).decode()
            rows = [line.split() for line in text.splitlines()[1:]]
            ours = ds.sel(
                station=rows[0][0] + rows[0][1], time=pd.to_datetime([r[2] for r in rows])
            )
            assert_allclose(ours.tas * 1.8 + 32, [float(row[3]) for row in rows], atol=1e-9)
            assert_array_equal(ours.pr.isnull(), [r[19] in ("99.99", "0.00I") for r in rows])


def test_gsod_station_pressure_follows_sea_level_pressure():
    ds = open_stations(FORMATS / "gsod/72429793812.csv").squeeze()
    assert 15 < (ds.psl - ds.ps).min() < (ds.psl - ds.ps).max() < 21
    assert ds.ps.sel(time="2024-01-30") == 999.9


def test_ghcn_by_year():
    table = pd.read_csv(FORMATS / "ghcn/1872.csv.gz", header=None, parse_dates=[1], dtype={7: str})
    good = table[(table[2] == "TMIN") & table[5].isna()].set_index([1, 0])[3].sort_index()
    ours = open_stations(FORMATS / "ghcn/1872.csv.gz").tasmin.to_series().dropna().sort_index()
    assert ours.index.tolist() == good.index.tolist()
    assert_array_equal(ours, good / 10)


def test_ghcn_dly():
    path = FORMATS / "ghcn/CA006105978.dly"
    expected = {
        pd.Timestamp(f"{line[11:17]}{day + 1:02}"): int(cell[:5]) / 10
        for line in path.read_text().splitlines()
        for day, cell in enumerate(line[at : at + 8] for at in range(21, 269, 8))
        if line[17:21] == "TMAX" and cell[:5] != "-9999" and cell[6] == " "
    }
    assert open_stations(path).tasmax.squeeze().to_series().dropna().to_dict() == expected


def test_ecad():
    table = pd.read_csv(FORMATS / "ecad/TG_STAID000500.txt", skiprows=20, skipinitialspace=True)
    ds = open_stations(FORMATS / "ecad").sel(station="500", time=slice("1990", None))
    assert_array_equal(ds.tas, table.TG.where(table.Q_TG == 0) / 10)
    assert_allclose([ds.lat, ds.lon], [53.2, 7.15], atol=0.01)


def test_inmet():
    path = FORMATS / "other/inmet_A898_2023.csv"
    table = pd.read_csv(path, sep=";", decimal=",", skiprows=8, encoding="latin-1")
    ds = open_stations(path).squeeze()
    assert_array_equal([ds.pr, ds.ps, ds.tas], table.iloc[:, [2, 3, 7]].T)
    assert_array_equal(ds.time, pd.date_range("2023", periods=8760, freq="h"))


def test_cf_incomplete_and_contiguous():
    with netCDF4.Dataset(FORMATS / "cf/H.2.2.nc") as file:
        expected = file["temperature"][:].filled(np.nan)
    assert_array_equal(open_stations(FORMATS / "cf/H.2.2.nc").temperature.T, expected)
    ragged, padded = (open_stations(FORMATS / f"cf/ncCF{kind}1a.nc") for kind in ("", "MA"))
    assert ragged.equals(padded)
