"""Fills a matrix window by window: at once for numpy, lazily for dask."""

import math
import operator
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, Protocol

import dask
import dask.array as da
import numpy as np

from xtvd._blocks.free_memory import release_freed, require_memory
from xtvd._blocks.scratch import banded
from xtvd._blocks.workers import active_client, held
from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import using_cores
from xtvd._core.ssm.signal import Window
from xtvd._errors import failures_named

# A filler up to this size travels in the graph, so its result outlives any client.
_SMALL_BYTES = 5e6


class WindowFiller(Protocol):
    """What `Filler` and the like have in common."""

    @property
    def windows(self) -> list[Window]: ...

    @property
    def wanted(self) -> Ints: ...

    def layout(self, dtype: np.dtype[Any]) -> Mapping[str, Any]:
        """For each array that `fill` gives: its type, or its type and its leading shape."""

    def fill(self, index: int, values: Floats) -> dict[str, np.ndarray]:
        """One window's results, from every column's `values` on the steps that it reads."""


def fill_windows(filler: WindowFiller, matrix: Any, work: str) -> dict[str, Any]:
    """The arrays of `filler.layout`, each (..., N, wanted columns), of the kind of `matrix`.

    An error names the `work`, such as "fill of 'pr'".
    """
    windows, width = filler.windows, len(filler.wanted)
    layout = {
        name: entry if isinstance(entry, tuple) else (entry, ())
        for name, entry in filler.layout(matrix.dtype).items()
    }
    if not dask.is_dask_collection(matrix):
        depth = sum(math.prod(lead) * np.dtype(dtype).itemsize for dtype, lead in layout.values())
        require_memory("The result", depth * len(matrix) * width, "open the data with `chunks`")
        out = {
            name: np.empty((*leading, len(matrix), width), dtype)
            for name, (dtype, leading) in layout.items()
        }
        with using_cores(), failures_named(work):
            for index, window in enumerate(windows):
                for name, block in filler.fill(index, matrix[window.read]).items():
                    out[name][..., window.steps, :] = block
        return out

    shared = held(filler, active_client() if _array_bytes(filler) > _SMALL_BYTES else None)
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


def _fill(filler: WindowFiller, index: int, values: Floats, work: str) -> dict[str, np.ndarray]:
    release_freed()
    with using_cores(1), failures_named(work):  # the scheduler runs several windows at once
        return filler.fill(index, values)


def _array_bytes(value: Any) -> int:
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    return (
        sum(map(_array_bytes, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)
    )
