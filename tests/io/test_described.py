"""Providers' tables, read by their descriptions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from provider_files import FILES, NAN

from xtvd import InputError, XtvdWarning, open_stations

pytestmark = pytest.mark.filterwarnings("ignore::xtvd.XtvdWarning")


def opened(put, name, **options):
    return open_stations(put(name, FILES[name][0]), **options)


def measured(ds):
    """The variables that a fill would take up."""
    gaps = ds.assign(
        other=(("time", "station"), np.ones((ds.time.size, ds.station.size)))
    ).tvd.gaps()
    return {name for name in ds if f"{name}_coverage" in gaps}


@pytest.mark.parametrize("name", FILES)
def test_each_layout(put, name):
    _, stations, first, variables = FILES[name]
    ds = opened(put, name)
    assert ds.station.values.tolist() == stations
    assert ds.time.values[0] == np.datetime64(first)
    assert measured(ds) == set(variables)
    for variable, (values, units) in variables.items():
        assert_allclose(ds[variable].values.ravel(), values, atol=1e-5, err_msg=variable)
        assert ds[variable].units == units


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("cp1252", "\r")])
def test_saved_again(put, name, encoding, end):
    text = FILES[name][0].replace("\n", end)
    if '"' not in text and "fell" not in name:
        text = text.replace(",", "\t") if "," in text else text.replace(";", ",")
    again = open_stations(put(f"again/{name}", text.encode(encoding)))
    xr.testing.assert_identical(again, opened(put, name))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("uurgeg.txt", ("De Kaag", 52.25, 4.5, -1.5)),
        ("felldata.txt", ("fell", 54.5, -3.25, 31)),
        ("midas_rain.csv", ("upper-fell", 54.5, -3.25, 310)),
        ("H_07.csv", ("LE PRE", 44.5, 4.25, 610)),
    ],
)
def test_positions_in_the_file(put, name, expected):
    ds = opened(put, name)
    assert tuple(ds[fact].item() for fact in ("name", "lat", "lon", "elevation")) == expected


@pytest.mark.parametrize(
    ("name", "file", "text"),
    [
        (
            "produkt_ff_stunde.txt",
            "Metadaten_Geographie_00012.txt",
            "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
            "12;1;1;1;19500101;19591231;Old\n12;61.0;48.5;9.25;19600101; ;Am Hang\n",
        ),
        (
            "produkt_ff_stunde.txt",
            "list.txt",
            "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Land\n"
            f"--- ---\n00012 19500101 20200101   61   48.5000    9.2500 {'Am Hang':41}Bayern\n",
        ),
        ("ghcnm.qfe.dat", "a.inv", "XXM00000001  48.5000    9.2500   61.0 AM_HANG\n"),
    ],
)
def test_positions_in_the_providers_list(put, name, file, text):
    notes = put("Metadaten_Geraete_00012.txt", "Stations_ID;Von_Datum;Hoehe\n12;19500101;2\n")
    ds = open_stations([put(name, FILES[name][0]), put(file, text), notes])
    assert (ds.lat.item(), ds.lon.item(), ds.elevation.item()) == (48.5, 9.25, 61)
    assert ds["name"].item().replace("_", " ").title() == "Am Hang"
    assert "Hoehe" not in ds


def test_a_column_goes_by_its_title_and_by_its_quantity(put):
    ds = opened(put, "etmgeg_7.txt", variables=["NG", "clt", "TNH"])
    assert_allclose([ds.NG[1, 0], ds.clt[1, 0], ds.TNH[1, 0]], [6, 75, 24])
    names = ["10001.csv", "produkt_ff_stunde.txt", "H_07.csv"]
    ds = open_stations([put(name, FILES[name][0]) for name in names], variables="sfcWind")
    assert ds.sfcWind.units == "m s-1"
    assert_allclose(ds.sfcWind.max("time").sel(station=["10001", "12", "07001001"]), [2, 2.5, 3.5])


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        ("H_07.csv", r"TX \(1 in all\) are marked as doubtful"),
        ("10001.csv", "from a model or a forecast"),
        ("felldata.txt", "estimates, and were kept"),
        ("midas_rain.csv", "another instrument"),
    ],
)
def test_what_was_done_is_said(put, name, notice):
    with pytest.warns(XtvdWarning, match=notice):
        opened(put, name)


def test_tenths_that_were_converted_already(put):
    with pytest.warns(XtvdWarning, match="converted already"):
        ds = open_stations(put("a.csv", "STN,YYYYMMDD,TG,RH\n7,19990113,4.5,2\n"))
    assert (ds.tas.item(), ds.pr.item()) == (4.5, 2)


def test_an_unknown_time_zone_is_refused(put):
    with pytest.raises(InputError, match=r"line 5: expected one of the time zones .* 'XYZ'"):
        open_stations(put("a.rdb", FILES["two_sites.rdb"][0].replace("EDT", "XYZ")))


def test_a_total_over_several_days_is_kept_and_shared_out(put):
    ds = opened(put, "en_climate_daily.csv")
    assert_allclose(ds.total_precip_multiday[:, 0], [NAN, 21.5, NAN, NAN])
    rng = np.random.default_rng(0)
    days = pd.date_range("1999-01-01", periods=90)
    storms = rng.exponential(4, 90) * (rng.random(90) < 0.5)
    lines = [
        "Product code,Station number,Year,Month,Day,Rainfall amount (millimetres),Period over which"
    ]
    for station in range(4):
        cells = [f"{value:.1f},1" for value in storms * rng.uniform(0.7, 1.3, 90)]
        if station == 0:
            cells[40:43] = [",", ",", "33.3,3"]
        lines += [f"X,{station},{d:%Y,%m,%d},{c}" for d, c in zip(days, cells, strict=True)]
    filled = open_stations(put("a.csv", "\n".join(lines))).tvd.reconstruct(n_states=2, max_iter=5)
    assert_allclose(filled.rainfall_amount[40:43, 0].sum(), 33.3)


def test_cloud_in_eighths_stays_within_eight(put):
    rng = np.random.default_rng(0)
    cloud = np.clip(rng.normal(7.5, 2, (120, 1)) + rng.normal(0, 1, (120, 4)), 0, 8).round(1)
    cloud[rng.random(cloud.shape) < 0.2] = -999
    days = pd.date_range("1999-01-01", periods=120).strftime("%Y%m%d")
    rows = (f"{j};{day};{cloud[i, j]}\n" for i, day in enumerate(days) for j in range(4))
    ds = open_stations(put("a.txt", "STATIONS_ID;MESS_DATUM;NM\n" + "".join(rows)))
    assert ds.tvd.reconstruct(n_states=2, max_iter=5, quantiles=[0.99]).NM_quantile.max() == 8
