"""``ds.tvd.cross_validate()`` on records whose best possible errors are known."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xtvd
from xtvd._io import write
from xtvd._validation import refit
from xtvd._validation.withholding import WholeYears

QUICK = {"dynamics": "constant", "n_states": 2, "max_iter": 10, "neighbours": 0}
NOISE = 0.3
pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


@pytest.fixture(scope="module")
def ds():
    """A season, weather of sd 2 that 12 stations share, and noise; with gaps of 10 days."""
    rng = np.random.default_rng(0)
    days = np.arange(1100)
    weather = lfilter([2 * 0.6], [1, -0.8], rng.normal(size=days.size))
    values = (8 * np.cos(2 * np.pi * days / 365.25) + weather)[:, None] + np.arange(12)
    values += rng.normal(0, NOISE, values.shape)
    for column in values.T:
        column[rng.integers(0, 1090, 4)[:, None] + np.arange(10)] = np.nan
    coords = {
        "time": pd.date_range("2001", periods=days.size),
        "station": list("ABCDEFGHIJKL"),
        "lon": ("station", rng.uniform(3, 6, 12)),
        "lat": ("station", rng.uniform(50, 52, 12)),
    }
    return xr.Dataset({"tas": (("time", "station"), values, {"units": "degC"})}, coords)


@pytest.fixture(scope="module")
def scores(ds):
    return ds.tvd.cross_validate(**QUICK)


def _of(scores, filler):
    return scores.isel(variable=0).sel(filler=filler)


def test_errors_are_those_that_theory_gives(scores):
    own = _of(scores, "xtvd").rmse
    # With neighbours, little but the noise is left. Any less would mean that the truth had leaked.
    assert (abs(own.drop_sel(kind="blackout") / NOISE - 1.05) < 0.13).all()
    # Two steps of this AR(1) leave 1.12, which 22 blackouts measure to within about 15%.
    assert float(own.sel(kind="blackout")) == pytest.approx(1.12, rel=0.35)
    np.testing.assert_allclose(_of(scores, "climatology").rmse, 2, rtol=0.2)
    assert (own < 0.5 * _of(scores, "interpolation").rmse).drop_sel(kind="blackout").all()


def test_every_methods_intervals_hold(scores):
    gaps, years = scores.drop_sel(kind="years"), scores.sel(kind="years")
    pooled = gaps.coverage_by_level.weighted(gaps["count"]).mean("kind")
    assert (abs(pooled - scores.level) < 0.07).all()
    assert (abs(_of(years, "xtvd").coverage_by_level - scores.level) < 0.07).all()
    assert (abs(years.coverage - 0.9) < 0.07).all()
    xr.testing.assert_equal(scores.coverage, scores.coverage_by_level.sel(level=0.9, drop=True))


def test_the_groupings_agree(scores, ds):
    by_station = (scores.rmse_by_station**2 * scores.count_by_station).sum("station")
    pooled = (scores.rmse**2 * scores["count"]).drop_sel(kind="years").sum("kind")
    xr.testing.assert_allclose(by_station, pooled)
    others = scores["count"].drop_sel(kind=["blackout", "years"]).sum("kind")
    xr.testing.assert_equal(scores.count_by_length.sum("gap_length"), others)
    line = _of(scores, "interpolation").rmse_by_length
    assert line.sel(gap_length=1) < 0.7 * line.sel(gap_length=16)
    np.testing.assert_array_equal(scores.lon, ds.lon)
    assert scores.coords["units"].values.tolist() == ["degC"]


def test_new_labels_come_last_and_change_no_other_score(ds, scores, monkeypatch):
    assert scores.kind.values.tolist() == ["scattered", "outage", "blackout", "realistic", "years"]
    assert scores.filler.values.tolist() == ["xtvd", "climatology", "interpolation", "neighbours"]
    monkeypatch.setattr(WholeYears, "of", lambda *_: None)
    both = (scores, ds.tvd.cross_validate(**QUICK))
    annual = [name for name in scores.data_vars if name.endswith("_annual")]
    xr.testing.assert_identical(*(own.drop_vars(annual).drop_sel(kind="years") for own in both))


def test_the_neighbours_leave_the_noise_and_fall_back_in_a_blackout(scores):
    own, climate = (scores.sel(filler=name, drop=True) for name in ("neighbours", "climatology"))
    # A station's own noise, and that of the mean of eight others.
    np.testing.assert_allclose(own.rmse.sel(kind="scattered"), NOISE * np.sqrt(9 / 8), rtol=0.15)
    xr.testing.assert_equal(own.crps.sel(kind="blackout"), climate.crps.sel(kind="blackout"))
    xr.testing.assert_equal(own["count"], climate["count"])


def test_scores_survive_netcdf(scores, tmp_path):
    scores.to_netcdf(tmp_path / "plain.nc")
    write(scores, tmp_path / "ours.nc")
    for name in ("plain.nc", "ours.nc"):
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), scores)


def test_chunks_are_streamed_and_change_nothing(ds, scores):
    class Source:
        shape, dtype, ndim = ds.tas.shape, ds.tas.dtype, 2

        def __getitem__(self, index):
            assert ds.tas.values[index].size <= 400 * 7
            return ds.tas.values[index]

    lazy = ds.copy(data={"tas": da.from_array(Source(), (400, 7), name=False)})
    found = lazy.transpose("station", "time").tvd.cross_validate(**QUICK)
    xr.testing.assert_equal(found.count_by_station, scores.count_by_station)
    xr.testing.assert_allclose(found.crps, scores.crps, rtol=1e-3)
    xr.testing.assert_allclose(found.rmse_annual, scores.rmse_annual, rtol=1e-3)
    xr.testing.assert_equal(found.coverage_annual, scores.coverage_annual)


def test_the_seed_picks_the_cells(ds, scores):
    other = ds.tvd.cross_validate(**QUICK, seed=1)
    assert (other.count_by_station != scores.count_by_station).any()


def test_several_variables_keep_their_units(ds):
    two = ds.assign(tenths=(10 * ds.tas).assign_attrs(units="dK"))
    found = two.tvd.cross_validate(**QUICK)
    assert found.coords["units"].values.tolist() == ["degC", "dK"]
    np.testing.assert_allclose(found.crps[1], 10 * found.crps[0], rtol=1e-3)


def test_a_grid_is_scored_inside_its_mask(ds):
    wanted = np.arange(12).reshape(3, 4) > 1
    grid = xr.Dataset(
        {
            "sst": (("time", "lat", "lon"), ds.tas.values[:300].reshape(-1, 3, 4)),
            "sea": (("lat", "lon"), wanted),
        },
        {"time": ds.time[:300], "lat": [35.0, 36, 37], "lon": [1.0, 2, 3, 4]},
    )
    found = _of(grid.tvd.cross_validate(**QUICK, mask="sea"), "xtvd")
    np.testing.assert_array_equal(found.rmse_by_station.notnull(), wanted)


@pytest.mark.filterwarnings("ignore:.*does worse than a simple fill")
def test_one_series(ds):
    scores = ds.tas.sel(station="C").tvd.cross_validate(**QUICK)
    xr.testing.assert_equal(
        *(scores.sel(filler=f, drop=True) for f in ("neighbours", "climatology"))
    )
    found = _of(scores, "xtvd")
    assert found.rmse_by_station.ndim == 0
    assert (found["count"] > 0).all()
    assert found.rmse.sel(kind="scattered") < found.rmse.sel(kind="outage")


@pytest.mark.parametrize("cells_at_once", [10**6, 5000])
def test_a_skewed_variable_is_judged_by_its_quantiles(ds, cells_at_once, monkeypatch):
    monkeypatch.setattr(refit, "_MOST_CELLS_AT_ONCE", cells_at_once)
    skewed = np.exp(ds.tas / 3).drop_attrs()
    found = _of(skewed.tvd.cross_validate(**QUICK, transform="log"), "xtvd")
    pooled = found.coverage_by_level.weighted(found["count"]).mean("kind")
    assert (abs(pooled - found.level) < 0.08).all()
    assert (found.crps < found.mae).all()


def test_the_users_checkpoint_is_left_alone(ds, tmp_path):
    path = tmp_path / "fit.checkpoint"
    path.write_text("of the real fit")
    ds.isel(time=slice(200)).tvd.cross_validate(**QUICK, checkpoint=path)
    assert path.read_text() == "of the real fit"


def test_clear_errors(ds):
    with pytest.raises(xtvd.InputError, match="'tas' has too few values to validate"):
        ds.isel(time=slice(12), station=[0, 1]).tvd.cross_validate()
    with pytest.raises(xtvd.InputError, match="Rename the data's dimension"):
        ds.rename(station="level").tvd.cross_validate(dims=("time", "level"))
    with pytest.raises(xtvd.InputError, match="no option 'folds'"):
        ds.tvd.cross_validate(folds=5)
