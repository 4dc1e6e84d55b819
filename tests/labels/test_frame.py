"""Choosing dimensions and variables, and the values that reach the matrix."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from labels.label_records import chunks_of, fill_with, grid, network, no_compute, seeded

from xtvd._errors import InputError, XtvdWarning
from xtvd._labels import gaps, inspect, tidy

pytestmark = pytest.mark.filterwarnings("error")


def test_only_measurements_are_chosen():
    ds = network()
    ones = xr.ones_like(ds.tas, np.int8).drop_attrs()
    ds = ds.assign(
        pr=ds.tas.T.assign_attrs(ancillary_variables="n_readings"),
        air_quality=ds.tas,
        n_readings=ones,
        tas_qc=ones,
        eval_mask=ones,
        grade=ones.assign_attrs(flag_values=[0, 1]),
        tas_sd=ds.tas,
        wet=ds.tas > 3,
        remark=ones.astype(str),
        height=("station", np.arange(4.0)),
        nao=("time", np.arange(40.0)),
        reanalysis=ds.tas,
    )
    frame = tidy(ds, exclude=["reanalysis"])
    assert frame.variables == ("tas", "pr", "air_quality")
    assert (frame.time_dim, frame.space_dims) == ("time", ("station",))
    assert tidy(ds, variables="tas_qc").variables == ("tas_qc",)
    np.testing.assert_array_equal(frame.matrix("pr"), ds.tas)
    np.testing.assert_array_equal(frame.matrix("reanalysis"), ds.tas)
    np.testing.assert_array_equal(frame.series("nao"), np.arange(40))
    np.testing.assert_array_equal(frame.site_values("station"), ds.station)


def test_time_is_found_by_its_dates():
    ds = network().rename(time="day").transpose()
    ds = ds.assign_coords(opened=("station", ds.day.values[:4]))
    assert tidy(ds).time_dim == "day"


def test_a_lone_unnamed_series():
    series = xr.DataArray([1, 2, 3], dims="time")
    frame = tidy(series)
    assert (frame.variables, frame.sites.size) == (("values",), 1)
    assert frame.matrix("values").shape == (3, 1)
    assert fill_with(series)["values_sd"].dims == ("time",)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds.isel(time=0), {}, "no time dimension"),
        (lambda ds: ds, {"dims": ("time", "site")}, "'site'.*'station'"),
        (lambda ds: ds, {"dims": ("station", "time")}, "Time must come first"),
        (lambda ds: ds, {"dims": ("time", "time")}, "repeats"),
        (lambda ds: ds, {"dims": "time"}, "'tas' has the dimensions"),
        (lambda ds: ds, {"dims": 3}, "names"),
        (lambda ds: ds, {"variables": ["pr"]}, "no variable 'pr'.*'tas'"),
        (lambda ds: ds, {"variables": []}, "names"),
        (lambda ds: ds, {"mask": "sea"}, "no variable 'sea'"),
        (lambda ds: ds.assign(sea=ds.tas), {"mask": "sea"}, "varies along 'time'"),
        (lambda ds: ds.assign(sea=0 * ds.lon), {"mask": "sea"}, "leaves nothing"),
        (lambda ds: ds.astype(str), {}, "no numeric variable"),
        (lambda ds: ds.tas.astype(complex), {}, "not numeric"),
        (lambda ds: ds.isel(station=[]), {}, "'station' is empty"),
        (lambda ds: ds.to_dataframe(), {}, "DataFrame"),
        (lambda ds: ds.assign(n=ds.lon.assign_attrs(sample_dimension="obs")), {}, "open_stations"),
    ],
)
def test_bad_input_gets_one_clear_error(change, options, message):
    with pytest.raises(InputError, match=message):
        tidy(change(network()), **options)


@pytest.mark.parametrize(
    ("dtype", "largest", "result"),
    [
        ("i2", 32767, "f4"),
        ("i4", 2**31 - 1, "f8"),
        ("u1", 255, "f4"),
        (">f4", 0.1, "f4"),
        ("f2", 0.1, "f4"),
    ],
)
def test_values_become_floats_that_hold_them(dtype, largest, result):
    values = np.array([1, 2, largest], dtype)
    matrix = tidy(xr.DataArray(values, dims="time")).matrix("values")
    assert matrix.dtype == np.dtype(result)
    assert matrix[:, 0].tolist() == values.tolist()


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("decoded", [True, False])
def test_declared_codes_and_ranges_in_a_packed_file(decoded, chunks, tmp_path):
    attrs = {"scale_factor": 0.1, "add_offset": 270.0, "_FillValue": np.int16(-99)}
    attrs["valid_range"] = np.array([-300, 300], np.int16)
    stored = np.array([-301, -300, -99, 0, 300, 301], np.int16)
    xr.Dataset({"t": ("time", stored, attrs)}).to_netcdf(tmp_path / "in.nc")
    with xr.open_dataset(tmp_path / "in.nc", mask_and_scale=decoded, chunks=chunks) as ds:
        matrix = np.asarray(tidy(ds).matrix("t"))
    np.testing.assert_allclose(matrix[:, 0], [np.nan, 240, np.nan, 270, 300, np.nan])


def test_a_double_code_matches_single_values():
    array = xr.DataArray(np.float32([1, -999.9, 3]), dims="time", attrs={"missing_value": -999.9})
    np.testing.assert_array_equal(tidy(array).matrix("values")[:, 0], [1, np.nan, 3])
    assert array[1] == np.float32(-999.9)


@seeded
@given(chunks_of(12), chunks_of(5), chunks_of(6), st.permutations(["time", "lat", "lon"]))
def test_grids_stack_and_unstack_lazily(steps, rows, columns, order):
    ds = grid()
    chunked = ds.chunk(time=steps, lat=rows, lon=columns).transpose(*order)
    with no_compute():
        frame = tidy(chunked, dims=("time", "lat", "lon"))
        matrix = frame.matrix("sst")
        back = frame.unstack(matrix.rechunk((5, 7))[None], "sst", ("member",))
    np.testing.assert_array_equal(matrix, ds.sst.values.reshape(12, 30))
    assert back.dims == ("member", *order)
    np.testing.assert_array_equal(back[0], chunked.sst)


def test_the_mask_hides_sites_and_leaves_their_values_alone():
    ds = grid()
    ds["sea"] = (ds.lon > -3.15) & (ds.lat < 35.45)
    frame, filled = tidy(ds, mask="sea"), fill_with(ds, mask="sea", extras=True)
    np.testing.assert_array_equal(frame.wanted, ds.sea.T.values.ravel())
    np.testing.assert_array_equal(frame.matrix("sst"), ds.sst.where(ds.sea).values.reshape(12, 30))
    np.testing.assert_array_equal(filled.sst, ds.sst.fillna(7.125).where(ds.sea, ds.sst))
    flag = ds.sst.isnull() * xr.where(ds.sea, 1, 3)
    np.testing.assert_array_equal(filled.sst_flag, flag)
    np.testing.assert_array_equal(filled.sst_sd.isnull(), flag == 3)
    assert (filled.sst.dtype, filled.sst_flag.dtype) == (np.float32, np.int8)


def test_infinite_values_are_located():
    ds = network()
    ds.tas[7, 2] = -np.inf
    for source in (ds, ds.chunk(time=5)):
        with pytest.raises(InputError, match=r"infinite for station 'Cap' at 2001-01-08\."):
            inspect(tidy(source), "tas")


def test_empty_stations_are_named_but_land_is_not():
    ds = network()
    ds.tas[:, 1] = np.nan
    with pytest.warns(XtvdWarning, match="'Bod'"):
        inspect(tidy(ds), "tas")
    inspect(tidy(ds), "tas", quiet=True)
    inspect(tidy(grid()), "sst")
    with pytest.raises(InputError, match="no observed value"):
        inspect(tidy(ds * np.nan), "tas")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("codes", [[-999], [-99.9], [-9999, -999], [-32768], [9.96921e36]])
def test_sure_codes_are_refused_and_the_cure_works(codes, dtype):
    ds = network().astype(dtype)
    ds.tas[3 : 3 + len(codes), 1] = codes
    with pytest.raises(InputError, match=rf"holds {str(codes[0])[:5]}.*'Bod'") as error:
        inspect(tidy(ds), "tas")
    exec(str(error.value).split("declare it: ")[1].removesuffix("."), {"ds": ds})
    assert inspect(tidy(ds), "tas").minimum.min() > -5


def test_a_large_positive_code_warns():
    ds = network()
    ds.tas[3, 1] = 9999.9
    with pytest.warns(XtvdWarning, match=r"9999\.9"):
        inspect(tidy(ds), "tas")


@pytest.mark.parametrize(("level", "value"), [(1013, 999), (1030, 999.9), (650, 999), (85, 99)])
def test_real_values_that_look_like_codes(level, value):
    ds = network() / 10 + level
    ds.tas[3, 1] = value
    if level == 650:
        ds.tas[:, 1] += 340 * (ds.tas[:, 1] != value)
    inspect(tidy(ds), "tas")


@pytest.mark.parametrize("chunks", [None, 2])
def test_gap_inventory(chunks, tmp_path):
    ds = network(missing=0)
    ds.tas[:3, 0] = ds.tas[10:15, 2] = ds.tas[39, 2] = ds.tas[:, 3] = np.nan
    found = gaps(tidy(ds.chunk(time=chunks) if chunks else ds))
    assert found.gap_station.values.tolist() == ["Aas", "Cap", "Cap", "Dal"]
    assert found.length.values.tolist() == [3, 5, 1, 40]
    np.testing.assert_array_equal(found.start, ds.time[[0, 10, 39, 0]])
    np.testing.assert_array_equal(found.end, ds.time[[2, 14, 39, 39]])
    xr.testing.assert_allclose(found.coverage, ds.tas.notnull().mean("time"))
    found.to_netcdf(tmp_path / "gaps.nc")


def test_gap_inventory_of_several_variables_and_of_a_grid():
    ds = network(missing=0)
    assert gaps(tidy(ds)).sizes["gap"] == 0
    found = gaps(tidy(ds.assign(pr=ds.tas.shift(time=2))))
    assert found["variable"].values.tolist() == ["pr"] * 4
    assert (found.tas_coverage[0], found.pr_coverage[0]) == (1, 0.95)
    assert gaps(tidy(grid())).length.sum() == grid().sst[:, 1:].isnull().sum()
