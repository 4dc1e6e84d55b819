import doctest

import numpy as np
import pytest
import xarray as xr

import xtvd
from xtvd import simulate


def run_lengths(mask):
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(edges[1::2] - edges[::2])


@pytest.fixture(scope="module")
def advected():
    return simulate.advection_diffusion()


def test_docstring_examples_run():
    result = doctest.testmod(simulate)
    assert result.attempted
    assert not result.failed


def test_signal_swings_between_its_two_frequencies():
    truth = simulate.signal().truth.values[:, 0]
    half_periods = np.diff(np.flatnonzero(np.diff(truth > 0)))
    assert (half_periods.min(), half_periods.max()) in [(3, 9), (3, 10)]
    np.testing.assert_allclose(truth[100:], truth[:-100], atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_signal_has_seven_separate_gaps_inside_the_record(seed):
    ds = simulate.signal(seed)
    assert run_lengths(ds.in_gap.values) == [15] * 7
    assert not ds.in_gap[[0, -1]].any()
    assert ds.y.sel(time=ds.in_gap).isnull().all()
    assert float(ds.y.sel(time=~ds.in_gap).isnull().mean()) == pytest.approx(0.2, abs=0.04)


def test_gaps_stay_apart_in_the_shortest_record_that_holds_them():
    assert run_lengths(simulate.signal(n_steps=7 * 17).in_gap.values) == [15] * 7


def test_network_has_the_stated_noise_gaps_and_scale(advected):
    assert list(advected.data_vars) == ["y"]
    assert advected.y.shape == (2000, 100)
    assert run_lengths(advected.in_gap.values) == [15] * 18
    assert float((advected.y - advected.truth).std()) == pytest.approx(0.1, rel=0.02)
    assert float(advected.truth.std()) == pytest.approx(1, rel=0.1)
    assert len(set(zip(advected.x_position.values, advected.y_position.values, strict=True))) == 100


def test_wind_has_the_stated_persistence(advected):
    for wind in (advected.velocity_x.values, advected.velocity_y.values):
        assert np.diff(wind).std() == pytest.approx(np.sqrt(2 - 2 * np.sqrt(0.98)), rel=0.06)


def test_field_moves_with_the_wind_it_reports():
    ds = simulate.advection_diffusion(n_steps=300, n_stations=32**2, n_gaps=0)
    field = ds.truth.set_index(station=["y_position", "x_position"]).unstack()
    for axis in "xy":
        dim = f"{axis}_position"
        slope = (field.roll({dim: -1}) - field.roll({dim: 1})).shift(time=1) / 2
        space = ["x_position", "y_position"]
        seen = -(field.diff("time") * slope).sum(space) / (slope**2).sum(space)
        assert float(xr.corr(seen, ds[f"velocity_{axis}"])) > 0.85


@pytest.mark.parametrize("simulator", [simulate.signal, simulate.advection_diffusion])
def test_the_seed_decides_everything(simulator):
    xr.testing.assert_identical(simulator(3, 320), simulator(3, 320))
    assert not simulator(3, 320).y.equals(simulator(4, 320).y)


def test_survives_netcdf(tmp_path):
    ds = simulate.advection_diffusion(n_steps=50, n_stations=4, n_gaps=1)
    ds.to_netcdf(tmp_path / "simulated.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "simulated.nc"), ds)


@pytest.mark.parametrize(
    "option",
    [
        {"n_steps": 100},
        {"n_steps": 500.5},
        {"n_stations": 2000},
        {"seed": -1},
        {"missing": 20},
        {"noise": np.nan},
        {"damping": 0},
        {"persistence": 1.5},
    ],
    ids=str,
)
def test_an_impossible_option_is_named(option):
    with pytest.raises(xtvd.InputError, match=next(iter(option))):
        simulate.advection_diffusion(**option)
