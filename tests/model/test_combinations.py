"""Options and kinds of record that meet."""

import numpy as np
import pytest
import xarray as xr
from small_problems import QUICK, network, rmse, with_gaps

import xtvd

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def small():
    return with_gaps(network(120, 8))


def test_an_empty_variable_does_not_stop_the_others(small):
    ds = small.assign(snd=small.tas * np.nan)
    with pytest.warns(xtvd.XtvdWarning, match="Not filling 'snd'"):
        filled = ds.tvd.reconstruct(**QUICK)
    assert set(filled) == {"tas", "tas_sd", "tas_flag", "snd"}
    for refused, options in ((ds, {"variables": ["tas", "snd"]}), (ds * np.nan, {})):
        with pytest.raises(xtvd.InputError, match="no observed value"):
            refused.tvd.fit(**options)


def test_a_joint_model_fills_a_period_that_lacks_one_variable():
    truth = network(120, 8)
    truth["low"] = truth.tas - 5 + 0.1 * network(120, 8, seed=1).tas.values
    model, later = with_gaps(truth).tvd.fit(joint=True, **QUICK), truth.isel(time=slice(90, None))
    with pytest.warns(xtvd.XtvdWarning, match="no value of 'low'"):
        filled = model.reconstruct(later.assign(low=later.low * np.nan))
    assert (filled.low_flag == 1).all()
    assert rmse(filled.low, later.low, True) < 1.5  # the weather's sd is 2.8


def test_a_mask_with_quantiles_and_other_data(small):
    ds = small.assign_coords(wanted=small.station != "s01")
    model = ds.tvd.fit(mask="wanted", **QUICK)
    later = ds.isel(time=slice(60, None))
    outside = model.reconstruct(later, quantiles=[0.1]).sel(station="s01")
    np.testing.assert_array_equal(outside.tas_quantile[0], outside.tas)
    with pytest.raises(xtvd.InputError, match="fitted with the mask 'wanted'"):
        model.reconstruct(small)


def test_members_of_a_record_that_never_varies():
    ds = with_gaps(network(400, 8)) * 0 + 3
    with pytest.warns(xtvd.XtvdWarning, match="stuck sensor"):
        member = ds.tvd.fit(**QUICK).sample(ds, 1).tas[0]
    xr.testing.assert_allclose(member.drop_vars("member"), ds.tas.fillna(3), atol=1e-3)


def test_a_covariate_that_never_varies_changes_nothing(small):
    ds = small.assign_coords(snow=small.tas.fillna(0).variable * 0)
    filled = ds.tvd.reconstruct(covariates="snow", **QUICK)
    np.testing.assert_allclose(filled.tas, small.tvd.reconstruct(**QUICK).tas, atol=0.01)


@pytest.mark.parametrize(("units", "full"), [("%", 100), ("1", 1)])
def test_ice_never_covers_more_than_all(small, units, full):
    ice = (full * (small.tas / 8).clip(0, 1)).drop_attrs(deep=False).rename("ice")
    ice.attrs.update(standard_name="sea_ice_area_fraction", units=units)
    assert ice.tvd.reconstruct(**QUICK).ice.max() == full


def test_the_logarithm_of_mostly_dry_days_gets_a_notice(small):
    with pytest.warns(xtvd.XtvdWarning) as notices:
        (small - 12).clip(0).tvd.fit(transform="log", **QUICK)
    assert any("Most values of 'tas' are 0" in str(notice.message) for notice in notices)


def test_edits_in_place_do_not_reach_a_model(small):
    model = small.tvd.fit(**QUICK)
    small.lon.values[:] = model.posterior().lat.values[:] = model.history().bound.values[:] = 0
    assert all(
        a.all() for a in (model.posterior().lon, model.posterior().lat, model.history().bound)
    )


def test_predictions_with_covariates_by_site():
    truth = network(200, 40)
    guide = truth.tas.variable + np.random.default_rng(2).normal(0, 0.5, truth.tas.shape)
    ds = with_gaps(truth).assign_coords(guide=guide).isel(station=slice(30))
    model, new = ds.tvd.fit(covariates="guide", **QUICK), truth.isel(station=slice(30, None))
    found = model.predict(ds, new)
    assert 0.8 < (abs(found.tas - new.tas) < 1.645 * found.tas_sd).mean() < 0.97
    xr.testing.assert_allclose(model.predict(ds.chunk(time=70), new).compute(), found)
    assert model.predict(ds.isel(station=slice(20)), new).tas.notnull().all()


def test_the_posterior_of_one_series(small):
    assert small.isel(station=0).tvd.fit(**QUICK).posterior().loadings.dims == ("state",)


def test_the_posterior_of_stations_that_have_a_state_and_a_region(small):
    names = ("station", list("aaaabbbb"))
    posterior = (
        small.assign_coords(state=names, region=names).tvd.fit(regions=2, **QUICK).posterior()
    )
    assert posterior.state.dims == ("state",)
    assert posterior.site_state.values.tolist() == posterior.site_region.values.tolist() == names[1]


def test_a_covariate_in_other_units_is_refused(small):
    ds = small.assign(guide=network(120, 8, noise=1).tas.variable)
    model = ds.tvd.fit(covariates="guide", **QUICK)
    with pytest.raises(xtvd.InputError, match="'guide' is in 'K'"):
        model.reconstruct(ds.assign(guide=(ds.guide + 273).assign_attrs(units="K")))


def test_a_dimension_of_length_one_makes_no_grid(small):
    filled = small.expand_dims(height=[2.0]).tvd.reconstruct(**QUICK)
    np.testing.assert_allclose(filled.tas[0], small.tvd.reconstruct(**QUICK).tas, atol=1e-4)
