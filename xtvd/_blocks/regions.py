"""Runs a function on the record of each region: in turn here, or side by side on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import dask
import numpy as np

from xtvd._blocks.records import cache_for, record_of, take_columns
from xtvd._blocks.spool import Spool, cache_limit
from xtvd._blocks.workers import active_client, is_on_workers, run_tasks, send, worker_limits
from xtvd._core.arrays import Ints
from xtvd._core.record import Record
from xtvd._core.scaling import Scaling
from xtvd._core.threads import using_cores

Result = TypeVar("Result")
Jobs = Sequence[tuple[Ints, Callable[[Record], Result]]]

# The share of a worker's memory that a record may take.
_CACHE_SHARE = 0.2


def map_regions(matrix: Any, scaling: Scaling, jobs: Jobs[Result]) -> list[Result]:
    """For each job's columns and function, call the function on the record of those columns."""
    results = dict(finished_regions(matrix, scaling, jobs))
    return [results[index] for index in range(len(jobs))]


def finished_regions(
    matrix: Any, scaling: Scaling, jobs: Jobs[Result]
) -> Iterator[tuple[int, Result]]:
    """The same, giving each job's index and result as it ends."""
    if (client := active_client()) is not None:
        yield from _on_cluster(client, matrix, scaling, jobs)
        return
    cache, scheduler = cache_for(matrix), None
    if len(jobs) > 1 and dask.is_dask_collection(matrix):
        # Every region may need every chunk, and they are decoded only once.
        matrix, scheduler = Spool.of(matrix).bands(), "synchronous"
    for index, (columns, function) in enumerate(jobs):
        with using_cores():
            result = _apply(function, scaling[columns], columns, cache, scheduler, matrix)
        yield index, result


def record_limit(matrix: Any) -> float:
    """The bytes that a region's record may take in memory, where it will be worked on."""
    if (client := active_client()) is None:
        return cache_for(matrix)
    return min([cache_limit(), *(_CACHE_SHARE * limit for limit in worker_limits(client))])


def _on_cluster(
    client: Any, matrix: Any, scaling: Scaling, jobs: Jobs[Result]
) -> Iterator[tuple[int, Result]]:
    lazy, cache = dask.is_dask_collection(matrix), record_limit(matrix)
    # The worker is sent the recipe for the chunks, and reads them itself.
    recipe = send(client, matrix) if lazy and not is_on_workers(matrix) else None

    def data(columns: Ints) -> Any:
        if recipe is not None:
            return recipe
        own = take_columns(matrix, columns)
        return client.compute(own) if lazy else send(client, own)

    # The largest go first, so that the workers finish together.
    order, tasks = np.argsort([-len(columns) for columns, _ in jobs], kind="stable"), []
    for columns, function in (jobs[index] for index in order):
        among = None if recipe is None else columns
        work = partial(_apply, function, scaling[columns], among, cache, "synchronous")
        tasks.append((work, partial(data, columns)))
    for place, result in run_tasks(client, tasks):
        yield int(order[place]), result


def _apply(
    function: Callable[[Record], Result],
    scaling: Scaling,
    columns: Ints | None,
    cache: float,
    scheduler: str | None,
    matrix: Any,
) -> Result:
    return function(record_of(matrix, scaling, columns, cache, scheduler))
