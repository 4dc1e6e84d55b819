"""The readers, the model, the pictures and the writer understand a name in the same way."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from labels.label_records import network

from xtvd import InputError, XtvdWarning, open_stations
from xtvd._blocks.survey import survey
from xtvd._cf.missing_codes import Scope, codes_in, looks_like_code
from xtvd._cf.quantities import QUANTITIES, attributes, quantity_called, standard_name
from xtvd._cf.stations import FACTS, POSITION
from xtvd._cf.time import holds_dates, holds_decoded_dates
from xtvd._cf.units import UNITS, canonical, find_unit, metric, units_text
from xtvd._io import write
from xtvd._io.tables.headers import role_of
from xtvd._labels import find_positions, require_same_units, tidy
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.transforms import choose_transform
from xtvd._plots.sites import SiteIndex

SPELLINGS = [
    (unit, text)
    for unit in UNITS
    for text in (unit.symbol, *unit.words.split(), *unit.abbreviations.split())
]


def table(folder, text):
    path = folder / "table.csv"
    path.write_text(text, encoding="utf-8")
    return open_stations(path)


def reopened(folder, ds):
    ds.to_netcdf(folder / "network.nc")
    return open_stations(folder / "network.nc")


@pytest.mark.parametrize(("unit", "text"), SPELLINGS, ids=[text for _, text in SPELLINGS])
def test_a_model_accepts_every_spelling_that_a_reader_knows(unit, text, tmp_path):
    require_same_units("x", unit.symbol, text)
    assert find_unit(text) is unit
    if unit.in_headers:
        symbol, factor, offset = unit.metric or (unit.symbol, 1, 0)
        read = table(tmp_path, f"date,value ({text})\n2021-03-01,1\n2021-03-02,2\n")["value"]
        assert read.units == symbol
        np.testing.assert_allclose(read.values.ravel(), np.array([1, 2]) * factor + offset)


@pytest.mark.parametrize(
    ("usual", "text"),
    [
        ("m s-1", "metres per second"),
        ("m s-1", "ms⁻¹"),
        ("km h-1", "km/hr"),
        ("degC", "degrees Centigrade"),
        ("hPa", "hectopascals"),
        ("ug m-3", "µg/m³"),
    ],
)
def test_a_reader_knows_the_spellings_that_a_model_accepts(usual, text):
    require_same_units("x", usual, text)
    assert metric(text) == (usual, 1, 0)


def test_no_two_units_are_taken_for_one():
    assert len({canonical(unit.symbol) for unit in UNITS}) == len(UNITS)


@pytest.mark.parametrize("text", ["W", "S", "M1", "2 m", "0.1 m/s", "north"])
def test_other_words_in_brackets_are_not_units(text):
    assert metric(text) is None


def test_units_are_shown_alike_however_they_are_spelled():
    assert {units_text(text) for text in ("degC", "oC", "degrees_Celsius")} == {"°C"}
    assert [units_text(text) for text in ("fahrenheit", "m/s", "1", None)] == ["°F", "m/s", "", ""]


@pytest.mark.parametrize(
    "quantity", [one for one in QUANTITIES if one.units], ids=lambda quantity: quantity.name
)
def test_a_quantity_is_read_in_units_that_the_model_knows(quantity):
    assert metric(quantity.units) == (quantity.units, 1, 0)
    inferred = standard_name(quantity.name, {"units": quantity.units})
    assert inferred == (attributes(quantity.name)["standard_name"] if quantity.certain_in else None)


def test_a_checkpoint_of_format_1_keeps_the_transform_of_its_time(tmp_path):
    (tmp_path / "fit-0.json").write_text('{"xtvd_checkpoint_format": 1}')
    known = "vis", {}, quantity_called("visibility"), survey(np.linspace(1, 2, 20).reshape(10, 2))
    new, old = (choose_transform(*known, FitOptions(checkpoint=at)) for at in (None, tmp_path))
    assert (new.lower, old.lower) == (0, -np.inf)


@pytest.mark.parametrize("field", FACTS.values(), ids=FACTS)
def test_what_a_reader_calls_a_station_fact_is_known_again(field):
    assert role_of(field.name)[0] == field.name
    if field in POSITION:
        for name, attrs in ((field.name, {}), ("other", field.attrs)):
            found = find_positions(xr.Dataset({name: ("station", [1.0], attrs)}))
            assert [each is not None for each in found] == [f is field for f in POSITION]


@pytest.mark.parametrize(
    ("east", "north"),
    [("degrees_east", "degree_north"), ("degree_E", "degrees_N"), ("degreesE", "degreeN")],
)
def test_units_mark_a_position_for_a_reader_and_for_a_model(east, north, tmp_path):
    ds = network().rename(lon="lam", lat="phi")
    ds.lam.attrs, ds.phi.attrs = {"units": east}, {"units": north}
    read, sites = reopened(tmp_path, ds), tidy(ds).sites
    np.testing.assert_array_equal([read.lon, read.lat], [ds.lam, ds.phi])
    np.testing.assert_array_equal([sites.lon, sites.lat], [ds.lam, ds.phi])


@pytest.mark.parametrize(
    ("value", "units", "metres"),
    [(code, "m", np.nan) for code in codes_in(Scope.POSITIONS)]
    + [(999, "m", 999), (-99, "m", -99), (100, "foot", 30.48), (100, "ft", 30.48)],
)
def test_an_elevation_is_the_same_in_a_table_and_in_a_dataset(value, units, metres, tmp_path):
    read = table(tmp_path, f"station,date,tas,elev ({units})\na,2021-03-01,1,{value}\n")
    found = find_positions(xr.Dataset({"elev": ("station", [value], {"units": units})}))[2]
    np.testing.assert_allclose([read.elevation, found], [[metres], [metres]])


@pytest.mark.parametrize("code", codes_in(Scope.TABLES))
def test_a_model_suspects_every_code_that_a_reader_blanks(code, tmp_path):
    with pytest.warns(XtvdWarning, match="taken as missing"):
        read = table(tmp_path, f"date,tas\n2021-03-01,1\n2021-03-02,{code}\n")
    np.testing.assert_array_equal(read.tas.values.ravel(), [1, np.nan])
    assert looks_like_code(np.array([code, -code])).all()


def test_a_pressure_of_999_is_real(tmp_path):
    read = table(tmp_path, "date,ps\n2021-03-01,999.0\n2021-03-02,999.9\n2021-03-03,1002\n")
    assert read.ps.values.ravel().tolist() == [999, 999.9, 1002]


def test_a_picture_names_a_station_as_a_model_labels_it():
    ids = [b"\xe5", "ø".encode(), b"c ", b"d"]
    ds = network().assign_coords(wmo=("station", ids, {"cf_role": "timeseries_id"}))
    index = SiteIndex(ds, ["station"])
    assert index.names(range(4), full=False) == list(tidy(ds).sites.labels) == list("åøcd")
    assert index.find(ds.station.values[2]) == 2
    with pytest.raises(InputError, match="no station"):
        index.find("e")


def test_dates_are_told_in_any_calendar_and_without_computing():
    modelled = xr.Variable("t", xr.date_range("2000", periods=2, calendar="noleap").values)
    lazy = modelled.chunk()
    lazy.encoding["calendar"] = "noleap"
    for variable in (xr.Variable("t", pd.date_range("2000", periods=2)), modelled, lazy):
        assert holds_dates(variable)
        assert holds_decoded_dates(variable)
    undecoded = xr.Variable("t", [0, 1], {"units": "days since 2000-01-01"})
    assert holds_dates(undecoded)
    assert not holds_decoded_dates(undecoded)


def test_a_fill_and_a_written_file_are_described_alike(tmp_path):
    ds = network().assign(sensor_height=("station", [2.0] * 4))
    ds.attrs["featureType"] = "timeSeries"
    filled = ds.tvd.reconstruct(n_states=1, max_iter=2)
    write(ds, tmp_path / "out.nc")
    written = xr.load_dataset(tmp_path / "out.nc")
    for name in ("time", "station", "lon", "lat", "sensor_height"):
        assert written[name].attrs == filled[name].attrs
