"""Fills a matrix window by window: at once for numpy, lazily for dask."""

import math
import operator
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.free_memory import release_freed, require_for_tasks, require_memory
from xtvd._blocks.scratch import banded
from xtvd._blocks.workers import active_client, held
from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import using_cores
from xtvd._core.records.windows import Window
from xtvd._errors import failures_named

# A task up to this size travels in the graph, so its result outlives any client.
_SMALL_BYTES = 5e6


# For each array that is made, by name: its type, and its shape before the steps and the columns.
Layout = dict[str, tuple[np.dtype[Any], tuple[int, ...]]]
Task = TypeVar("Task")
# Gives one window's arrays, from a task, the window's number and the steps that it reads.
WindowFunction = Callable[[Task, int, Floats], dict[str, np.ndarray]]


def map_windows(
    function: WindowFunction[Task],
    task: Task,
    matrix: Any,
    windows: list[Window],
    layout: Layout,
    width: int,
    work: str,
    working: float = 0,
) -> dict[str, Any]:
    """The arrays of the `layout`, each (..., N, width), numpy or dask as the (N, C) `matrix` is.

    An error names the `work`, such as "fill of 'pr'". A window takes `working` bytes besides its
    arrays.
    """
    depth = sum(math.prod(lead) * np.dtype(dtype).itemsize for dtype, lead in layout.values())
    if not is_lazy(matrix):
        require_memory("The result", depth * len(matrix) * width, "open the data with `chunks`")
        out = {
            name: np.empty((*leading, len(matrix), width), dtype)
            for name, (dtype, leading) in layout.items()
        }
        with using_cores(), failures_named(work):
            for index, window in enumerate(windows):
                for name, block in function(task, index, matrix[window.read]).items():
                    out[name][..., window.steps, :] = block
        return out

    client, size = active_client(), _array_bytes(task)
    each = working + depth * width * max(own.steps.stop - own.steps.start for own in windows)
    cure = "ask for fewer members or `quantiles`, or for longer periods"
    # Without a cluster the task is in memory already.
    require_for_tasks(f"The {work}", size * (client is not None), each, len(windows), cure)
    shared = held(partial(function, task), client if size > _SMALL_BYTES else None)
    matrix = banded(matrix)
    blocks: dict[str, list[da.Array]] = {name: [] for name in layout}
    for index, window in enumerate(windows):
        # Unoptimised, the windows keep the keys of the chunks that they share.
        values = matrix[window.read].rechunk(-1).to_delayed(optimize_graph=False).item()
        filled = dask.delayed(_fill)(shared, index, values, work)
        shape = (window.steps.stop - window.steps.start, width)
        for name, (dtype, leading) in layout.items():
            block = dask.delayed(operator.getitem)(filled, name)
            blocks[name].append(da.from_delayed(block, (*leading, *shape), dtype))
    return {name: da.concatenate(parts, axis=-2) for name, parts in blocks.items()}


def _fill(function: Callable[[int, Floats], Any], index: int, values: Floats, work: str) -> Any:
    release_freed()
    with using_cores(1), failures_named(work):  # the scheduler runs several windows at once
        return function(index, values)


def _array_bytes(value: Any) -> int:
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple | list):
        return sum(map(_array_bytes, value))
    return getattr(value, "nbytes", 0)
