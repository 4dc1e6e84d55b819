"""The command as a process of its own: beside a real scheduler, and under Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import dask
import psutil
import pytest
import xarray as xr
from distributed import Client
from scale_records import assert_same_fill, network

import xtvd

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it has no process groups")

FIT = "--dynamics constant --n-states 3 --neighbours 3 --max-iter 3 --tol 0 --regions 3"
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file s.json"


@pytest.fixture
def start(record):
    """Start `python -m` with some words, as a terminal would. It is killed after the test."""
    folders = [Path(__file__).parents[1], Path(xtvd.__file__).parents[1]]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders)), "TMPDIR": str(Path.cwd())}

    def end(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    def start(words, **options):
        # A test run in the background has SIGINT ignored, which a child would inherit.
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            command = [sys.executable, "-m", *words.split()]
            process = subprocess.Popen(command, env=env, start_new_session=True, **options)
        finally:
            signal.signal(signal.SIGINT, inherited)
        stack.callback(end, stack.enter_context(process))
        return process

    with ExitStack() as stack:
        yield start


def wait_for(condition):
    for _ in range(6000):
        with suppress(FileNotFoundError, json.JSONDecodeError):
            if found := condition():
                return found
        time.sleep(0.02)
    pytest.fail("It never happened.")


def living_in_group(group):
    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def test_a_real_cluster_that_loses_a_worker_gives_the_local_result(start, run):
    network()[0].to_netcdf("network.nc")
    start(f"dask scheduler --port 0 {LOOPBACK}")
    worker = f"dask worker --no-nanny --nthreads 1 {LOOPBACK}"
    victim, survivor = start(f"{worker} --preload doomed_worker"), start(worker)
    with dask.config.set({"xtvd.load-limit": 100}):
        assert run(f"fill network.nc -o local.nc {FIT}").status == 0
        address = wait_for(lambda: json.loads(Path("s.json").read_text()))["address"]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        result = run(f"fill network.nc -o out.nc {FIT} --checkpoint job --scheduler {address}")
    assert result.status == 0, result.err
    assert (victim.poll(), survivor.poll()) == (-signal.SIGKILL, None)
    assert len(list(Path("job").glob("*.region-*.result.nc"))) == 3
    assert_same_fill(xr.load_dataset("out.nc"), xr.load_dataset("local.nc"))


def test_ctrl_c_while_the_workers_start_leaves_nothing(start):
    command = start("xtvd fill in.nc -o out.nc --workers 1", stderr=subprocess.PIPE, text=True)
    wait_for(lambda: len(psutil.Process(command.pid).children()) >= 2)
    os.killpg(command.pid, signal.SIGINT)
    assert command.communicate()[1] == "xtvd: error: Interrupted. No file was left half-written.\n"
    assert command.returncode == 130
    wait_for(lambda: not living_in_group(command.pid))
    assert [path.name for path in Path().iterdir()] == ["in.nc"]
