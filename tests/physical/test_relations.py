"""Related variables keep their order, and help each other."""

import numpy as np
import pytest
import xarray as xr
from weather import FAST, persistent, rms, stations, with_outages

import xtvd


@pytest.fixture(scope="module")
def days():
    mean, half = 10 + 4 * persistent(0, 400), np.maximum(1 + persistent(1, 400, own=0.8), 0.05)
    truth = stations(TN=(mean - half, "degC"), TG=(mean, "degC"), TX=(mean + 2 * half, "degC"))
    truth["pressure"] = truth.TG.copy(data=1000 + 9 * persistent(2, 400)).assign_attrs(units="hPa")
    ds = with_outages(truth, share=0.2)
    return truth, ds, ds.tvd.fit(**FAST | {"n_states": 8})


def assert_in_order(low, high):
    assert (low <= high + 1e-9).all()


def test_fills_quantiles_and_members_keep_the_order(days):
    _, ds, model = days
    out, members = model.reconstruct(ds, quantiles=[0.01, 0.99]), model.sample(ds, 10)
    for own, end in ((out, ""), (out, "_quantile"), (members, "")):
        assert_in_order(own[f"TN{end}"], own[f"TG{end}"])
        assert_in_order(own[f"TG{end}"], own[f"TX{end}"])
    xr.testing.assert_equal(out[list(ds)].where(ds.notnull()), ds)


def test_related_variables_are_one_fit_that_learns_their_relation(days):
    truth, ds, model = days
    assert "\n  TN, TG, TX: " in repr(model)
    assert "\n  pressure: " in repr(model)
    between = ds.TG.isnull() & ds.TN.notnull() & ds.TX.notnull()
    assert rms((model.reconstruct(ds).TG - truth.TG).where(between)) < 0.15
    assert model.posterior("TX").loadings.dims == ("station", "state")


def test_such_a_model_fills_some_of_its_variables(days):
    truth, ds, model = days
    out, gap = model.reconstruct(ds[["TX"]].chunk(time=150)), ds.TX.isnull()
    assert set(out) == {"TX", "TX_sd", "TX_flag"}
    alone = ds[["TX"]].tvd.reconstruct(**FAST)
    assert rms((out.TX - truth.TX).where(gap)) < 1.1 * rms((alone.TX - truth.TX).where(gap))
    assert 0.8 < (abs(out.TX - truth.TX) < 1.645 * out.TX_sd).where(gap).mean() < 0.97
    assert set(model.sample(ds.TN, 2)) == {"TN", "TN_flag"}
    assert set(model.predict(ds.TN, xr.Dataset(coords={"lon": -99.8, "lat": 40.2}))) == {
        "TN",
        "TN_sd",
    }
    assert "TN" not in model.aggregate(ds[["TG"]], "MS", n=20)


def test_an_observation_in_other_units_bounds_its_partner_without_being_filled():
    speed = np.exp(1 + persistent(3, 400) / 2)
    gust = 3.6 * speed * (1 + np.maximum(persistent(4, 400), 0) / 4)
    truth = stations("h", wind_speed=(speed, "m s-1"), gust=(gust, "km/h"))
    ds = with_outages(truth).assign(gust=truth.gust)
    model = ds.tvd.fit(variables="wind_speed", **FAST)
    assert_in_order(3.6 * model.sample(ds, 5).wind_speed, ds.gust)


def test_a_relation_that_the_observations_deny_is_not_forced():
    truth = stations(tmin=(persistent(5, 300), "K"), tmax=(persistent(6, 300), "K"))
    ds = with_outages(truth + 280)
    out = ds.tvd.reconstruct(joint=False, **FAST)
    assert (out.tmin > out.tmax).where(ds.tmin.isnull()).mean() > 0.3


def test_an_option_says_what_a_variable_is(days):
    ds = days[1][["TG"]].clip(8) - 8
    model = ds.tvd.fit(quantities={"TG": "pr"}, **FAST)
    assert "sqrt transform" in repr(model)
    assert "TG taken for precipitation" in repr(model)
    with pytest.raises(xtvd.InputError, match=r"no quantity 'rain'.*'pr'"):
        ds.tvd.fit(quantities={"TG": "rain"})
