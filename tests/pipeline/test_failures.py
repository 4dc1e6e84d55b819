"""A numerical failure is noticed and handled, and is never used as a result."""

import warnings

import numpy as np
import pytest
from small_problems import QUICK, network, rmse, with_gaps

import xtvd
from xtvd._core.kernels import packed
from xtvd._core.neighbours.regression import NeighbourRegression
from xtvd._core.optimise import minimise
from xtvd._core.spatial.climatology import SpatialClimatology
from xtvd._core.ssm import fitter
from xtvd._core.ssm.matrices import Matrices
from xtvd._core.uncertainty.variance import VarianceCalibration


def fail(*_, **__):
    raise np.linalg.LinAlgError("not positive definite")


@pytest.mark.parametrize("fault", ["value", "gradient", "error"])
def test_an_optimiser_steps_back_from_where_its_loss_breaks_down(fault):
    def loss(x):
        value, gradient = np.sum((x - 0.2) ** 2) * 100, 200 * (x - 0.2)
        if np.abs(x).max() < 0.3:
            return value, gradient
        return {
            "value": lambda: (np.nan, gradient),
            "gradient": lambda: (-1.0, gradient * np.nan),
            "error": fail,
        }[fault]()

    np.testing.assert_allclose(minimise(loss, 2), 0.2, atol=1e-5)


def test_an_optimiser_that_cannot_start_says_so():
    with pytest.raises(np.linalg.LinAlgError):
        minimise(lambda x: (np.inf, x), 2)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        packed.solve(np.array([[1.0, 2.0, 1.0]]), np.ones((1, 2)))


def test_a_failed_factor_in_a_fill_leaves_no_gap(truth, gappy):
    model = gappy.tvd.fit(**QUICK)
    stage = model._fits[0].regions[0].fit.neighbours
    stage.covariances[:, 0, 0] *= -1
    filled, gap = model.reconstruct(gappy).isel(station=0), gappy.tas[:, 0].isnull()
    assert (filled.tas_flag == gap).all()
    assert 0.7 < rmse((filled.tas - truth.tas[:, 0]) / filled.tas_sd, 0, gap) < 1.3


@pytest.mark.parametrize("chunks", [None, 100])
def test_an_estimate_that_is_not_finite_is_an_error_and_not_a_gap(gappy, monkeypatch, chunks):
    model = gappy.tvd.fit(**QUICK)
    variances = VarianceCalibration.variances
    monkeypatch.setattr(VarianceCalibration, "variances", lambda *given: variances(*given) * np.nan)
    with pytest.raises(xtvd.InputError, match="fill of 'tas' broke down"):
        model.reconstruct(gappy.chunk(time=chunks) if chunks else gappy).compute()


def test_varying_dynamics_that_break_down_give_way_to_constant_ones(gappy, monkeypatch, tmp_path):
    expected = gappy.tvd.reconstruct(**QUICK)
    monkeypatch.setattr(fitter, "mixed_start", fail)
    for _ in range(2):  # the second time from the checkpoint
        with pytest.warns(xtvd.XtvdWarning, match="'tas', the first try broke down"):
            filled = gappy.tvd.reconstruct(tol=1e-3, checkpoint=tmp_path)
        np.testing.assert_array_equal(filled.tas, expected.tas)
    with pytest.raises(xtvd.InputError, match="fit of 'tas' broke down"):
        gappy.tvd.fit(dynamics="varying")


def test_one_start_that_breaks_down_does_not_stop_the_others(gappy, monkeypatch):
    start, calls = fitter.mixed_start, iter([True, False, True])
    monkeypatch.setattr(fitter, "mixed_start", lambda *a: fail() if next(calls) else start(*a))
    assert "varying" in repr(gappy.tvd.fit(dynamics="varying", restarts=3, tol=1e-2))


@pytest.mark.parametrize(
    ("kind", "method", "notice"),
    [
        (NeighbourRegression, "refined", "neighbour stage broke down"),
        (SpatialClimatology, "learn", "over space broke"),
    ],
)
def test_a_stage_that_breaks_down_is_left_out(truth, gappy, monkeypatch, kind, method, notice):
    alone, gap = gappy.tvd.reconstruct(neighbours=0, **QUICK).tas, gappy.tas.isnull()
    monkeypatch.setattr(kind, method, fail)
    with pytest.warns(xtvd.XtvdWarning, match=notice):
        filled = gappy.tvd.reconstruct(**QUICK).tas
    assert filled.notnull().all()
    assert rmse(filled, truth.tas, gap) < 1.05 * rmse(alone, truth.tas, gap)


def test_a_fit_that_cannot_go_on_is_still_numpys_error_too(gappy, monkeypatch):
    monkeypatch.setattr(Matrices, "update", fail)
    with pytest.raises(np.linalg.LinAlgError, match="fit of 'tas' broke down") as raised:
        gappy.tvd.fit()
    assert isinstance(raised.value, xtvd.InputError)


@pytest.mark.parametrize("size", [1e200, 1e-200])
def test_magnitudes_out_of_range_are_refused(gappy, size):
    with pytest.raises(xtvd.InputError, match="largest magnitude of 'tas'"):
        (gappy * size).tvd.fit()


@pytest.mark.parametrize("name", ["y", "pr"])
@pytest.mark.parametrize(
    "change",
    [
        lambda x: 0 * x,
        lambda x: 1e30 * x,
        lambda x: 1e-30 * x,
        lambda x: 1e9 + 1e-4 * x,
        lambda x: x.where(x < x.max(), 1e12),
        lambda x: 5 * (x == x.max()) + 0 * x,
        lambda x: x.fillna(0).cumsum("time") + 0 * x,
    ],
    ids=["zero", "huge", "tiny", "offset", "spike", "one shower", "running total"],
)
def test_no_numpy_warning_reaches_the_user(change, name):
    ds = change(abs(with_gaps(network(150, 5)).tas)).drop_attrs(deep=False).to_dataset(name=name)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", xtvd.XtvdWarning)
        model = ds.tvd.fit(max_iter=20)
        filled, members = model.reconstruct(ds, quantiles=[0.05]), model.sample(ds, 2)
    assert all(np.isfinite(array).all() for array in (*filled.values(), members[name]))
