"""Runs long tasks on the workers of a dask.distributed cluster."""

import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import dask
import dask.threaded
import numpy as np

# `get_scheduler` and `CPU_COUNT` are not in dask's reference, but nothing there says which
# scheduler is in force, or how many threads it starts within a container's quota.
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from xtvd._core.kernels.threads import available_cores, using_cores
from xtvd._errors import InputError, notify
from xtvd._signals import uninterrupted

# A dask setting: the cluster serves this job alone, so idle workers' cores go to the busy ones.
OWN_CLUSTER = "xtvd._own-cluster"

_POLL_SECONDS = 0.2

# A task hands these back as its result, for the client to report.
_EXPECTED = (InputError, MemoryError, np.linalg.LinAlgError)

# On a worker: whose turn it is, and the cores that fall to each busy worker of such a cluster.
_turns: dict[str, threading.Lock] = {}
_share = 0


def active_client() -> Any:
    """The client that dask would compute with, or None. Within a task it is always None."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) and not _is_in_task() else None


def _is_in_task() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def is_on_workers(matrix: Any) -> bool:
    """Whether a dask array is made from chunks that were persisted on a cluster."""
    if "distributed" not in sys.modules:
        return False
    from distributed import futures_of

    return bool(futures_of(matrix))


def worker_limits(client: Any) -> list[tuple[int, int]]:
    """The memory limit and the threads of each worker that has a limit, the smallest first."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return sorted((own["memory_limit"], own["nthreads"]) for own in workers if own["memory_limit"])


def runs_on_threads(job: Any) -> bool:
    """Whether dask would compute a collection with its own pool of threads."""
    return get_scheduler(collections=[job]) in (None, dask.threaded.get)


def local_threads() -> int:
    """The tasks that dask runs at once without a cluster."""
    if get_scheduler() is dask.get:
        return 1
    return dask.config.get("num_workers", None) or CPU_COUNT


def send(client: Any, value: Any) -> Any:
    """A future of a large value. Unlike a scattered one, it survives the loss of any worker."""
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        return client.submit(_Box(value), key=f"xtvd-input-{uuid.uuid4().hex}")


def held(value: Any, client: Any) -> Delayed:
    """A value as one node of a graph. With a `client` it is sent now, and the graph stays small."""
    if client is None:
        # As data, not as a task: dask's threads would run all that follows a task at once.
        return dask.delayed(value, name=f"xtvd-input-{uuid.uuid4().hex}", traverse=False)
    return dask.delayed(send(client, value))


class _Box:
    """Hides a value from dask, which would search it for collections and compute them."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


@dataclass(frozen=True)
class Task:
    """A long job for one worker, which computes `function(argument(), scheduler)`.

    The scheduler is the one to compute chunks with, and `argument` may give a future. If the task
    `reads_cluster`, its chunks come from persisted ones.
    """

    function: Callable[[Any, Any], Any]
    argument: Callable[[], Any]
    reads_cluster: bool = False


def run_tasks(client: Any, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
    """Run each task on a worker, with all its cores, and give its index and result as it ends.

    A worker gets one at a time, since dask knows nothing of their memory. A task's `argument` is
    not called before then.
    """
    from distributed import KilledWorker, wait

    waiting = deque(enumerate(tasks))
    running: dict[Any, tuple[int, str | None]] = {}
    try:
        while waiting or running:
            free = sorted(client.nthreads().keys() - {worker for _, worker in running.values()})
            if not free and not running:
                notify("The dask cluster has no workers. The job waits for one.")
                free = [None]
            for worker in free[: len(waiting)]:
                index, task = waiting.popleft()
                future = client.submit(
                    _in_turn,
                    send(client, task.function),
                    task.argument(),
                    task.reads_cluster,
                    key=f"xtvd-task-{index}-{uuid.uuid4().hex}",
                    workers=worker and [worker],
                    allow_other_workers=worker is not None,  # should that one die
                )
                running[future] = index, worker
            if dask.config.get(OWN_CLUSTER, False):
                client.run(_share_cores, available_cores() // len(running), on_error="ignore")
            with suppress(TimeoutError):  # workers may join meanwhile
                wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                if isinstance(result := future.result(), _EXPECTED):
                    raise result
                yield running.pop(future)[0], result
    except KilledWorker as error:
        raise InputError(
            "Several workers died on the same region, most likely for lack of memory. Raise their "
            "memory limit, or ask for more `regions` or fewer `n_states`."
        ) from error
    finally:
        client.cancel(list(running))


def beside_the_data(function: Callable[[Any, Any], Any], matrix: Any) -> Any:
    """`function(matrix, scheduler)`, on a worker if the matrix is lazy and there is a cluster."""
    if not dask.is_dask_collection(matrix) or (client := active_client()) is None:
        return function(matrix, None)
    task = Task(function, lambda: send(client, matrix), is_on_workers(matrix))
    ((_, result),) = run_tasks(client, [task])
    return result


def compute_or_cancel(client: Any, jobs: list[Any]) -> None:
    """Compute jobs that write files. If that fails, return only when no worker still writes."""
    with uninterrupted():
        futures = client.compute(jobs)
    try:
        client.gather(futures)
    except BaseException:
        with suppress(OSError):  # the cluster is gone
            client.cancel(futures)
            time.sleep(_POLL_SECONDS)  # for the workers to hear of it
            while True in client.run(_runs_cancelled_task, on_error="ignore").values():
                time.sleep(_POLL_SECONDS)
        raise


def _runs_cancelled_task(dask_worker: Any) -> bool:
    return any(task.state == "cancelled" for task in dask_worker.state.executing)


def _share_cores(count: int) -> None:
    global _share
    _share = count


def _in_turn(function: Callable[[Any, Any], Any], argument: Any, reads_cluster: bool) -> Any:
    from distributed import get_worker, worker_client

    worker = get_worker()
    own = min(worker.state.nthreads, available_cores())
    # The task of a worker that died may land on one that is busy.
    turn = _turns.setdefault(worker.address, threading.Lock())
    # A worker's client frees this thread's place, for the tasks that hand over the chunks.
    reader = worker_client() if reads_cluster else nullcontext("synchronous")
    try:
        with reader as scheduler, turn, using_cores(lambda: max(own, _share)):
            return function(argument, scheduler)
    except _EXPECTED as error:
        return error  # raised here, it would be logged with a traceback
