"""The same calls on a cluster of processes, on loopback."""

import pickle
import socket
import time
import warnings
from itertools import chain

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scale_records import CONSTANT, assert_same_fill, jobs_begun, network

import xtvd
from xtvd._blocks import cluster as clusters
from xtvd._blocks import windows
from xtvd._blocks.workers import Task, run_tasks
from xtvd._core.kernels import threads
from xtvd._core.kernels.threads import available_cores
from xtvd._core.ssm.posterior import Posterior
from xtvd._io import write

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")

OPTIONS = CONSTANT | {"regions": 3}


@pytest.fixture(scope="module")
def ds():
    return network()[0]


@pytest.fixture(scope="module")
def local(ds):
    with dask.config.set(scheduler="threads"), warnings.catch_warnings(action="ignore"):
        model = ds.tvd.fit(**OPTIONS)
        return model.reconstruct(ds), model.reconstruct(ds.isel(time=slice(40, None)))


@pytest.fixture(scope="module")
def running():
    with clusters.cluster(2, "2GB") as client:
        yield client


@pytest.fixture
def client(running, local, monkeypatch):
    """The cluster, with no smoothing allowed in this process."""
    monkeypatch.delattr(Posterior, "update_states")
    monkeypatch.delattr("xtvd._core.ssm.signal.SmoothedStates.of")
    running.wait_for_workers(2)
    return running


def test_arrays_in_memory_are_fitted_and_smoothed_on_the_workers(client, ds, local):
    model = ds.tvd.fit(**OPTIONS)
    assert_same_fill(model.reconstruct(ds), local[0])
    assert_same_fill(model.reconstruct(ds.isel(time=slice(40, None))), local[1])


def test_a_file_is_streamed_and_filled_by_the_workers(client, ds, local, tmp_path, monkeypatch):
    ds.to_netcdf(tmp_path / "in.nc")
    monkeypatch.setattr(windows, "_SMALL_BYTES", 0)
    with (
        xr.open_dataset(tmp_path / "in.nc", chunks={"station": 7}) as lazy,
        dask.config.set({"xtvd.cache": 0}),
    ):
        filled = lazy.tvd.reconstruct(**OPTIONS)
        assert len(pickle.dumps(filled.tas.data.dask)) < 10_000
        filled.to_netcdf(tmp_path / "out.nc")
    assert_same_fill(xr.load_dataset(tmp_path / "out.nc"), local[0])


def test_persisted_chunks_stay_on_the_workers(client, ds, local):
    filled = ds.chunk(time=50, station=10).persist().tvd.reconstruct(**OPTIONS)
    assert_same_fill(filled.compute(), local[0])


def test_a_job_too_large_for_a_worker_is_refused(client):
    with pytest.raises(xtvd.InputError, match=r"on a worker, whose limit is 2\.0 GB.*`n_states`"):
        network(4500, 4)[0].tvd.fit(**CONSTANT | {"n_states": 300})


def test_a_model_too_large_for_a_workers_fill_is_refused(client):
    lazy = network(100, 3000)[0].chunk(time=50)
    with pytest.raises(xtvd.InputError, match=r"Filling 'tas' .* on a worker.*`neighbours`"):
        lazy.tvd.fit(**CONSTANT | {"n_states": 250, "regions": 30})


def test_the_variables_of_one_region_go_to_different_workers(client, ds):
    client.run(jobs_begun)
    ds.assign(other=-ds.tas).tvd.fit(**CONSTANT)
    assert list(client.run(jobs_begun).values()) == [["region"], ["region"]]


def test_the_geography_of_chunks_is_learnt_on_a_worker(client, ds):
    client.run(jobs_begun)
    ds.chunk(time=50).tvd.fit(**CONSTANT)
    assert sorted(chain(*client.run(jobs_begun).values())) == ["geography", "region"]


@pytest.mark.skipif(available_cores() < 2, reason="there is no core to lend")
def test_a_lone_task_is_lent_the_idle_workers_cores(client):
    def cores_in_the_end(*_):
        for _ in range(500):  # the share follows the task
            if (cores := threads._local.cores()) == available_cores():
                break
            time.sleep(0.02)
        return cores

    assert max(client.nthreads().values()) < available_cores()
    ((_, cores),) = run_tasks(client, [Task(cores_in_the_end, lambda: None)])
    assert cores == available_cores()


def test_only_workers_read_a_covariate_and_sites_with_no_position(client, ds, monkeypatch):
    def refuse(*_):
        pytest.fail("The client gathered the chunks.")

    lazy = ds.drop_vars(["lon", "lat"]).assign(guide=ds.tas.shift(time=1)).chunk(time=50)
    monkeypatch.setattr("xtvd._blocks.chunks.joined", refuse)  # the first step of any reading
    with pytest.warns(match="'guide' lacks"):
        lazy.tvd.fit(covariates="guide", **OPTIONS | {"max_iter": 1})


def test_variables_that_share_work_are_written_from_one_computation(client, tmp_path):
    noise = da.zeros(6, chunks=2).map_blocks(lambda x: x + np.random.default_rng().random())
    write(xr.Dataset({"x": ("n", noise + 0), "y": ("n", -noise)}), tmp_path / "out.nc")
    found = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_array_equal(found.x, -found.y)
    assert len(np.unique(found.x)) == 3


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_no_worker_writes_on_after_a_failed_write(client, tmp_path, suffix):
    def fail_or_linger(block, block_id):
        time.sleep(0.6 if block_id[0] else 0.2)
        if not block_id[0]:
            raise ValueError("broken")
        return block + 1

    values = da.zeros(4, chunks=2).map_blocks(fail_or_linger, meta=np.empty(0))
    with pytest.raises(ValueError, match="broken"):
        write(xr.Dataset({"x": ("n", values)}), tmp_path / f"out{suffix}")
    assert not any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values())
    assert not list(tmp_path.iterdir())


def test_members_too_large_for_a_worker_are_refused(client):
    lazy = network(2000, 24)[0].chunk()
    with pytest.raises(xtvd.InputError, match=r"on a worker.*fewer members"):
        lazy.tvd.fit(**CONSTANT | {"max_iter": 1}).aggregate(lazy, "D", n=5000)


def test_a_workers_error_reaches_the_caller(client, ds, tmp_path):
    config = {"xtvd.cache": 0}
    client.run(dask.config.set, {"temporary-directory": str(tmp_path / "absent")})
    with dask.config.set(config), pytest.raises(xtvd.InputError, match="scratch copy"):
        ds.tvd.fit(**OPTIONS)
    client.run(dask.config.set, {"temporary-directory": None})


def test_a_running_cluster_takes_no_number_of_workers():
    both = clusters.cluster(workers=2, scheduler="tcp://127.0.0.1:1")
    with pytest.raises(xtvd.InputError, match="either"), both:
        pass


def test_no_cluster_is_started_unasked():
    with clusters.cluster() as client:
        assert client is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"workers": 0}, "number of workers"),
        ({"workers": 10**6}, "number of workers"),
        ({"memory_limit": "lots"}, "not a size"),
        ({"memory_limit": "GB"}, "not a size"),
        ({"memory_limit": "4"}, "needs about 400 MB"),
    ],
)
def test_a_bad_cluster_is_refused(given, message):
    with pytest.raises(xtvd.InputError, match=message), clusters.cluster(**given):
        pass


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(xtvd.InputError, match=address), clusters.cluster(scheduler=address):
            pass
