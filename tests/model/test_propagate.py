"""`propagate` agrees with the same function on all the members of `sample`."""

import dask
import numpy as np
import pytest
import xarray as xr
from xarray.testing import assert_allclose

import xtvd
from xtvd._model import propagation
from xtvd._pipeline import applying


def _statistics(ds):
    warm = (ds.tas > 15).sum("time")
    return xr.Dataset({"warm": warm, "ever_cold": (ds.tas < -3).any("time"), "tas": ds.tas})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("batch", [1, 3, 100])
def test_it_summarises_the_members_of_sample(model, gappy, monkeypatch, batch, lazy):
    monkeypatch.setattr(applying, "_CELLS_A_BATCH", batch * gappy.tas.size)
    monkeypatch.setattr(propagation, "_MOST_VALUES", 5000)
    ds = gappy.chunk(time=150) if lazy else gappy
    out = model.propagate(ds, _statistics, 7, 2, [0.25, 0.75], max_gap=10)
    assert not dask.is_dask_collection(out)
    members = _statistics(model.sample(gappy, 7, 2, max_gap=10)).astype(float)
    for name, array in members.items():
        assert_allclose(out[name], array.mean("member"))
        assert_allclose(out[f"{name}_sd"], array.std("member", ddof=1))
        levels = array.quantile([0.25, 0.75], "member", method="weibull", skipna=False)
        np.testing.assert_allclose(out[f"{name}_quantile"], levels, atol=1e-9)
    assert out.tas.where(gappy.tas.notnull()).equals(gappy.tas)
    assert out.tas_sd.where(gappy.tas.notnull()).max() == 0
    assert out.tas_sd.units == "degC"


def test_another_record_is_smoothed_and_searched_for_gaps_once(model, gappy, monkeypatch):
    calls = []
    for module, name in [(xtvd._model.model, "with_new_states"), (applying, "gap_lengths")]:
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real: calls.append(f.__name__) or f(*a))
    monkeypatch.setattr(applying, "_CELLS_A_BATCH", 1)
    model.propagate(gappy.isel(time=slice(100)), lambda m: m.tas.mean(), n=3, max_gap=5)
    assert sorted(calls) == ["gap_lengths", "with_new_states"]


@pytest.mark.parametrize(
    "function", [lambda m: float(m.tas.mean()), lambda m: m.tas.mean().rename(None)]
)
def test_an_unnamed_result_is_called_values(model, gappy, function):
    out = model.propagate(gappy.tas, function, n=3)
    assert list(out) == ["values", "values_sd", "values_quantile"]
    assert np.isclose(out["values"], model.sample(gappy, 3).tas.mean())


def test_the_result_may_have_quantiles_of_its_own(model, gappy):
    out = model.propagate(gappy, lambda m: m.tas.quantile([0.1, 0.9], "time"), n=3)
    assert out.tas_quantile.dims == ("quantile_level", "quantile", "station")


def test_a_label_that_differs_between_members_is_dropped(model, gappy):
    out = model.propagate(gappy, lambda m: m.tas.mean().assign_coords(top=m.tas.sum()), n=3)
    assert "top" not in out.coords


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("mean", "must be a function"),
        (lambda m: m.tas.values, "not ndarray"),
        (lambda m: m.tas.idxmax("time"), "no real numbers"),
        (lambda m: m.tas[:, 0].sortby(m.tas[:, 0]), "another 'time' for member 1"),
        (lambda m: xr.Dataset({"a": m.tas.mean(), "a_sd": m.tas.std()}), "'a_sd', which is taken"),
    ],
)
def test_a_function_that_cannot_be_summarised_is_refused(model, gappy, function, message):
    with pytest.raises(xtvd.InputError, match=message):
        model.propagate(gappy, function, n=3)


def test_an_xclim_indicator_runs_unchanged(model, gappy):
    xclim = pytest.importorskip("xclim")
    out = model.propagate(gappy, lambda m: xclim.atmos.heating_degree_days(ds=m, freq="MS"), n=4)
    by_hand = (17 - model.sample(gappy, 4).tas).clip(min=0).resample(time="MS").sum()
    out = out.transpose(..., "time", "station").isel(time=slice(-1))  # the last month is partial
    assert np.allclose(out.heating_degree_days, by_hand.mean("member")[:-1])
    assert np.allclose(out.heating_degree_days_sd, by_hand.std("member", ddof=1)[:-1])
    assert out.heating_degree_days_sd.units == out.heating_degree_days.units
