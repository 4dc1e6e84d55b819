"""Runs functions on records of some columns: on this machine's cores, or on a cluster."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.free_memory import free_memory, release_freed
from xtvd._blocks.records import cache_for, record_of, take_columns
from xtvd._blocks.scratch import ScratchMatrix, cache_limit
from xtvd._blocks.workers import Task, active_client, is_on_workers, run_tasks, send, worker_limits
from xtvd._core.arrays import Ints
from xtvd._core.kernels.threads import available_cores, share_of_cores, using_cores
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.records.record import Record

# The share of a worker's memory that a record may take.
_CACHE_SHARE = 0.2
# A larger job keeps the cores busy by itself. Jobs side by side may take this share of free memory.
_SMALL_JOB, _SIDE_BY_SIDE_SHARE = 300e6, 0.25


@dataclass(frozen=True)
class Job:
    """A function of the record of some `columns` of a matrix, standardised by their `scaling`.

    A job that states its `memory`, in bytes, may run on a thread beside others.
    """

    matrix: Any
    columns: Ints
    scaling: Scaling
    function: Callable[[Record], Any]
    memory: float = math.inf


def results_of(jobs: Sequence[Job]) -> list[Any]:
    """The result of each job."""
    results = dict(finished(jobs))
    return [results[index] for index in range(len(jobs))]


def finished(jobs: Sequence[Job], on_cluster: bool = True) -> Iterator[tuple[int, Any]]:
    """Each job's index and result, as it ends. They run here if no client is active."""
    client = active_client() if on_cluster else None
    if client is not None:
        return _on_cluster(client, jobs)
    count = _at_once(jobs)
    return _side_by_side(jobs, count) if count > 1 else enumerate(_in_turn(jobs))


def record_limit(matrix: Any) -> float:
    """The bytes that a record of this matrix may take in memory, where it will be worked on."""
    if (client := active_client()) is None:
        return cache_for(matrix)
    return min([cache_limit(), *(_CACHE_SHARE * limit for limit, _ in worker_limits(client))])


def _at_once(jobs: Sequence[Job]) -> int:
    """How many of the jobs may run together here."""
    largest = max((job.memory for job in jobs), default=math.inf)
    if len(jobs) < 2 or largest > _SMALL_JOB or any(is_lazy(job.matrix) for job in jobs):
        return 1
    return int(min(len(jobs), available_cores(), _SIDE_BY_SIDE_SHARE * free_memory()[0] / largest))


def _side_by_side(jobs: Sequence[Job], count: int) -> Iterator[tuple[int, Any]]:
    stopped = threading.Event()

    def cores() -> int:
        # The core asks before each of its steps, so an error or Ctrl-C soon ends the other jobs.
        if stopped.is_set():
            raise CancelledError
        return share_of_cores()

    def run(job: Job) -> Any:
        with using_cores(cores):
            return _apply(job, cache_for(job.matrix), job.matrix, None)

    with ThreadPoolExecutor(count, "xtvd-job") as pool:
        try:
            # The largest go first, so that the threads finish together.
            order = sorted(range(len(jobs)), key=lambda index: -jobs[index].memory)
            futures = {pool.submit(run, jobs[index]): index for index in order}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)


def _in_turn(jobs: Sequence[Job]) -> Iterator[Any]:
    for _, run in groupby(jobs, lambda job: id(job.matrix)):
        own = list(run)
        matrix, scheduler = own[0].matrix, None
        cache = cache_for(matrix)
        if len(own) > 1 and is_lazy(matrix):
            # Every job may need every chunk, and they are decoded only once.
            matrix, scheduler = ScratchMatrix.of(matrix).bands(), "synchronous"
        for job in own:
            with using_cores():
                result = _apply(job, cache, matrix, scheduler)
            yield result


def _on_cluster(client: Any, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
    # Of a dask array, a worker is sent the recipe for the chunks, and reads them itself.
    lazy = {id(job.matrix): job.matrix for job in jobs if is_lazy(job.matrix)}
    recipes = {key: send(client, matrix) for key, matrix in lazy.items()}

    def task(job: Job) -> Task:
        bare, cache = replace(job, matrix=None), record_limit(job.matrix)
        if (recipe := recipes.get(id(job.matrix))) is not None:
            return Task(partial(_apply, bare, cache), lambda: recipe, is_on_workers(job.matrix))
        bare = replace(bare, columns=np.arange(len(job.columns)))
        return Task(
            partial(_apply, bare, cache),
            lambda: send(client, take_columns(job.matrix, job.columns)),
        )

    # The largest go first, so that the workers finish together.
    order = sorted(range(len(jobs)), key=lambda index: -len(jobs[index].columns))
    for place, result in run_tasks(client, [task(jobs[index]) for index in order]):
        yield order[place], result


def _apply(job: Job, cache: float, matrix: Any, scheduler: Any) -> Any:
    release_freed()
    result = job.function(record_of(matrix, job.scaling, job.columns, cache, scheduler))
    release_freed()
    return result
