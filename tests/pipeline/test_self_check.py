"""A fit compares itself with simple fills on withheld cells, and never loses to them in silence."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from small_problems import QUICK, network, rmse, with_gaps
from storage.freeze import cloudy_grid

import xtvd
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.records.windows import HALO
from xtvd._core.uncertainty.skew import SkewCalibration
from xtvd._pipeline import planning

LOSES = "does worse than a simple fill"


def showers(n_steps, n_gauges, step="h", wet=0.08, seed=0, **attrs):
    """Rain that falls in fronts, at this share of the steps, with rare cloudbursts."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(n_steps, 1)) + 0.5 * rng.normal(size=(n_steps, n_gauges))
    latent = lfilter([1], [1, -0.85], shocks, axis=0)
    above = np.maximum(latent - np.quantile(latent, 1 - wet), 0)
    values = np.round(above**1.5 * rng.lognormal(0, 0.8, latent.shape), 1)
    coords = {"time": pd.date_range("2023", periods=n_steps, freq=step)}
    return xr.Dataset({"pr": (("time", "station"), values, {"units": "mm"} | attrs)}, coords)


def line(ds, name):
    return ds[name].interpolate_na("time").fillna(ds[name].mean("time"))


def withheld_errors(model):
    """The RMSE of the fill, of interpolation and of the climatology, as `print` shows them."""
    pattern = r"withheld values: (\S+).* against (\S+) for interpolation and (\S+) for climatology"
    return tuple(map(float, re.search(pattern, repr(model)).groups()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"transform": "none"}], ids=str)
@pytest.mark.parametrize(
    ("step", "wet", "n_gauges"), [("h", 0.08, 12), ("10min", 0.03, 12), ("D", 0.4, 4)]
)
def test_mostly_zero_amounts_beat_interpolation_and_add_up(step, wet, n_gauges, options):
    truth = showers(4000, n_gauges, step, wet)
    ds = with_gaps(truth)
    filled, gap = ds.tvd.reconstruct(**QUICK, **options).pr, ds.pr.isnull()
    assert rmse(filled, truth.pr, gap) < rmse(line(ds, "pr"), truth.pr, gap)
    by_step = (filled - truth.pr).sum("station")
    assert abs(by_step.sum()) < 3 * np.linalg.norm(by_step) < 0.6 * truth.pr.where(gap).sum()


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("pr", {"long_name": "precipitation of the preceding hour (RH)"}),
        ("RH", {"units": "0.1 mm"}),
        ("RH", {"units": ""}),
    ],
)
def test_rain_that_is_called_rh_is_no_humidity(name, attrs):
    ds = with_gaps(showers(400, 4, **attrs)).rename(pr=name)
    assert "sqrt transform; bounds 0 to inf" in repr(ds.tvd.fit(**QUICK))


@pytest.mark.parametrize("options", [{}, {"neighbours": 0}, {"regions": 2}], ids=str)
def test_the_withheld_errors_are_those_of_cells_that_the_fit_never_saw(options):
    truth = network(1500, 20)
    ds = with_gaps(truth, 0.05)
    model = ds.tvd.fit(**QUICK, **options)
    own, interpolation, climatology = withheld_errors(model)
    # The weather is an AR(1) series with a lag-one correlation of 0.7 and innovations of 2.
    assert climatology == pytest.approx(np.sqrt(4 / (1 - 0.7**2) + 0.3**2), rel=0.1)
    # The withheld gaps lie between the easiest, of one step, and ones that show nothing.
    easiest = ds.tas.isnull()
    assert rmse(model.reconstruct(ds).tas, truth.tas, easiest) < own < interpolation
    assert rmse(line(ds, "tas"), truth.tas, easiest) < interpolation < 1.2 * climatology
    assert model.reconstruct(ds).tas.attrs["xtvd_check"] in repr(model)


def test_a_kriged_grid_is_checked_too():
    own, interpolation, _ = withheld_errors(cloudy_grid(10, 16).tvd.fit())
    assert own < interpolation


@pytest.fixture(scope="module")
def poor():
    """Rain on a logarithmic scale, whose means are far too large."""
    truth = showers(1500, 8)
    ds = with_gaps(truth)
    ds.pr[900:1100, 3] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            SkewCalibration, "corrected", lambda self, cells: (cells.mean + 3, cells.sd + 1)
        )
        patch.setattr("xtvd._pipeline.stages.skew._MARGIN", np.inf)
        patch.setattr(planning, "window_length", lambda n_sites: 4 * HALO)
        with pytest.warns(xtvd.XtvdWarning) as notices:
            model = ds.tvd.fit(transform="log", **QUICK)
    return truth, ds, model, [str(notice.message) for notice in notices]


def test_a_model_that_loses_gives_way_to_the_simple_fills(poor):
    truth, ds, model, notices = poor
    assert any(LOSES in notice and "climatology fills" in notice for notice in notices)
    filled, gap = model.reconstruct(ds, quantiles=[0.05, 0.95]), ds.pr.isnull()
    assert rmse(filled.pr, truth.pr, gap) < 1.1 * rmse(line(ds, "pr"), truth.pr, gap)
    assert (filled.pr_flag == gap).all()
    low, high = filled.pr_quantile
    assert ((low <= truth.pr) & (truth.pr <= high)).where(gap).mean() > 0.85


def test_the_members_of_a_fallback_have_its_mean_and_keep_the_bounds(poor):
    _, ds, model, _ = poor
    members, filled = model.sample(ds, 100).pr, model.reconstruct(ds).pr
    gap = ds.pr.isnull()
    assert members.min() == 0
    assert members.where(gap).mean() == pytest.approx(float(filled.where(gap).mean()), rel=0.1)


def test_a_fallback_is_saved_and_fills_chunks_alike(poor, tmp_path):
    _, ds, model, _ = poor
    model.save(tmp_path / "model.nc")
    lazy = xtvd.load(tmp_path / "model.nc").reconstruct(ds.chunk(time=170))
    xr.testing.assert_equal(lazy.compute(), model.reconstruct(ds))


@pytest.fixture
def straight():
    """Independent lines that seldom bend: interpolation is nearly exact, and one state is not."""
    rng = np.random.default_rng(0)
    slopes = np.repeat(rng.normal(size=(6, 8)), 150, axis=0)
    return with_gaps(xr.Dataset({"y": (("time", "station"), slopes.cumsum(0))}))


def test_interpolation_as_a_fallback_is_exact_across_windows(straight, monkeypatch):
    monkeypatch.setattr(planning, "window_length", lambda n_sites: 2 * HALO)
    monkeypatch.setattr(NeighbourRegression, "predict", shifted(NeighbourRegression.predict, 0.1))
    with pytest.warns(xtvd.XtvdWarning, match="interpolation fills gaps of under 64 steps"):
        filled = straight.tvd.reconstruct(n_states=1, **QUICK)
    expected = straight.y.interpolate_na("time", use_coordinate=False)
    np.testing.assert_allclose(filled.y.where(expected.notnull()), expected, atol=1e-9)


def test_the_papers_model_gets_only_the_notice(straight):
    with pytest.warns(xtvd.XtvdWarning, match=f"{LOSES}.*used all the same"):
        filled = straight.tvd.reconstruct(n_states=1, neighbours=0, signal=True, **QUICK)
    gap = straight.y.isnull()
    np.testing.assert_allclose(filled.y.where(gap), filled.y_signal.where(gap), atol=1e-3)


def shifted(predict, by):
    def wrong(*arguments):
        found = predict(*arguments)
        return replace(found, mean=found.mean + by)

    return wrong


def test_a_neighbour_stage_that_makes_things_worse_is_dropped(monkeypatch):
    truth = network()
    ds, gap = with_gaps(truth), with_gaps(truth).tas.isnull()
    alone = ds.tvd.reconstruct(neighbours=0, **QUICK).tas
    monkeypatch.setattr(NeighbourRegression, "predict", shifted(NeighbourRegression.predict, 1))
    filled = ds.tvd.reconstruct(**QUICK).tas
    assert "; 0 neighbours" in filled.attrs["xtvd_fit"]
    assert rmse(filled, truth.tas, gap) < 1.05 * rmse(alone, truth.tas, gap)


def test_a_response_that_makes_things_worse_is_dropped(monkeypatch):
    truth = showers(1500, 8)
    ds, gap = with_gaps(truth), with_gaps(truth).pr.isnull()
    monkeypatch.setattr(
        SkewCalibration, "corrected", lambda self, cells: (cells.mean, 30 * cells.sd)
    )
    with warnings.catch_warnings(action="error"):
        filled = ds.tvd.reconstruct(**QUICK).pr
    assert rmse(filled, truth.pr, gap) < rmse(line(ds, "pr"), truth.pr, gap)


def test_a_short_lone_series_is_averaged_with_interpolation_in_silence():
    walk = np.random.default_rng(0).normal(size=(400, 1)).cumsum(0)
    ds = with_gaps(xr.Dataset({"y": (("time", "station"), walk)}))
    with warnings.catch_warnings(action="error"):
        model = ds.tvd.fit(**QUICK)
    assert "interpolation is averaged in" in repr(model)
    # A straight line is the best fill of a random walk.
    errors = [rmse(fill, walk, ds.y.isnull()) for fill in (model.reconstruct(ds).y, line(ds, "y"))]
    assert errors[0] < 1.1 * errors[1]


def test_a_few_steps_of_a_smooth_trend_are_not_extrapolated_wildly():
    ds = with_gaps(0.001 * network(8, 40) + xr.DataArray(np.arange(8), dims="time"))
    filled = ds.tvd.reconstruct().tas
    assert -4 < filled.min() < filled.max() < 11
