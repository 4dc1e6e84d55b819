"""Fitting and filling through the accessor."""

import numpy as np
import pytest
import xarray as xr
from small_problems import QUICK, network, rmse, with_gaps

import xtvd


def test_observations_are_kept_and_every_fill_is_marked(gappy, filled):
    gap = gappy.tas.isnull()
    assert filled.tas.where(~gap).values.tobytes() == gappy.tas.where(~gap).values.tobytes()
    assert filled.tas.notnull().all()
    np.testing.assert_array_equal(filled.tas_flag, gap)
    np.testing.assert_array_equal(filled.tas_sd > 0, gap)
    assert (filled.tas_signal_sd > 0).all()
    assert xtvd.__version__ in filled.history
    assert "dynamics='varying'" in filled.history


def test_the_fill_beats_interpolation_and_its_intervals_hold(truth, gappy, filled):
    gap = gappy.tas.isnull()
    assert rmse(filled.tas, truth.tas, gap) < 0.9 * rmse(
        gappy.tas.interpolate_na("time"), truth.tas, gap
    )
    inside = abs(filled.tas - truth.tas) < 1.645 * filled.tas_sd
    assert 0.85 < inside.where(gap).mean() < 0.95


def test_the_neighbour_stage_adds_what_few_states_cannot_hold():
    truth = network(700, 30, reach=2.0)
    gappy = with_gaps(truth)
    alone, both = (gappy.tvd.reconstruct(n_states=4, neighbours=n, **QUICK) for n in (0, "auto"))
    gap = gappy.tas.isnull()
    assert rmse(both.tas, truth.tas, gap) < 0.75 * rmse(alone.tas, truth.tas, gap)


def test_error_bars_follow_the_season():
    truth = network(1500, 10)
    month = truth.time.dt.month
    swell = 1.5 + np.cos(2 * np.pi * truth.time.dt.dayofyear / 365.25)
    truth["tas"] = (truth.tas - truth.tas.groupby(month).mean().sel(month=month)) * swell
    gappy = with_gaps(truth.drop_vars("month"))
    filled = gappy.tvd.reconstruct(**QUICK)
    inside = (abs(filled.tas - truth.tas) < 1.645 * filled.tas_sd).where(gappy.tas.isnull())
    for months in ([12, 1, 2], [6, 7, 8]):
        assert 0.84 < inside.where(month.isin(months)).mean() < 0.96


def test_layout_and_units_do_not_matter(gappy):
    expected = gappy.tvd.reconstruct(**QUICK)
    other = (
        (100 * gappy.tas + 101_325).T.rename(None).drop_attrs(deep=False).tvd.reconstruct(**QUICK)
    )
    assert other["values"].dims == ("station", "time")
    np.testing.assert_allclose((other["values"].T - 101_325) / 100, expected.tas, atol=2e-3)
    np.testing.assert_allclose(other.values_sd.T / 100, expected.tas_sd, atol=2e-3)


def test_the_same_call_gives_the_same_result(gappy, filled):
    again = gappy.copy().tvd.reconstruct(dynamics="varying", tol=1e-3, signal=True)
    xr.testing.assert_equal(again, filled)


def test_an_edit_in_place_is_never_filled_from_a_stale_fit(gappy):
    ds = gappy.copy(deep=True)
    model = ds.tvd.fit(**QUICK)
    xr.testing.assert_equal(ds.tvd.reconstruct(), model.reconstruct(ds))
    ds.tas[:, 3] *= -1
    with pytest.warns(xtvd.XtvdWarning, match="changed"):
        filled = ds.tvd.reconstruct()
    xr.testing.assert_equal(filled, ds.copy().tvd.reconstruct(**QUICK))


@pytest.mark.parametrize("dynamics", ["constant", "varying", "switching"])
def test_a_later_period_of_fewer_stations_in_another_order(dynamics):
    truth = network(900)
    gappy = with_gaps(truth)
    model = gappy.isel(time=slice(700)).tvd.fit(dynamics=dynamics, tol=1e-3, restarts=1)
    later = gappy.isel(time=slice(750, None), station=slice(10, None, -1))
    filled, gap = model.reconstruct(later), later.tas.isnull()
    assert filled.station.equals(later.station)
    assert rmse(filled.tas, truth.tas, gap) < 0.9 * rmse(
        later.tas.interpolate_na("time"), truth.tas, gap
    )


def test_data_that_a_model_cannot_fill(model, gappy):
    with pytest.raises(xtvd.InputError, match="stranger"):
        model.reconstruct(gappy.assign_coords(station=["stranger", *gappy.station.values[1:]]))
    with pytest.raises(xtvd.InputError, match="'K'"):
        model.reconstruct(gappy.assign(tas=gappy.tas.assign_attrs(units="K")))
    with pytest.raises(xtvd.InputError, match="tas"):
        model.reconstruct(gappy.rename(tas="pr"))
    with pytest.raises(xtvd.InputError, match="time step"):
        model.reconstruct(gappy.isel(time=slice(None, None, 2)))


def test_history_and_running_out_of_iterations(gappy):
    with pytest.warns(xtvd.XtvdWarning, match="max_iter=7"):
        model = gappy.copy().tvd.fit(max_iter=7, tol=0, dynamics="varying", restarts=1)
    history = model.history()
    assert not model.converged
    assert history.sizes == {"iteration": 7}
    assert history.stopped == "max_iter"
    assert (history.bound.diff("iteration") > 0).all()


def test_the_posterior_gives_back_the_signal(model, filled):
    posterior = model.posterior()
    anomaly = filled.tas_signal - xr.dot(posterior.states, posterior.loadings, dim="state")
    phase = 2 * np.pi * np.arange(400) / 365.2425
    waves = np.column_stack(
        [np.ones(400), *(f(k * phase) for k in (1, 2) for f in (np.cos, np.sin))]
    )
    coefficients, misfit = np.linalg.lstsq(waves, anomaly.values)[:2]
    assert misfit.max() < 1e-6
    np.testing.assert_allclose(
        coefficients[0], posterior.coefficients.sel(regressor="level"), atol=1e-4
    )
    assert 1 <= posterior.n_states_kept <= posterior.sizes["state"]


def test_limits_on_what_is_filled(model, gappy, filled):
    gappy = gappy.copy(deep=True)
    gappy.tas[:4, 1], gappy.tas[4, 1] = np.nan, 0.0
    short = model.reconstruct(gappy, max_gap="19D", extrapolate=False, quantiles=[0.5])
    assert (short.tas_flag[100:120, 0] == 3).all()
    assert (short.tas_flag[:4, 1] == 3).all()
    assert (short.tas_flag[200:202] == 1).all()
    sure = model.reconstruct(gappy, max_sd=1.4)
    assert 1.3 < sure.tas_sd.max() <= 1.4 < filled.tas_sd.max()
    for ds in (short, sure):
        np.testing.assert_array_equal(ds.tas.isnull(), ds.tas_flag == 3)
        np.testing.assert_array_equal(ds.tas_sd.isnull(), ds.tas_flag == 3)
    np.testing.assert_array_equal(short.tas_quantile[0].isnull(), short.tas_flag == 3)


def test_progress_is_shown_when_asked_for(gappy, capsys):
    gappy.copy().tvd.fit(**QUICK | {"progress": True})
    assert "Fitting tas" in capsys.readouterr().err


def test_reprs_say_what_was_chosen_and_escape_names(gappy):
    model = gappy.rename(tas="<b>").tvd.fit(**QUICK)
    assert "<b>: constant dynamics; 8 states" in repr(model)
    assert "&lt;b&gt;" in model._repr_html_()


@pytest.mark.parametrize(
    "options",
    [
        {"dynamics": "wild"},
        {"n_states": 0},
        {"n_states": 2.5},
        {"n_states": 10**6},
        {"n_matrices": -1},
        {"noise": None},
        {"seasonal": [1]},
        {"seasonal": "annual"},
        {"neighbours": -1},
        {"max_iter": 0},
        {"tol": float("nan")},
        {"seed": "a"},
        {"transform": "square"},
        {"bounds": (1, 0)},
        {"bounds": (200, 300)},
        {"robust": "yes"},
        {"quantiles": [5, 95]},
        {"max_sd": -1},
        {"replace_outliers": True},
        {"n_state": 3},
    ],
    ids=str,
)
def test_an_impossible_option_is_named(gappy, options):
    with pytest.raises(xtvd.InputError, match=next(iter(options))):
        gappy.copy().tvd.reconstruct(**options)
