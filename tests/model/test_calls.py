"""Each call does what it appears to do."""

import warnings

import numpy as np
import pytest
import xarray as xr
from small_problems import network

import xtvd

SMALL = {"dynamics": "constant", "n_states": 2, "tol": 1e-2}


@pytest.fixture
def ds():
    """Temperature and rain, with gaps of 3 and 20 days, and a station that opens 15 days late."""
    ds = network(200, 5).drop_vars(["lon", "lat"])
    ds["pr"] = ((ds.tas - 14).clip(0) ** 2).drop_attrs(deep=False).assign_attrs(units="mm")
    for name in ds:
        ds[name][50:53, 0] = ds[name][100:120, 1] = ds[name][:15, 2] = np.nan
    return ds


def test_a_bare_reconstruct_forgets_only_the_choice_of_variables(ds, tmp_path):
    first = ds.tvd.reconstruct(variables="tas", robust=True, checkpoint=tmp_path, **SMALL)
    assert first.pr.isnull().any()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The data have changed")
        filled = ds.tvd.reconstruct(replace_outliers=True)
    expected = ds.copy().tvd.reconstruct(robust=True, replace_outliers=True, **SMALL)
    xr.testing.assert_equal(filled, expected)
    assert filled.pr.notnull().all()


@pytest.mark.parametrize("given", [{}, {"progress": False}])
def test_reconstruct_uses_an_explicit_fit(ds, given):
    model = ds.tvd.fit(variables="tas", neighbours=0, **SMALL)
    for _ in range(2):
        xr.testing.assert_equal(ds.tvd.reconstruct(**given), model.reconstruct(ds))


def test_a_fit_on_the_way_to_a_fill_replaces_an_explicit_one(ds):
    ds.tvd.fit(variables="pr", **SMALL)
    ds.tvd.reconstruct(variables="tas", **SMALL)
    assert {"tas_flag", "pr_flag"} <= set(ds.tvd.reconstruct())


@pytest.mark.parametrize(
    ("call", "option", "message"),
    [
        ("reconstruct", "max_gaps", r"Did you mean 'max_gap'\?"),
        ("reconstruct", "neighbors", r"Did you mean 'neighbours'\?"),
        ("fit", "quantile", "Did you mean 'quantiles', an option of reconstruct"),
        ("fit", "max_gap", "It is an option of reconstruct"),
        ("reconstruct", "zzz", "Choose from.*max_gap.*n_states"),
    ],
)
def test_a_typo_gets_the_nearest_option_of_either_table(ds, call, option, message):
    with pytest.raises(xtvd.InputError, match=message):
        getattr(ds.tvd, call)(**{option: 5})


@pytest.mark.parametrize("limit", [{}, {"max_gap": 10}, {"max_gap": "2D"}, {"extrapolate": False}])
def test_members_have_the_flags_and_the_limits_of_the_fill(ds, limit):
    model = ds.tvd.fit(variables="tas", **SMALL)
    flags = model.reconstruct(ds, **limit).tas_flag
    assert (flags == 3).any() == bool(limit)
    for data in (ds, ds.chunk(time=70)):
        members = model.sample(data, 12, **limit)
        assert (members.tas.chunks is None) == (data is ds)
        xr.testing.assert_identical(members.tas_flag.compute(), flags)
        assert (members.tas.isnull() == (flags == 3)).all()


def test_a_members_drawn_cells_are_gaps_to_a_new_fill(ds):
    model = ds.tvd.fit(variables="tas", **SMALL)
    member = model.sample(ds, 1).isel(member=0, drop=True)
    xr.testing.assert_equal(model.reconstruct(member), model.reconstruct(ds))


def test_transform_and_bounds_by_variable(ds, tmp_path):
    ds["tas"] = ds.tas - 15
    options = {"transform": {"pr": "cbrt"}, "bounds": {"pr": (0, 3)}, "checkpoint": tmp_path / "c"}
    ds.tvd.fit(**options, **SMALL)
    ds.tvd.fit(**options, **SMALL).save(tmp_path / "model.nc")
    filled = xtvd.load(tmp_path / "model.nc").reconstruct(ds)
    assert "cbrt transform; bounds 0 to 3" in filled.pr.attrs["xtvd_fit"]
    assert 0 <= filled.pr.where(ds.pr.isnull()).min() < filled.pr.where(ds.pr.isnull()).max() <= 3
    xr.testing.assert_equal(filled.tas, ds.tas.tvd.reconstruct(**SMALL).tas)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": {"rain": "cbrt"}}, "`transform` names 'rain', but the data hold 'tas'"),
        ({"bounds": {"pr": (3, 0)}}, r"`bounds` must be .* not \(3, 0\)"),
        ({"transform": {"pr": "cube"}}, "`transform` must be one of"),
        ({"bounds": {0: (0, 1)}}, "keys are the variables' names"),
    ],
)
def test_a_bad_dict_by_variable_is_refused(ds, options, message):
    with pytest.raises(xtvd.InputError, match=message):
        ds.tvd.fit(**options)
