"""Long gaps at stations that drift against their neighbours."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from small_problems import QUICK

import xtvd
from xtvd._pipeline import fit

pytestmark = pytest.mark.filterwarnings("ignore:.*extrapolate")

OPTIONS = QUICK | {"n_states": 3, "neighbours": 6}
STEPS_A_YEAR = {"MS": 12, "D": 365.25, "6h": 1461}


def drifting(freq, n_years, n_stations=24, drift=0.5, seed=0):
    """Shared weather, noise, and offsets of this sd that are remembered for four years."""
    rng, year = np.random.default_rng(seed), STEPS_A_YEAR[freq]
    shape, decay = (round(n_years * year), n_stations), np.exp(-1 / (4 * year))
    shocks = rng.normal(size=shape) * np.sqrt(1 - decay**2)
    shocks[0] = rng.normal(size=n_stations)
    values = drift * lfilter([1], [1, -decay], shocks, axis=0) + 0.4 * rng.normal(size=shape)
    values += lfilter([2], [1, -0.6], rng.normal(size=(shape[0], 1)), axis=0)
    time = pd.date_range("1981", periods=shape[0], freq=freq)
    return xr.Dataset(
        {"tas": (("time", "station"), 10 + values, {"units": "degC"})}, {"time": time}
    )


def without_years(truth):
    """Each station loses one year in eight."""
    return truth.where((truth.time.dt.year + truth.station) % 8 != 0)


def annual_errors(values, truth, ds):
    """Of the means of the years that are wholly missing, along the last axis."""
    lost = ds.tas.isnull().groupby("time.year").all()
    errors = (values - truth.tas).groupby("time.year").mean()
    return errors.transpose(..., "year", "station").values[..., lost.values]


def without_the_stage(ds, monkeypatch):
    with monkeypatch.context() as patch:
        offsets = fit.fit_offsets, fit.fit_amount_offsets
        stages = tuple(stage for stage in fit.VARIABLE_STAGES if stage not in offsets)
        patch.setattr(fit, "VARIABLE_STAGES", stages)
        return ds.copy().tvd.reconstruct(**OPTIONS).tas


@pytest.mark.parametrize(("freq", "n_years"), [("MS", 40), ("D", 16), ("6h", 12)])
def test_filled_years_follow_the_drift_with_honest_members(freq, n_years, monkeypatch):
    truth = drifting(freq, n_years)
    ds = without_years(truth)
    model = ds.tvd.fit(**OPTIONS)
    fills = model.reconstruct(ds).tas, without_the_stage(ds, monkeypatch)
    with_stage, without = (np.std(annual_errors(fill, truth, ds)) for fill in fills)
    assert with_stage < 0.9 * without
    members = annual_errors(model.sample(ds, 19).tas, truth, ds)
    # The truth lies within the range of 19 members nine times in ten.
    assert np.mean((members.min(0) < 0) & (members.max(0) > 0)) > 0.8
    assert 0.7 < np.sqrt(members.var(0, ddof=1).mean()) / with_stage < 1.5


@pytest.mark.parametrize(
    ("freq", "n_years", "unit"), [("MS", 40, 50), ("D", 16, 1), ("6h", 8, 1e-4)]
)
def test_filled_years_of_rain_follow_each_gauges_factor(freq, n_years, unit, monkeypatch):
    showers = "D" if freq == "MS" else freq
    weather = drifting(showers, n_years, drift=0) - 10
    factor = np.exp(0.5 * (drifting(showers, n_years) - 10 - weather))
    truth = (unit * factor * weather.clip(0) ** 2).resample(time=freq).sum()
    truth.tas.attrs = {"standard_name": "precipitation_amount", "units": "kg m-2"}
    ds = without_years(truth)
    model = ds.tvd.fit(**OPTIONS)
    assert "sqrt" in repr(model)
    fills = model.reconstruct(ds).tas, without_the_stage(ds, monkeypatch)
    with_stage, without = (np.sqrt(np.mean(annual_errors(f, truth, ds) ** 2)) for f in fills)
    assert with_stage < 0.9 * without
    members = model.sample(ds, 19).tas
    assert float((members == 0).mean()) == pytest.approx(float((truth.tas == 0).mean()), abs=0.01)
    errors = annual_errors(members, truth, ds)
    assert np.mean((errors.min(0) < 0) & (errors.max(0) > 0)) > 0.8
    # Monthly records are calibrated on outages of 30 months, which drift further than one year.
    if freq != "MS":
        assert 0.7 < np.sqrt(errors.var(0, ddof=1).mean()) / with_stage < 1.5


def test_a_network_without_drift_loses_little(monkeypatch):
    truth = drifting("MS", 40, drift=0)
    ds = without_years(truth)
    fills = ds.tvd.reconstruct(**OPTIONS).tas, without_the_stage(ds, monkeypatch)
    with_stage, without = (np.std(annual_errors(fill, truth, ds)) for fill in fills)
    assert with_stage < 1.1 * without


def test_short_gaps_are_left_as_they_were(monkeypatch):
    ds = drifting("D", 4, 8)
    ds.tas[400:430, 2] = ds.tas[::7, 3] = np.nan
    filled = ds.tvd.reconstruct(**OPTIONS).tas
    assert "drifting offsets" in filled.attrs["xtvd_fit"]
    xr.testing.assert_equal(filled, without_the_stage(ds, monkeypatch))


@pytest.mark.parametrize(("n_years", "options"), [(2.9, {}), (10, {"neighbours": 0})])
def test_a_short_record_and_the_papers_model_go_without(n_years, options):
    assert "offsets" not in repr(drifting("MS", n_years, 6).tvd.fit(**OPTIONS | options))


def test_the_sd_grows_in_the_years_after_a_saved_models_record(tmp_path):
    truth = drifting("MS", 50)
    truth.sel(time=slice(None, "2020")).tvd.fit(**OPTIONS).save(tmp_path / "model.nc")
    later = truth.sel(time=slice("2021", None)).where(lambda ds: ds.station != 0)
    model = xtvd.load(tmp_path / "model.nc")
    sd = model.reconstruct(later).tas_sd[:, 0].groupby("time.year").mean()
    assert sd[0] < sd[2] < sd[-1]
    lazy = model.sample(later.chunk(time=25), 2)
    xr.testing.assert_equal(lazy.compute(), model.sample(later, 2))


def test_the_sd_before_a_station_opened_allows_for_a_noisier_past():
    truth = drifting("D", 12, 16, drift=0)
    early = (truth.time.dt.year < 1985).values
    truth.tas[early] += np.random.default_rng(1).normal(0, 0.45, truth.tas[early].shape)
    ds = truth.where(~(truth.time.copy(data=early) & (truth.station < 3)))
    filled = ds.tvd.reconstruct(**OPTIONS)
    errors = ((filled.tas - truth.tas) / filled.tas_sd)[:365, :3]
    assert 0.86 < (abs(errors) < 1.645).mean() < 0.94


def test_variables_that_were_fitted_apart_are_drawn_independently():
    ds = without_years(drifting("MS", 20, 8))
    members = ds.assign(other=ds.tas).tvd.fit(**OPTIONS).sample(ds.assign(other=ds.tas), 20)
    errors = (members - members.mean("member"))[["tas", "other"]].to_dataarray().values
    assert abs(np.corrcoef(errors[:, :, ds.tas.isnull().values].reshape(2, -1))[0, 1]) < 0.1


def test_years_outside_a_stations_span_get_one_notice(recwarn):
    ds = drifting("MS", 20, 6)
    ds.tas[:120, 0] = ds.tas[-18:, 1] = ds.tas[:12, 2] = np.nan
    ds = ds.assign(other=ds.tas)
    model = ds.tvd.fit(**OPTIONS)
    recwarn.clear()
    model.reconstruct(ds, extrapolate=False)
    model.reconstruct(ds, max_gap=12)
    assert not recwarn.list
    model.reconstruct(ds)
    (notice,) = recwarn.list
    assert "11.5 years of 'tas' at 2 stations" in str(notice.message)
    assert "`extrapolate`" in str(notice.message)
