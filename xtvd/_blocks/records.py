"""A numpy or dask matrix as a record that the core can read."""

from typing import Any

import dask
import numpy as np
from dask.utils import parse_bytes

from xtvd._core.arrays import Floats, Ints
from xtvd._core.pattern import MAX_SIDE
from xtvd._core.record import Record
from xtvd._core.scaling import Scaling

# The standardised values, and their tiles with and without the probes.
_BYTES_A_CELL = 16


def cache_limit() -> int:
    """The bytes of chunked data that a fit may hold between its passes."""
    return parse_bytes(dask.config.get("xtvd.cache", "600MB"))


def take_columns(matrix: Any, columns: Ints) -> Any:
    """Some columns of a matrix, in this order; -1 gives a column of NaN."""
    if np.array_equal(columns, np.arange(matrix.shape[1])):
        return matrix
    taken = matrix[:, np.maximum(columns, 0)]
    return taken if columns.min() >= 0 else np.where(columns >= 0, taken, matrix.dtype.type(np.nan))


def record_of(matrix: Any, scaling: Scaling) -> Record:
    """The standardised matrix: in memory if it is there or fits the cache, and else streamed."""
    if not dask.is_dask_collection(matrix):
        return Record.of(scaling.standardise(matrix))

    def read(steps: slice, sites: slice) -> Floats:
        return scaling[sites].standardise(matrix[steps, sites].compute())

    streamed = Record(read, *_grid(matrix.chunks), keep=False)
    if matrix.size * _BYTES_A_CELL > cache_limit():
        return streamed
    values = np.empty(matrix.shape, np.float32)
    for steps in streamed.steps:
        for sites in streamed.sites:
            values[steps, sites] = read(steps, sites)
    return Record.of(values)


def _grid(chunks: tuple[tuple[int, ...], ...]) -> tuple[list[slice], list[slice]]:
    """Blocks of whole chunks, of about one tile each, so that a pass reads each chunk once."""
    steps = _joined(chunks[0], min(MAX_SIDE, MAX_SIDE**2 // max(chunks[1])))
    tallest = max(part.stop - part.start for part in steps)
    return steps, _joined(chunks[1], min(MAX_SIDE, MAX_SIDE**2 // tallest))


def _joined(sizes: tuple[int, ...], limit: int) -> list[slice]:
    parts, start, stop = [], 0, 0
    for size in sizes:
        if stop > start and size and stop + size - start > limit:
            parts.append(slice(start, stop))
            start = stop
        stop += size
    return [*parts, slice(start, stop)]
