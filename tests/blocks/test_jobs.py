"""Small jobs that run side by side."""

import threading

import numpy as np
import pytest
import xarray as xr
from small_problems import QUICK, network, with_gaps

from xtvd._blocks import jobs
from xtvd._core.kernels.threads import parallel
from xtvd._core.preprocess.scaling import Scaling


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(jobs, "available_cores", lambda: 2)


def job(function, memory=1e6):
    return jobs.Job(
        np.ones((4, 1), "f4"), np.arange(1), Scaling(np.zeros(1), np.ones(1)), function, memory
    )


def test_small_jobs_run_together_and_large_ones_in_turn():
    both = threading.Barrier(2, timeout=30)
    assert sorted(jobs.results_of([job(lambda _: both.wait())] * 2)) == [0, 1]
    large = job(lambda _: threading.current_thread(), memory=1e9)
    assert jobs.results_of([large] * 2) == [threading.current_thread()] * 2


def test_an_error_in_one_job_ends_the_other():
    started, steps = threading.Event(), []

    def failing(_):
        started.wait(30)
        raise ZeroDivisionError

    def long(_):
        for step in range(3000):
            steps.extend(parallel(abs, [step]))
            started.set()
            threading.Event().wait(0.01)

    with pytest.raises(ZeroDivisionError):
        jobs.results_of([job(failing), job(long)])
    assert 0 < len(steps) < 3000


def test_variables_side_by_side_are_filled_as_in_turn(monkeypatch):
    ds = with_gaps(xr.Dataset({name: network(seed=k).tas.variable for k, name in enumerate("abc")}))
    together = ds.tvd.reconstruct(joint=False, **QUICK)
    monkeypatch.setattr(jobs, "available_cores", lambda: 1)
    xr.testing.assert_equal(together, ds.tvd.reconstruct(joint=False, **QUICK))
