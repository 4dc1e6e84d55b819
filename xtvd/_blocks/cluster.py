"""Starts or joins a dask cluster for the length of a job."""

import logging
import math
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
from dask.utils import format_bytes, parse_bytes

from xtvd._blocks.workers import OWN_CLUSTER
from xtvd._core.kernels.threads import available_cores
from xtvd._errors import InputError
from xtvd._signals import shielding_children, uninterrupted

# A worker takes about this much to load the libraries and the compiled code.
_LEAST_MEMORY = 400e6
_MOST_WORKERS_A_CORE = 8
_CONNECT_SECONDS = 5

# A fit's arrays are not dask's to spill, so a worker that paused for them would never resume.
_WORKER_CONFIG = {"distributed.worker.memory.pause": False}


@contextmanager
def cluster(
    workers: int | None = None,
    memory_limit: str | float | None = None,
    scheduler: str | None = None,
) -> Iterator[Any]:
    """Make a client the active one, and give it; or give None, if nothing is asked for.

    `workers` processes on this machine share its cores. `memory_limit` is for each, in bytes or
    as in "4GB"; given alone, it starts one worker. `scheduler` joins a running cluster instead.
    """
    if scheduler is not None and (workers is not None or memory_limit is not None):
        raise InputError(
            "A running cluster has its own workers and memory limits. "
            "Give either the scheduler, or the workers and their memory limit."
        )
    if scheduler is None and workers is None and memory_limit is None:
        yield None
        return
    stack = ExitStack()
    try:
        # dask cannot close what is half started, and leaves processes if its closing is cut short.
        with uninterrupted():
            if scheduler is None:
                client = _start(_checked_count(workers), _checked_size(memory_limit), stack)
            else:
                client = stack.enter_context(_connect(scheduler))
        yield client
    finally:
        with uninterrupted():
            stack.close()


def _start(count: int, limit: int | None, stack: ExitStack) -> Any:
    """A client of new workers, which the `stack` will close."""
    from distributed import Client, LocalCluster

    # dask leaves its lock files in the temporary folder, so it gets one of its own.
    if parent := dask.config.get("temporary-directory", None):
        Path(parent).mkdir(parents=True, exist_ok=True)
    folder = TemporaryDirectory(prefix="xtvd-", dir=parent, ignore_cleanup_errors=True)
    own = {OWN_CLUSTER: True, "temporary-directory": stack.enter_context(folder)}
    stack.enter_context(dask.config.set(_WORKER_CONFIG | own))
    with shielding_children():
        local = LocalCluster(
            n_workers=count,
            threads_per_worker=max(available_cores() // count, 1),
            memory_limit=limit or 1 / count,  # a float is a share of the machine's memory
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
            preload=[__name__],
        )
    return stack.enter_context(Client(stack.enter_context(local)))


def dask_setup(worker: Any) -> None:
    """Run by each worker as it starts. Ctrl-C is left to the client, which stops the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _checked_count(workers: Any) -> int:
    if workers is None:
        return 1
    most = _MOST_WORKERS_A_CORE * available_cores()
    if (
        isinstance(workers, bool)
        or not isinstance(workers, Integral)
        or not 0 < int(workers) <= most
    ):
        raise InputError(
            f"The number of workers must be a whole number from 1 to {most}, not {workers!r}. "
            f"This machine has {available_cores()} cores."
        )
    return int(workers)


def _checked_size(size: Any) -> int | None:
    if size is None:
        return None
    try:
        # dask reads a bare unit as one of it.
        limit = parse_bytes(size) if any(map(str.isdigit, str(size))) else math.nan
    except (ValueError, TypeError, AttributeError, OverflowError):
        limit = math.nan
    if not limit > 0:
        raise InputError(f"The memory limit {size!r} is not a size. Write it like '4GB'.")
    if limit < _LEAST_MEMORY:
        raise InputError(
            f"The memory limit {size!r} is {format_bytes(int(limit))}, and a worker needs about "
            f"{_LEAST_MEMORY / 1e6:.0f} MB to start. Give it more, as in '4GB'."
        )
    return int(limit)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address!r} ({error}). Check that it is running, "
            "and that its address is written like 'tcp://HOST:8786'."
        ) from error
