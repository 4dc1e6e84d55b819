"""Gaps and stations of every awkward kind."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from small_problems import QUICK, network, rmse, with_gaps

import xtvd


@pytest.mark.filterwarnings("ignore:.*(no value|did not converge)")
@pytest.mark.filterwarnings("error:.*bound fell", "error::RuntimeWarning")
@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.sampled_from([2, 3, 7, 40, 150]),
    st.sampled_from([1, 2, 5, 25]),
    st.sampled_from([0.0, 0.3, 0.9]),
    st.sampled_from(["auto", "varying", "switching"]),
    st.sampled_from(
        [{}, {"noise": "station"}, {"n_matrices": 1}, {"n_states": 1}, {"robust": True}]
    ),
    st.integers(0, 3),
)
def test_any_pattern_of_gaps(n_steps, n_stations, share, dynamics, options, ends):
    ds, rng = network(n_steps, n_stations), np.random.default_rng([n_steps, n_stations])
    gap = rng.random(ds.tas.shape) < share
    gap[: n_steps // 4] |= bool(ends & 1)
    gap[n_steps - n_steps // 4 :] |= bool(ends & 2)
    gap[n_steps // 2, 0] = False
    filled = ds.where(~xr.DataArray(gap, dims=ds.tas.dims)).tvd.reconstruct(
        dynamics=dynamics, max_iter=8, restarts=1, **options
    )
    fillable = np.broadcast_to(~gap.all(0), gap.shape)
    np.testing.assert_array_equal(np.isfinite(filled.tas), fillable)
    np.testing.assert_array_equal(filled.tas_sd > 0, gap & fillable)
    assert abs(filled.tas - ds.tas).max() < 10 * max(float(ds.tas.std()), 3)


def test_a_gap_at_the_start_is_no_less_sure_than_the_climate(truth):
    gappy = truth.where((truth.time > truth.time[40]) & (truth.time < truth.time[-40]))
    filled = gappy.tvd.reconstruct(neighbours=0, dynamics="varying", tol=1e-3)
    assert 1.5 < filled.tas_sd[0].mean() < 5  # the weather's sd is 2.8
    assert 1.5 < filled.tas_sd[-1].mean() < 5


@pytest.mark.parametrize("noise", ["shared", "station"])
def test_odd_stations_do_not_spoil_the_others(noise):
    truth = network(n_stations=18)
    gappy = with_gaps(truth)
    gappy.tas[:, 12] = np.nan
    gappy.tas[:, 13] = gappy.tas[:, 13] * 0 + 5
    gappy.tas[:, 14] = gappy.tas[:, 2].values
    for station, steps in ((15, [10]), (16, [10, 11]), (17, list(range(300, 330)))):
        gappy.tas[:, station] = np.nan
        gappy.tas[steps, station] = truth.tas.values[steps, station]
    with pytest.warns(xtvd.XtvdWarning, match="'s12'"):
        filled = gappy.tvd.reconstruct(noise=noise, **QUICK)
    others = gappy.isel(station=slice(12))
    plain, gap = others.tvd.reconstruct(noise=noise, **QUICK), others.tas.isnull()
    assert rmse(filled.tas, truth.tas, gap) < 1.1 * rmse(plain.tas, truth.tas, gap)
    assert (filled.tas_flag[:, 12] == 3).all()
    assert abs(filled.tas[:, 13] - 5).mean() < 0.2
    assert ((abs(filled.tas - truth.tas) <= 2 * filled.tas_sd)[:, 15:].mean("time") > 0.8).all()


def test_a_record_that_never_varies(gappy):
    filled = (gappy * 0 + 3).tvd.reconstruct(progress=False)
    np.testing.assert_allclose(filled.tas, 3, atol=1e-3)


def test_stations_that_never_overlap(truth, gappy):
    split = gappy.copy(deep=True)
    split.tas[:200, 1] = split.tas[200:, 2] = np.nan
    filled = split.tvd.reconstruct(**QUICK)
    inside = abs(filled.tas - truth.tas) <= 1.645 * filled.tas_sd
    assert inside.where(split.tas.isnull())[:, 1:3].mean() > 0.8
